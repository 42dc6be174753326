package containers_test

import (
	"context"
	"os"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx/pctxtest/containers"
)

func TestEachServerStartsAndLendsADatabase(t *testing.T) {
	for _, c := range []struct {
		kind     testserver.Kind
		variable string
		start    func(context.Context) (*containers.Server, error)
	}{
		{testserver.Postgres, "STEWARD_POSTGRES_DSN", containers.Postgres},
		{testserver.MariaDB, "STEWARD_MYSQL_DSN", containers.MariaDB},
		{testserver.PgBouncer, "STEWARD_PGBOUNCER_DSN", containers.PgBouncer},
	} {
		t.Run(string(c.kind), func(t *testing.T) {
			c.kind.Need(t)
			if os.Getenv(c.variable) != "" {
				t.Skipf("needs Docker, but %s names a server to use instead", c.variable)
			}
			t.Parallel()
			server, err := c.start(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			// Cleanups run last to first, so this one runs once the database has been given back.
			t.Cleanup(func() {
				if err := server.Close(); err != nil {
					t.Error(err)
				}
			})
			if _, err := server.Database(t).DB().Exec("CREATE TABLE mine (n INT)"); err != nil {
				t.Error(err)
			}
		})
	}
}
