package pgdriver

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/url"
	"strings"
	"testing"

	"github.com/jmoiron/sqlx"
	_ "modernc.org/sqlite"

	"github.com/steward/steward/internal/driver"
)

func wantRefusal(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) || strings.Contains(fmt.Sprintf("%v %+v", err, err), "hunter2") {
		t.Errorf("got %v, want %q and no password", err, words)
	}
}

func TestOpenFailsWithoutShowingThePassword(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer silent.Close()
	closed, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	closed.Close()
	host := closed.Addr().String()
	_, port, _ := net.SplitHostPort(host)
	for dsn, words := range map[string]string{
		"postgres://me:hunter2@" + host + "/db":                                  "refused",
		"postgres://me:hunter2@" + silent.Addr().String() + "?connect_timeout=1": "timeout",
		"postgres://me:hunter2%zz@" + host:                                       "not valid",
		"postgres://me:hunter2@" + host + "?sslmode=maybe":                       "sslmode",
		"postgres://me:hunter2@127.0.0.1:port":                                   "not valid",
		"postgres://" + host + "/hunter2@" + host + "/db":                        "percent-encoded",
		"host=127.0.0.1 port=" + port + " password='a hunter2":                   "not valid",
		"host=127.0.0.1 port=" + port + " password=a hunter2":                    "not valid",
		"me:hunter2@tcp(" + host + ")/db":                                        "not valid",
	} {
		_, err := Open(dsn)
		wantRefusal(t, err, words)
	}
	db := sqlx.MustOpen("pgx", "host=127.0.0.1 port="+port+" password=a hunter2")
	defer db.Close()
	_, err = Wrap(db)
	wantRefusal(t, err, "not valid")
}

func TestOpenNamesWhatTheServerRefused(t *testing.T) {
	u := serverDSN(t)
	u.User = url.UserPassword("nobody_here", "hunter2")
	_, err := Open(u.String())
	wantRefusal(t, err, "nobody_here")
	_ = wantClass(t, err, driver.Unavailable)
}

func TestWrapRefusesAnotherDriversPool(t *testing.T) {
	_, err := Wrap(nil)
	wantRefusal(t, err, "nil")
	db := sqlx.MustOpen("sqlite", ":memory:")
	defer db.Close()
	_, err = Wrap(db)
	wantRefusal(t, err, `sqlx.Open("pgx"`)
	wantRefusal(t, err, "otelpctx")
}

func TestWrapRefusesSettingsThatCorruptValues(t *testing.T) {
	for param, cure := range map[string]string{
		"client_encoding=LATIN1": "client_encoding=UTF8", "datestyle=German": "datestyle=ISO", "extra_float_digits=0": "extra_float_digits=1",
	} {
		db := sqlx.MustOpen("pgx", serverDSN(t, param).String())
		_, err := Wrap(db)
		wantRefusal(t, err, cure)
		must(t, db.Ping())
		db.Close()
	}
}

func TestMatchFoldsUnicodeInADatabaseThatDoesNot(t *testing.T) {
	f, name := setUp(t, ""), "test_"+strings.ToLower(rand.Text()[:10])
	f.exec("CREATE DATABASE " + name + " TEMPLATE template0 LOCALE 'C' ENCODING 'UTF8'")
	defer f.exec("DROP DATABASE " + name + " (FORCE)")
	u := serverDSN(t)
	u.Path = name
	d, err := Open(u.String())
	must(t, err)
	defer d.Close()
	var q binder
	var matched bool
	condition := d.Match("'ÉCOLE'", driver.Match{Text: "éc", Fold: true}, q.bind)
	if err := d.DB().Get(&matched, "SELECT "+condition, q.args[0].S); err != nil || !matched {
		t.Fatal(condition, matched, err)
	}
}
