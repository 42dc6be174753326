package pctxtest

import (
	"strings"
	"testing"
)

func TestADSNLeadsToTheTestsOwnDatabase(t *testing.T) {
	for _, c := range []struct {
		rename    func(dsn, database string) (string, error)
		dsn, want string
	}{
		{renamePostgres, "postgres://u:p%40@127.0.0.1/app?sslmode=disable", "postgres://u:p%40@127.0.0.1/own?sslmode=disable"},
		{renamePostgres, "postgresql://127.0.0.1?dbname=app&options=-c%20a", "postgresql://127.0.0.1/own?options=-c%20a"},
		{renamePostgres, "host=127.0.0.1 dbname=app", "host=127.0.0.1 dbname=app dbname=own"},
		{renameMySQL, "mysql://u:p@127.0.0.1:3306/app", "mysql://u:p@127.0.0.1:3306/own"},
		{renameMySQL, "u:p@tcp(127.0.0.1:3306)/app?timeout=1s", "u:p@tcp(127.0.0.1:3306)/own?timeout=1s"},
	} {
		if got, err := c.rename(c.dsn, "own"); err != nil || got != c.want {
			t.Errorf("%s became %q, %v; want %q", c.dsn, got, err, c.want)
		}
	}
}

func TestABadDSNIsRefusedWithoutItsPassword(t *testing.T) {
	for scheme, connect := range map[string]func(string) (*Server, error){"postgres": Postgres, "mysql": MySQL} {
		for _, dsn := range []string{"", scheme + "://u:hunter2@127.0.0.1:port/db"} {
			if _, err := connect(dsn); err == nil || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%q gave %v", dsn, err)
			}
		}
	}
}
