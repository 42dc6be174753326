package sqlite_test

import (
	"context"
	"fmt"
	"log"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
)

func ExampleOpen() {
	type Member struct {
		ID   int64  `db:"id,pk,auto"`
		Name string `db:"name"`
	}
	db, err := sqlite.Open(":memory:") // or "shop.db"
	if err != nil {
		log.Fatal(err)
	}
	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[Member]{Table: "members"})
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	if err := f.CreateSchema(ctx); err != nil {
		log.Fatal(err)
	}

	ada := &Member{Name: "Ada"}
	err = f.Run(ctx, func(ctx context.Context) error {
		m, err := f.From(ctx)
		if err != nil {
			return err
		}
		return m.Persist(ctx, ada)
	})
	fmt.Println(ada.ID, err, db.Close())
	// Output: 1 <nil> <nil>
}

func ExampleWrap() {
	for _, dsn := range []string{":memory:", ":memory:?_pragma=foreign_keys(1)"} {
		pool := sqlx.MustOpen("sqlite", dsn)
		pool.SetMaxOpenConns(1)
		_, err := sqlite.Wrap(pool)
		fmt.Println(err)
		pool.Close()
	}
	// Output:
	// sqlite: cannot wrap the pool: foreign keys are off; put _pragma=foreign_keys(1) in the DSN
	// <nil>
}
