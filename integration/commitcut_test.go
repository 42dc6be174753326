package integration

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"testing"

	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/pctx"
)

// throughRelay returns db as reached through a relay that can cut its connections.
func throughRelay(db *testDB) (*testDB, *wiretap.Relay) {
	db.t.Helper()
	address, err := url.Parse(db.dsn)
	if err != nil || address.Hostname() == "" {
		db.t.Fatal("cutting connections needs the server's DSN as a URL with a host")
	}
	relay, err := wiretap.Start(net.JoinHostPort(address.Hostname(), cmp.Or(address.Port(), db.pick("", "5432", "3306"))))
	must(db.t, err)
	db.t.Cleanup(func() { _ = relay.Close() }) // the test may have closed it
	address.Host = relay.Addr()
	return db.reopen(address.String()), relay
}

// commitShape is one of the ways in which a commit travels.
type commitShape struct {
	name    string
	several bool // it inserts a row beside the one it changes
	flushed bool // so that COMMIT goes alone
}

func TestACommitCutAtAnyPointIsCommittedRolledBackOrUnknownAndNeverWrong(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onSQLite, "SQLite has no connection to cut")
		for _, shape := range []commitShape{{"one statement", false, false}, {"flush and commit", true, false}, {"commit after a flush", true, true}} {
			t.Run(shape.name, func(t *testing.T) { cutEverywhere(newTestDB(t, db.kind), shape) })
		}
	})
}

// cutUnit is a unit of work on a row of its own, and what its caller was told.
type cutUnit struct {
	id                    int64
	where                 string
	err                   error
	committed, rolledBack bool // the callbacks that ran
}

func cutEverywhere(direct *testDB, shape commitShape) {
	t := direct.t
	direct.ctx = t.Context() // hundreds of new connections can outlast the usual limit
	const rows = 4000
	seeds := make([]any, rows)
	for i := range seeds {
		seeds[i] = &member{ID: int64(i + 1)}
	}
	direct.seed(direct.factory(pctx.Entity[member]{}, pctx.Entity[memo]{}), seeds...)
	db, relay := throughRelay(direct)
	db.DB().SetMaxOpenConns(1) // so the next unit gets the very connection that was cut, unless it was discarded
	f := db.mapOnly(pctx.Config{}, pctx.Entity[member]{}, pctx.Entity[memo]{})

	var units []*cutUnit
	run := func(where string, beforeCommit func()) *cutUnit {
		u := &cutUnit{id: int64(len(units) + 1), where: where}
		units = append(units, u)
		u.err = f.RunWith(t.Context(), pctx.RunOptions{Retry: pctx.Retry{Attempts: 3, Stale: true}}, func(ctx context.Context) error {
			m, err := f.From(ctx)
			must(t, err)
			must(t, m.AfterCommit(func(context.Context, []pctx.Change) { u.committed = true }))
			must(t, m.AfterRollback(func(context.Context) { u.rolledBack = true }))
			find[member](ctx, t, m, u.id).Age++
			if shape.several {
				must(t, m.Persist(ctx, &memo{ID: u.id}))
			}
			if shape.flushed {
				must(t, m.Flush(ctx))
			}
			beforeCommit()
			return nil
		})
		return u
	}

	must(t, run("warming up", func() {}).err)
	// No message of either protocol is shorter than 5 bytes, so this cuts each of them. Every cut costs a new connection.
	stride, cuts := int64(5), 0
	if os.Getenv("STEWARD_FAULTS") == "full" {
		stride = 1
	}
	for direction, name := range []string{wiretap.ToServer: "sent", wiretap.ToClient: "received"} {
		direction := wiretap.Direction(direction)
		for n, whole := int64(0), false; !whole; n += stride {
			var before int64
			where := fmt.Sprintf("cut after %d bytes %s", n, name)
			run(where, func() {
				before = relay.Bytes(direction)
				relay.CutAfter(direction, n)
			})
			relay.CutAfter(direction, -1)
			if whole = relay.Bytes(direction)-before < n; !whole {
				cuts++
			}
			if err := run("next after the "+where, func() {}).err; err != nil {
				t.Fatalf("the next unit after the %s: %v", where, err)
			}
		}
	}

	counts := judgeCuts(direct, shape, units)
	t.Logf("cut at %d offsets: %v", cuts, counts)
	if counts["unknown and saved"] == 0 || counts["unknown and not saved"]+counts["rolled back"] == 0 {
		t.Errorf("the cuts did not fall on both sides of the commit: %v", counts)
	}
}

// judgeCuts compares what each caller was told with the database. It runs last, so a commit that came late is seen too.
func judgeCuts(db *testDB, shape commitShape, units []*cutUnit) map[string]int {
	stored := db.rows(`SELECT m.age, m.version, count(o.id) FROM "member" m LEFT JOIN "memo" o ON o.id = m.id GROUP BY m.id, m.age, m.version ORDER BY m.id`)
	whole := map[bool]string{false: "1|2|0", true: "1|2|1"}[shape.several]
	counts := map[string]int{}
	for i, u := range units {
		saved := stored[i] == whole
		var right bool
		switch {
		case u.err == nil:
			right = saved && u.committed && !u.rolledBack
		case errors.Is(u.err, pctx.ErrCommitUnknown):
			counts[map[bool]string{true: "unknown and saved", false: "unknown and not saved"}[saved]]++
			right = !u.committed && !u.rolledBack && !errors.Is(u.err, pctx.ErrRetryable)
		case errors.Is(u.err, pctx.ErrUnavailable):
			counts["rolled back"]++
			right = !saved && u.rolledBack && !u.committed
		}
		if !right || !saved && stored[i] != "0|1|0" {
			db.t.Errorf("%+v left age|version|memos = %s", *u, stored[i])
		}
	}
	return counts
}
