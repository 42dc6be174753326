package pctx_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
)

func ExampleIndex() {
	type Email struct {
		ID        int64 `db:"id,pk,auto"`
		UserID    int64
		Address   string
		IsPrimary bool
		DeletedAt *time.Time
	}
	ctx := context.Background()
	db, err := sqlite.Open(":memory:")
	orExit(err)
	defer db.Close()

	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[Email]{
		Indexes: []pctx.Index{
			{Name: "email_primary", Columns: []string{"user_id"}, Unique: true, Where: "is_primary"},
			{Name: "email_address", Columns: []string{"lower(address)"}, Unique: true, Where: "deleted_at IS NULL"},
			{Name: "email_by_user", Columns: []string{"user_id", "deleted_at DESC"}},
		},
		Checks: []pctx.Check{{Name: "email_primary_is_kept", Condition: "NOT is_primary OR deleted_at IS NULL"}},
	})
	orExit(err)
	orExit(f.CreateSchema(ctx))
	emails := repo.MustNew[Email, int64](f)
	fmt.Println(f.Run(ctx, func(ctx context.Context) error {
		home, work := &Email{UserID: 1, Address: "home@example.com"}, &Email{UserID: 1, Address: "work@example.com", IsPrimary: true}
		_, homeErr := emails.Save(ctx, home)
		_, workErr := emails.Save(ctx, work)
		home.IsPrimary, work.IsPrimary = true, false // the flush writes work first
		return errors.Join(homeErr, workErr)
	}))
	err = f.Run(ctx, func(ctx context.Context) error { return emails.Persist(ctx, &Email{Address: "HOME@example.com"}) })
	if violation, ok := errors.AsType[*pctx.ConstraintError](err); ok {
		fmt.Println(violation.Constraint, violation.Fields)
	}
	// Output:
	// <nil>
	// email_address [Address]
}

func ExampleFactory_CheckSchema() {
	type Visit struct {
		ID   int64  `db:"id,pk"`
		Page string `db:"page,index"`
		At   time.Time
	}
	ctx := context.Background()
	db, err := sqlite.Open(":memory:")
	orExit(err)
	defer db.Close()
	db.DB().MustExec(`CREATE TABLE visit (id INTEGER PRIMARY KEY, page TEXT NOT NULL, at INTEGER NOT NULL)`)
	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[Visit]{})
	orExit(err)

	findings, err := f.CheckSchema(ctx)
	orExit(err)
	for _, finding := range findings {
		fmt.Println(finding.Severity, finding.Field, finding.Tag, finding.SQL)
	}
	// Output:
	// error At unix []
	// advice Page  [CREATE INDEX IF NOT EXISTS "visit(page)" ON "visit" ("page")]
}
