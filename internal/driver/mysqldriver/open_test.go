package mysqldriver

import (
	"net"
	"strings"
	"testing"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial/serialtest"
)

func TestBothFormsOfDSNAreRead(t *testing.T) {
	for dsn, want := range map[string]string{
		"mysql://ada:p%40ss%2Fw:rd@127.0.0.1/shop":          "ada p@ss/w:rd 127.0.0.1:3306 shop",
		"mariadb://ada@[::1]:7/my%20shop?loc=Europe/Paris":  "ada  [::1]:7 my shop",
		"ada:p@ss://w?rd@tcp(127.0.0.1:7)/shop?parseTime=0": "ada p@ss://w?rd 127.0.0.1:7 shop",
		"ada@unix(/run/my.sock)/shop?clientFoundRows=false": "ada  /run/my.sock shop",
	} {
		cfg, err := parseDSN(dsn)
		if err != nil {
			t.Fatalf("%s: %v", dsn, err)
		}
		if got := strings.Join([]string{cfg.User, cfg.Passwd, cfg.Addr, cfg.DBName}, " "); got != want ||
			!cfg.ParseTime || !cfg.ClientFoundRows || cfg.Loc.String() != "UTC" {
			t.Errorf("%s gave %q, %+v", dsn, got, cfg)
		}
	}
}

func TestMalformedDSNIsRefusedWithoutItsPassword(t *testing.T) {
	for _, dsn := range []string{
		"", "mysql://", "mysql://u:s3cret@127.0.0.1", "mysql://u:s3cret%zz@127.0.0.1/db", "mysql://u:12/s3cret@127.0.0.1/db",
		"mysql://u:s3cret#x@127.0.0.1/db", "mysql://u:s3cret@127.0.0.1/db?timeout=soon", "postgres://u:s3cret@127.0.0.1/db",
		"u:s3cret@127.0.0.1:3306/db", "u:s3cret/x", "u:a/s3cret@tcp(127.0.0.1)", "u:s3cret@tcp(127.0.0.1/db",
	} {
		if _, err := parseDSN(dsn); err == nil || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q: %v", dsn, err)
		}
	}
}

func listen(t *testing.T) net.Listener {
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func TestUnreachableOrSilentServerIsUnavailable(t *testing.T) {
	silent, closed := listen(t), listen(t)
	_ = closed.Close()
	for l, want := range map[net.Listener]string{silent: "did not answer within 100ms", closed: "refused"} {
		_, err := Open("mysql://u:s3cret@" + l.Addr().String() + "/db?timeout=100ms")
		text := serialtest.DB{T: t}.Fails(err, driver.Unavailable).Err.Error()
		if !strings.Contains(text, want) || !strings.Contains(text, l.Addr().String()) || strings.Contains(text, "s3cret") {
			t.Errorf("got %q, want %q", text, want)
		}
	}
}

func TestOpenNamesWhatTheServerRefuses(t *testing.T) {
	cfg := tempDatabase(t)
	password, database := cfg.Clone(), cfg.Clone()
	password.Passwd, database.DBName = "s3cret", cfg.DBName+"_missing"
	for dsn, want := range map[string]string{
		password.FormatDSN():            "Access denied",
		database.FormatDSN():            "Unknown database",
		withOptions(cfg, "sql_mode=''"): "STRICT_ALL_TABLES",
	} {
		if _, err := Open(dsn); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOpenOverridesOptionsThatWouldBeUnsafe(t *testing.T) {
	db := newDB(t, "charset=latin1&time_zone=%27%2B05%3A00%27&autocommit=0&loc=Local")
	db.Conn(false)
	db.Shows("SELECT @@time_zone, @@character_set_client, @@autocommit + 0", "+00:00 utf8mb4 1")
}

func TestWrapRefusesAnUnsafePoolWithTheCure(t *testing.T) {
	cfg := tempDatabase(t)
	for option, cure := range map[string]string{
		"clientFoundRows=false":       "clientFoundRows=true",
		"parseTime=false":             "parseTime=true",
		"loc=Local":                   "loc=UTC",
		"time_zone=%27%2B01%3A00%27":  "time_zone=%27%2B00%3A00%27",
		"charset=latin1":              "charset=utf8mb4",
		"sql_mode=%27%27":             "sql_mode=%27STRICT_ALL_TABLES%27",
		"autocommit=0":                "autocommit=1",
		"foreign_key_checks=0":        "foreign_key_checks=1",
		"completion_type=%27CHAIN%27": "completion_type=0",
	} {
		unsafe := withOptions(cfg, safeOptions+"&"+option)
		if _, err := Wrap(pool(t, unsafe)); err == nil || !strings.Contains(err.Error(), cure) {
			t.Errorf("%s: got %v, want %q", option, err, cure)
		}
		if _, err := Wrap(pool(t, unsafe+"&"+cure)); err != nil {
			t.Errorf("%s is no cure: %v", cure, err)
		}
	}
	if _, err := Wrap(nil); err == nil {
		t.Error("nil was wrapped")
	}
}

func TestServerIsToldByItsVersion(t *testing.T) {
	for version, want := range map[string][2]bool{
		"8.0.36-0ubuntu0": {false, true}, "9.1.0": {false, true}, "5.7.44-log": {false, false},
		"10.11.19-MariaDB-0+deb12u1": {true, true}, "10.5.9-MariaDB": {true, false},
	} {
		if mariaDB, err := checkVersion(version); mariaDB != want[0] || (err == nil) != want[1] {
			t.Errorf("%s: MariaDB %v, %v", version, mariaDB, err)
		}
	}
}
