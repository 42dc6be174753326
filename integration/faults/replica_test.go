package faults

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/postgres"
	"github.com/steward/steward/repo"
)

type letter struct {
	ID int64 `db:"id,pk"`
}

// wantNoReadOfAReplicaThatLacksTheWrite leaves the cluster with a node that has gone its own way.
func wantNoReadOfAReplicaThatLacksTheWrite(t *testing.T, c *cluster) {
	r := c.await("a standby", func(roles) error { return nil })
	standby := r.synchronous
	// A pool that knew of every node would take the promoted one for the primary.
	only := func(n *node) string {
		return fmt.Sprintf("postgres://shop:%s@%s/postgres?sslmode=disable", c.password, n.addr)
	}
	primary, err := postgres.Open(only(r.primary))
	must(t, err)
	defer primary.Close()
	replica, err := postgres.OpenReplica(only(standby))
	must(t, err)
	defer replica.Close()
	f, err := pctx.NewFactory(primary, pctx.Config{Replicas: []*pctx.Database{replica}, Logger: slog.New(slog.DiscardHandler)}, pctx.Entity[letter]{})
	must(t, err)
	must(t, f.CreateSchema(t.Context()))
	letters := repo.MustNew[letter, int64](f)

	sqlOf := func(ctx context.Context) (pctx.SQL, error) {
		m, err := f.From(ctx)
		if err != nil {
			return nil, err
		}
		return m.SQL(ctx)
	}

	// The commit waits for neither the disk nor a standby.
	write := func(id int64) (position string) {
		must(t, f.Run(t.Context(), func(ctx context.Context) error {
			tx, err := sqlOf(ctx)
			if err == nil {
				_, err = tx.ExecContext(ctx, `SET LOCAL synchronous_commit = off`)
			}
			return errors.Join(err, letters.Persist(ctx, &letter{ID: id}))
		}))
		position, err := f.Position(t.Context())
		must(t, err)
		return position
	}
	read := func(id int64, after string) (onStandby bool, err error) {
		err = f.RunWith(t.Context(), pctx.RunOptions{TxOptions: pctx.TxOptions{ReadOnly: true, After: after}}, func(ctx context.Context) error {
			tx, err := sqlOf(ctx)
			if err != nil {
				return err
			}
			_, err = letters.FindByID(ctx, id)
			return errors.Join(err, sqlx.GetContext(ctx, tx, &onStandby, `SELECT pg_is_in_recovery()`))
		})
		return onStandby, err
	}

	first := write(1)
	eventually(t, "a read from the standby", func() error {
		if onStandby, err := read(1, first); err != nil || onStandby {
			return err
		}
		return errors.New("it went to the primary")
	})
	for id := int64(2); id <= 30; id++ {
		if _, err := read(id, write(id)); err != nil {
			t.Errorf("reading its own write: %v", err)
		}
	}

	// Patroni would make it a standby again, unless it is told to leave the cluster alone.
	eventually(t, "Patroni to pause", func() error {
		_, err := c.call(standby, patience, http.MethodPatch, "/config", map[string]bool{"pause": true})
		status, _ := c.call(standby, patience, http.MethodGet, "/patroni", nil)
		if err == nil && !strings.Contains(string(status), `"pause": true`) {
			err = errors.New(string(status))
		}
		return err
	})
	standby.db.MustExec(`SELECT pg_promote()`)
	position := write(31)
	// Its own log now passes the position.
	standby.db.MustExec(`SET synchronous_commit = local; CREATE TABLE filler AS SELECT generate_series(1, 50000)`)
	if _, err := read(31, position); err != nil {
		t.Errorf("reading its own write, with the replica promoted: %v", err)
	}
	eventually(t, "reads to leave the promoted replica", func() error {
		_, err := read(31, "")
		return err
	})
}
