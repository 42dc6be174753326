package integration

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/mysql"
	"github.com/steward/steward/pctx/postgres"
	"github.com/steward/steward/pctx/sqlite"
)

// The halves of a password, between which tests put characters that a DSN reserves.
const passwordHead, passwordTail = "hunter2", "xyzzy9"

var serverDrivers = map[string]func(string) (*pctx.Database, error){"postgres": postgres.Open, "mysql": mysql.Open}

// wantDiscreet checks that a call fails with these words and no password, and that it does not hang. The drivers give
// up after 5 seconds, and the operating system only after minutes or never.
func wantDiscreet(t *testing.T, call func() error, words ...string) error {
	t.Helper()
	start := time.Now()
	err := call()
	if err == nil {
		t.Fatal("there was no error")
	}
	took := time.Since(start)
	t.Logf("after %v: %v", took.Round(time.Millisecond), err)
	if took > 20*time.Second {
		t.Errorf("the error took %v", took)
	}
	wantText(t, err.Error(), words...)
	for cause := err; cause != nil; cause = errors.Unwrap(cause) {
		if text := fmt.Sprintf("%+v", cause); strings.Contains(text, passwordHead) || strings.Contains(text, passwordTail) {
			t.Errorf("the password is in: %s", text)
		}
	}
	return err
}

func closedPort(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, listener.Close())
	return listener.Addr().String()
}

// silentPort accepts connections and never says a word.
func silentPort(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	var accepting sync.WaitGroup
	accepting.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			defer conn.Close()
		}
	})
	t.Cleanup(func() {
		must(t, listener.Close())
		accepting.Wait()
	})
	return listener.Addr().String()
}

func TestAnUnreachableServerIsAPromptErrorThatNamesIt(t *testing.T) {
	for scheme, open := range serverDrivers {
		for name, c := range map[string]struct {
			port  func(*testing.T) string
			cause string
		}{"closed": {closedPort, "refused"}, "silent": {silentPort, "did not answer"}} {
			t.Run(scheme+"/"+name, func(t *testing.T) {
				t.Parallel()
				addr := c.port(t)
				dsn := fmt.Sprintf("%s://shop:%s%s@%s/shop", scheme, passwordHead, passwordTail, addr)
				wantErr(t, wantDiscreet(t, func() error { return errOf(open(dsn)) }, addr, c.cause), pctx.ErrUnavailable)
			})
		}
	}
}

func TestAMalformedDSNIsAnErrorWithoutItsPassword(t *testing.T) {
	addr, password := closedPort(t), passwordHead+passwordTail
	for scheme, open := range serverDrivers {
		for name, dsn := range map[string]string{
			"bad port":            "://shop:" + password + "@127.0.0.1:port/shop",
			"bad option":          "://shop:" + password + "@" + addr + "/shop?sslmode=maybe&tls=maybe",
			"other scheme":        "x://shop:" + password + "@" + addr + "/shop",
			"slash in password":   "://shop:" + passwordHead + "/" + passwordTail + "@" + addr + "/shop",
			"percent in password": "://shop:" + passwordHead + "%" + passwordTail + "@" + addr + "/shop",
		} {
			t.Run(scheme+"/"+name, func(t *testing.T) {
				_ = wantDiscreet(t, func() error { return errOf(open(scheme + dsn)) }, scheme+"://user:password@host")
			})
		}
		t.Run(scheme+"/given to SQLite", func(t *testing.T) {
			t.Chdir(t.TempDir())
			_ = wantDiscreet(t, func() error { return errOf(sqlite.Open(scheme + "://shop:" + password + "@" + addr + "/shop")) }, "file")
		})
	}
}

func TestAWrongPasswordOrDatabaseIsNamedAsTheCause(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onSQLite, "SQLite has no accounts")
		address, err := url.Parse(db.dsn)
		if err != nil || address.User == nil {
			t.Fatal("this needs the server's DSN as a URL with a user")
		}
		open := serverDrivers[db.pick("", "postgres", "mysql")]
		stranger, lost := *address, *address
		stranger.User, lost.Path = url.UserPassword(address.User.Username(), passwordHead+"@"+passwordTail), "/no_such_database"
		_ = wantDiscreet(t, func() error { return errOf(open(stranger.String())) }, db.pick("", "authentication failed", "Access denied"))
		_ = wantDiscreet(t, func() error { return errOf(open(lost.String())) }, "no_such_database")
	})
}

func TestAServerThatGoesAwayLaterIsErrUnavailable(t *testing.T) {
	eachDatabase(t, func(t *testing.T, direct *testDB) {
		direct.skipOn(onSQLite, "SQLite has no server")
		direct.seed(direct.factory(pctx.Entity[member]{}), &member{ID: 1})
		db, relay := throughRelay(direct)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[member]{})
		must(t, relay.Close())
		for _, work := range []func(context.Context, *pctx.Manager) error{
			func(ctx context.Context, m *pctx.Manager) error { return errOf(pctx.Find[member](ctx, m, 1)) },
			func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &member{ID: 2}) },
		} {
			wantErr(t, wantDiscreet(t, func() error { return db.try(f, work) }, relay.Addr(), "refused"), pctx.ErrUnavailable)
		}
	})
}
