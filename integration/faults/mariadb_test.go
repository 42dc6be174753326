package faults

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/wait"

	"github.com/steward/steward/internal/testing/testdocker"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/mysql"
	"github.com/steward/steward/repo"
)

// The servers do not replicate, so each row shows where the pool was. The user is root, whom read_only does not stop.
func TestThePoolLeavesAReadOnlyOrFrozenMariaDB(t *testing.T) {
	chosenScale(t)
	password := rand.Text()
	var servers [2]*testdocker.Container
	var admins [2]*sqlx.DB
	for i := range servers {
		c, err := testdocker.Start(t.Context(), cmp.Or(os.Getenv("MARIADB_IMAGE"), "mariadb:10.11"), "3306/tcp",
			testcontainers.WithEnv(map[string]string{"MARIADB_ROOT_PASSWORD": password, "MARIADB_DATABASE": "shop"}),
			testcontainers.WithWaitStrategyAndDeadline(patience, wait.ForLog("port: 3306").WithStartupTimeout(patience)))
		must(t, err)
		t.Cleanup(func() { must(t, c.Remove()) })
		servers[i], admins[i] = c, connect(t, mysql.Open, fmt.Sprintf("mysql://root:%s@%s/shop", password, c.Addr))
		admins[i].MustExec(`CREATE TABLE note (id BIGINT PRIMARY KEY)`)
		admins[i].MustExec(`SET GLOBAL read_only = 1`)
	}
	dsn := fmt.Sprintf("mysql://root:%s@%s,%s/shop?timeout=3s", password, servers[0].Addr, servers[1].Addr)
	if _, err := mysql.Open(dsn); !errors.Is(err, pctx.ErrUnavailable) {
		t.Fatalf("with both read-only, Open gave %v", err)
	}

	admins[1].MustExec(`SET GLOBAL read_only = 0`)
	db, err := mysql.Open(dsn)
	must(t, err)
	defer db.Close()
	f, err := pctx.NewFactory(db, pctx.Config{CommitTimeout: 2 * patience}, pctx.Entity[note]{})
	must(t, err)
	notes, id := repo.MustNew[note, int64](f), int64(0)
	awaitWritesAt := func(server int, after string) {
		t.Helper()
		start := time.Now()
		eventually(t, "a write after "+after, func() error {
			id++
			err := f.Run(t.Context(), func(ctx context.Context) error { return notes.Persist(ctx, &note{ID: id}) })
			var found int64
			return cmp.Or(err, admins[server].Get(&found, `SELECT count(*) FROM note WHERE id = ?`, id), atLeast(found, 1))
		})
		t.Logf("writes reached server %d %v after %s", server+1, time.Since(start).Round(time.Millisecond), after)
	}
	awaitWritesAt(1, "the start")

	admins[1].MustExec(`SET GLOBAL read_only = 1`)
	admins[0].MustExec(`SET GLOBAL read_only = 0`)
	awaitWritesAt(0, "the other was made read-only")

	docker(t, "pause", servers[0].GetContainerID())
	defer docker(t, "unpause", servers[0].GetContainerID())
	admins[1].MustExec(`SET GLOBAL read_only = 0`)
	awaitWritesAt(1, "the other froze")
}
