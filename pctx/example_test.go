package pctx_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/jmoiron/sqlx"
	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
)

type Note struct {
	ID      int64  `db:"id,pk,auto"`
	Title   string `db:"title" validate:"required"`
	Body    string `db:"body"`
	Version int64  `db:"version,version"`
}

// printer prints each statement.
type printer struct{}

func (printer) Observe(_ context.Context, e pctx.Event) {
	if e.Kind == pctx.EventStatement {
		fmt.Println(e.SQL)
	}
}

// openNotes returns a factory whose database holds note 1.
func openNotes() (*pctx.Factory, *repo.Repository[Note, int64], func()) {
	db, err := sqlite.Open(":memory:")
	orExit(err)
	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[Note]{Table: "notes", DynamicUpdate: true})
	orExit(err)
	orExit(f.CreateSchema(context.Background()))
	notes := repo.MustNew[Note, int64](f)
	orExit(f.Run(context.Background(), func(ctx context.Context) error { return notes.Persist(ctx, &Note{Title: "Draft"}) }))
	return f, notes, func() { orExit(db.Close()) }
}

func ExampleFactory_Run() {
	f, notes, done := openNotes()
	defer done()
	ctx := pctx.WithObserver(context.Background(), printer{})

	err := f.Run(ctx, func(ctx context.Context) error {
		note, err := notes.FindByID(ctx, 1)
		if err != nil {
			return err // rolls back
		}
		note.Title = "Final"
		return nil // flushes and commits
	})

	fmt.Println(err)
	// Output:
	// SELECT "notes"."id", "notes"."title", "notes"."body", "notes"."version" FROM "notes" WHERE "notes"."id" = ?1
	// BEGIN IMMEDIATE
	// UPDATE "notes" SET "title" = ?, "version" = ? WHERE "notes"."id" = ? AND "notes"."version" = ?
	// COMMIT
	// <nil>
}

func ExampleManager() {
	f, _, done := openNotes()
	defer done()
	ctx := context.Background()

	m := f.Open()
	defer m.Close()
	orExit(m.Begin(pctx.TxOptions{}))
	note := &Note{Title: "Second"}
	fmt.Println(m.State(note)) // transient
	orExit(m.Persist(ctx, note))
	fmt.Println(m.State(note), note.ID) // managed 0
	orExit(m.Commit(ctx))
	fmt.Println(m.State(note), note.ID) // managed 2
	m.Detach(note)
	fmt.Println(m.State(note)) // detached

	// Output:
	// transient
	// managed 0
	// managed 2
	// detached
}

func ExampleMerge() {
	f, _, done := openNotes()
	defer done()
	edit := func(detached *Note) error {
		return f.Run(context.Background(), func(ctx context.Context) error {
			m, err := f.From(ctx)
			if err == nil {
				_, err = pctx.Merge(ctx, m, detached)
			}
			return err
		})
	}
	fmt.Println(edit(&Note{ID: 1, Title: "Mine", Version: 1}))
	err := edit(&Note{ID: 1, Title: "Yours", Version: 1})
	fmt.Println(errors.Is(err, pctx.ErrStale), err)
	// Output:
	// <nil>
	// true pctx: stale entity: Note 1 is at version 2, not 1; reload it and retry
}

func ExampleManager_Pending() {
	f, notes, done := openNotes()
	defer done()
	orExit(f.Run(context.Background(), func(ctx context.Context) error {
		m, err := f.From(ctx)
		orExit(err)
		note, err := notes.FindByID(ctx, 1)
		orExit(err)
		note.Title = "Final"
		changes, err := m.Pending()
		for _, c := range changes {
			fmt.Println(c.Op, c.Entity, c.Key, c.Fields[0].Field, c.Fields[0].Old, c.Fields[0].New)
		}
		return err
	}))
	// Output: update Note 1 Title Draft Final
}

func ExampleManager_SQL() {
	f, notes, done := openNotes()
	defer done()
	orExit(f.Run(context.Background(), func(ctx context.Context) error {
		orExit(notes.Persist(ctx, &Note{Title: "Second"}))

		m, err := f.From(ctx)
		if err != nil {
			return err
		}
		tx, err := m.SQL(ctx) // flushes first
		if err != nil {
			return err
		}
		var titles []string
		err = sqlx.SelectContext(ctx, tx, &titles, tx.Rebind("SELECT title FROM notes WHERE id > ? ORDER BY id"), 0)

		fmt.Println(titles)
		return err
	}))
	// Output: [Draft Second]
}

type Stamps struct {
	CreatedAt time.Time `db:"created_at,created"`
	UpdatedAt time.Time `db:"updated_at,updated"`
}

type Product struct {
	ID      uuid.UUID         `db:"id,pk,uuid"`
	SKU     string            `db:"sku,unique,size=32" validate:"required"`
	Price   decimal.Decimal   `db:"price,size=10,scale=2" validate:"gte=0"`
	Weight  sql.Null[float64] // the column weight, which may be NULL
	Attrs   map[string]any    `db:"attrs,json"`
	Version int64             `db:"version,version"`
	Cached  string            `db:"-"`
	Stamps
}

func ExampleFactory_ValidateSchema() {
	ctx := context.Background()
	db, err := sqlite.Open(":memory:")
	orExit(err)
	defer db.Close()
	db.DB().MustExec(`CREATE TABLE products (id TEXT PRIMARY KEY NOT NULL, sku TEXT NOT NULL UNIQUE, price TEXT NOT NULL,
		weight REAL, version INTEGER NOT NULL, created_at DATETIME NOT NULL, updated_at DATETIME NOT NULL)`)

	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[Product]{Table: "products", DynamicUpdate: true})

	orExit(err)
	fmt.Println(f.ValidateSchema(ctx))
	// Output:
	// pctx: the schema does not match the mappings:
	// column products.attrs is missing; add it, or correct the field's db tag (db:"-" leaves a field out)
}
