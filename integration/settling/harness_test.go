package settling

import (
	"context"
	"net/url"
	"os"
	"testing"
	"time"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/pctx"
)

func TestMain(m *testing.M) { os.Exit(testserver.Main(m)) }

type Account struct {
	ID      int64 `db:"id,pk"`
	Balance int64 `db:"balance"`
	Version int64 `db:"version,version"`
}

type Receipt struct {
	ID    int64 `db:"id,pk,auto"`
	Unit  int64 `db:"unit"`
	Grade int64 `db:"grade,default=7"`
}

var on = pctx.Config{SettleTimeout: time.Minute}

// bank is a database with the account 1. The test reads it directly, and its factory may go through a relay.
type bank struct {
	*testing.T
	kind    testserver.Kind
	direct  *pctx.Database
	pool    *pctx.Database
	relay   *wiretap.Relay
	factory *pctx.Factory
}

func eachBank(t *testing.T, test func(*bank)) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
		dsn := kind.DSN(t)
		b := &bank{T: t, kind: kind, direct: kind.Open(t, dsn)}
		b.pool = b.direct
		b.configure(on)
		b.must(b.factory.CreateSchema(t.Context()))
		b.exec("INSERT INTO account VALUES (1, 0, 1)")
		if kind != testserver.SQLite {
			address, err := url.Parse(dsn)
			b.must(err)
			b.relay, err = wiretap.Start(address.Host)
			b.must(err)
			t.Cleanup(func() { _ = b.relay.Close() }) // the test may have closed it
			address.Host = b.relay.Addr()
			b.pool = kind.Open(t, address.String())
			b.pool.DB().SetMaxOpenConns(1) // so settling must make do with the place of the connection that was cut
			b.configure(on)
		}
		test(b)
	})
}

func eachServer(t *testing.T, test func(*bank)) {
	eachBank(t, func(b *bank) {
		if b.kind == testserver.SQLite {
			b.Skip("SQLite has no connection to cut")
		}
		test(b)
	})
}

func (b *bank) configure(config pctx.Config) {
	b.Helper()
	var err error
	b.factory, err = pctx.NewFactory(b.pool, config, pctx.Entity[Account]{}, pctx.Entity[Receipt]{})
	b.must(err)
}

func (b *bank) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bank) exec(statement string) {
	b.Helper()
	_, err := b.direct.DB().Exec(statement)
	b.must(err)
}

func (b *bank) number(query string) (n int64) {
	b.Helper()
	b.must(b.direct.DB().Get(&n, query))
	return n
}

func (b *bank) want(want int64, query string) {
	b.Helper()
	if n := b.number(query); n != want {
		b.Errorf("%s gives %d, want %d", query, n, want)
	}
}

// deposit adds 1 to the account, in the unit of work of ctx.
func (b *bank) deposit(ctx context.Context) (*pctx.Manager, *Account, error) {
	m, err := b.factory.From(ctx)
	if err != nil {
		return nil, nil, err
	}
	account, err := pctx.Find[Account](ctx, m, int64(1))
	if err == nil {
		account.Balance++
	}
	return m, account, err
}

// depositThen runs a deposit as a unit of work, and calls last just before its commit.
func (b *bank) depositThen(last func()) error {
	return b.factory.Run(b.Context(), func(ctx context.Context) error {
		_, _, err := b.deposit(ctx)
		last()
		return err
	})
}
