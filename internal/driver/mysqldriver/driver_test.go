package mysqldriver

import (
	"crypto/rand"
	"os"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial/serialtest"
)

// tempDatabase creates a database for one test, and returns a configuration for it with no options.
func tempDatabase(t testing.TB) *mysql.Config {
	t.Helper()
	dsn := os.Getenv("STEWARD_MYSQL_DSN")
	if dsn == "" {
		t.Skip("needs a MySQL or MariaDB server: set STEWARD_MYSQL_DSN")
	}
	admin, name := open(t, dsn).DB(), "steward_"+strings.ToLower(rand.Text())
	admin.MustExec("CREATE DATABASE " + name)
	t.Cleanup(func() { admin.MustExec("DROP DATABASE " + name) })
	server, _ := parseDSN(dsn)
	cfg := mysql.NewConfig()
	cfg.User, cfg.Passwd, cfg.Net, cfg.Addr, cfg.DBName = server.User, server.Passwd, server.Net, server.Addr, name
	return cfg
}

func withOptions(cfg *mysql.Config, options string) string { return cfg.FormatDSN() + "?" + options }

func open(t testing.TB, dsn string) *Driver {
	t.Helper()
	d, err := Open(dsn)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func newDB(t testing.TB, options string) serialtest.DB {
	return serialtest.New(t, open(t, withOptions(tempDatabase(t), options)))
}

func pool(t testing.TB, dsn string) *sqlx.DB {
	db := sqlx.MustOpen("mysql", dsn)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

const safeOptions = "clientFoundRows=true&parseTime=true&time_zone=%27%2B00%3A00%27"

func TestOpenedDatabase(t *testing.T) {
	serialtest.Run(t, func(t *testing.T) driver.Driver { return open(t, tempDatabase(t).FormatDSN()) })
}

func TestWrappedPool(t *testing.T) {
	serialtest.Run(t, func(t *testing.T) driver.Driver {
		d, err := Wrap(pool(t, withOptions(tempDatabase(t), safeOptions)))
		if err != nil {
			t.Fatal(err)
		}
		return d
	})
}
