package pctx_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
)

type Account struct {
	ID      int64  `db:"id,pk"`
	Owner   string `db:"owner,unique"`
	Balance int64  `db:"balance"`
	Version int64  `db:"version,version"`
}

// openBank returns a Factory on an empty database, and a function that closes it.
func openBank(cfg pctx.Config, entities ...pctx.Mapping) (*pctx.Factory, func()) {
	db, err := sqlite.Open(":memory:")
	orExit(err)
	f, err := pctx.NewFactory(db, cfg, entities...)
	orExit(err)
	orExit(f.CreateSchema(context.Background()))
	return f, func() { orExit(db.Close()) }
}

func orExit(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A hook stores a message in the transaction that it describes, and a relay delivers each message at least once.
func Example_outbox() {
	type Message struct {
		ID   int64  `db:"id,pk,auto"`
		Body string `db:"body"`
	}
	var outbox *repo.Repository[Message, int64]
	f, done := openBank(pctx.Config{}, pctx.Entity[Message]{}, pctx.Entity[Account]{
		BeforeInsert: func(ctx context.Context, a *Account) error {
			return outbox.Persist(ctx, &Message{Body: "welcome " + a.Owner})
		},
	})
	defer done()
	ctx, accounts := context.Background(), repo.MustNew[Account, int64](f)
	outbox = repo.MustNew[Message, int64](f)

	for range 2 { // the second fails, and its message goes with it
		err := f.Run(ctx, func(ctx context.Context) error { return accounts.Persist(ctx, &Account{ID: 1, Owner: "Ada"}) })
		fmt.Println("duplicate:", errors.Is(err, pctx.ErrDuplicate))
	}

	relay := func(ctx context.Context) error {
		due, err := outbox.Query().Limit(100).Lock(pctx.ForUpdate | pctx.SkipLocked).All(ctx)
		if err != nil {
			return err
		}
		for _, message := range due {
			fmt.Println("sent:", message.Body)
		}
		return outbox.DeleteAll(ctx, due)
	}
	orExit(f.Run(ctx, relay))
	orExit(f.Run(ctx, relay))
	// Output:
	// duplicate: false
	// duplicate: true
	// sent: welcome Ada
}

func Example_auditLog() {
	cfg := pctx.Config{AfterCommit: func(_ context.Context, changes []pctx.Change) {
		for _, c := range changes {
			for _, field := range c.Fields {
				fmt.Println(c.Op, c.Entity, c.Key, field.Field, field.Old, "->", field.New)
			}
		}
	}}
	f, done := openBank(cfg, pctx.Entity[Account]{})
	defer done()
	ctx, accounts := context.Background(), repo.MustNew[Account, int64](f)

	orExit(f.Run(ctx, func(ctx context.Context) error { return accounts.Persist(ctx, &Account{ID: 1, Owner: "Ada"}) }))
	orExit(f.Run(ctx, func(ctx context.Context) error {
		a, err := accounts.FindByID(ctx, 1)
		if err == nil {
			a.Balance = 50
		}
		return err
	}))
	// Output:
	// insert Account 1 ID <nil> -> 1
	// insert Account 1 Owner <nil> -> Ada
	// insert Account 1 Balance <nil> -> 0
	// insert Account 1 Version <nil> -> 1
	// update Account 1 Balance 0 -> 50
	// update Account 1 Version 1 -> 2
}

func ExampleManager_Savepoint() {
	f, done := openBank(pctx.Config{}, pctx.Entity[Account]{})
	defer done()
	m := f.Open()
	defer m.Close()
	ctx, bank := m.Context(context.Background()), &Account{ID: 1, Owner: "Bank", Balance: 100}
	orExit(m.Begin(pctx.TxOptions{}))
	orExit(m.Persist(ctx, bank))

	for i, owner := range []string{"Ada", "Ada", "Alan"} {
		err := m.Savepoint(ctx, func(ctx context.Context) error {
			bank.Balance -= 10 // taken back if the savepoint fails
			return m.Persist(ctx, &Account{ID: int64(i + 2), Owner: owner, Balance: 10})
		})
		fmt.Println(owner, errors.Is(err, pctx.ErrDuplicate), bank.Balance)
	}
	fmt.Println(m.Commit(ctx))
	// Output:
	// Ada false 90
	// Ada true 90
	// Alan false 80
	// <nil>
}

func ExampleRetry() {
	f, done := openBank(pctx.Config{}, pctx.Entity[Account]{})
	defer done()
	ctx, accounts := context.Background(), repo.MustNew[Account, int64](f)
	orExit(f.Run(ctx, func(ctx context.Context) error { return accounts.Persist(ctx, &Account{ID: 1, Owner: "Ada"}) }))
	deposit := func(ctx context.Context) error {
		a, err := accounts.FindByID(ctx, 1)
		if err == nil {
			fmt.Println("depositing on", a.Balance)
			a.Balance += 10
		}
		return err
	}
	rival := sync.OnceFunc(func() { orExit(f.Run(ctx, deposit)) })

	opts := pctx.RunOptions{Retry: pctx.Retry{Attempts: 3, Stale: true}}
	err := f.RunWith(ctx, opts, func(ctx context.Context) error {
		defer rival() // commits between the first run's read and its write
		return deposit(ctx)
	})
	fmt.Println(err)
	// Output:
	// depositing on 0
	// depositing on 0
	// depositing on 10
	// <nil>
}

func ExampleTenant() {
	type Note struct {
		ID        int64      `db:"id,pk,auto"`
		Org       string     `db:"org,index"`
		DeletedAt *time.Time `db:"deleted_at"`
	}
	type orgKey struct{}
	currentOrg := func(ctx context.Context) (string, bool) {
		org, ok := ctx.Value(orgKey{}).(string)
		return org, ok
	}
	entity := pctx.Entity[Note]{Scopes: []pctx.Scope[Note]{
		pctx.Tenant(func(n *Note) *string { return &n.Org }, currentOrg),
		pctx.SoftDelete(func(n *Note) **time.Time { return &n.DeletedAt }),
	}}
	f, done := openBank(pctx.Config{}, entity)
	defer done()
	notes := repo.MustNew[Note, int64](f)

	orExit(f.Run(context.Background(), func(ctx context.Context) error {
		acme, zeta := context.WithValue(ctx, orgKey{}, "acme"), context.WithValue(ctx, orgKey{}, "zeta")
		note, err := notes.Save(acme, &Note{})
		fmt.Println(note.Org, err)
		fmt.Println(notes.FindByID(zeta, note.ID))
		fmt.Println(notes.FindByID(ctx, note.ID))

		orExit(notes.Delete(acme, note))
		fmt.Println(notes.Count(acme))
		fmt.Println(notes.Count(pctx.WithDeleted(acme)))
		return nil
	}))
	// Output:
	// acme <nil>
	// <nil> pctx: not found: Note 1
	// <nil> pctx: out of scope: the context has no tenant for Note.Org; add one, or use AllTenants
	// 0 <nil>
	// 1 <nil>
}
