package integration

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// together runs work in n goroutines and reports their errors.
func together(t *testing.T, n int, work func(i int) error) {
	t.Helper()
	errs := make([]error, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { errs[i] = work(i) })
	}
	wg.Wait()
	must(t, errors.Join(errs...))
}

// awaitBlocked returns once some session of a database server is waiting for a lock.
func (db *testDB) awaitBlocked() {
	db.t.Helper()
	query := db.pick("", `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`,
		`SELECT count(*) FROM information_schema.innodb_trx t JOIN information_schema.processlist p ON p.id = t.trx_mysql_thread_id
		WHERE p.db = database() AND t.trx_state = 'LOCK WAIT'`)
	for waiting := 0; waiting == 0; waiting = scalar[int](db, query) {
		time.Sleep(120 * time.Millisecond) // InnoDB renews its table only when nobody has read it for 100 ms
	}
}

func TestConcurrentCallsOnOneManagerAreSerialised(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		members, tickets := repo.MustNew[member, int64](f), repo.MustNew[ticket, int64](f)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			found := make([]*member, 10)
			together(t, len(found), func(i int) (err error) {
				found[i], err = members.FindByID(ctx, 1)
				for j := range 5 {
					err = errors.Join(err, tickets.Persist(ctx, &ticket{Code: fmt.Sprint(i, "-", j)}),
						errOf(tickets.Count(ctx)), errOf(members.FindAll(ctx)), errOf(m.Pending()), m.Flush(ctx))
				}
				return err
			})
			for _, e := range found {
				if e != found[0] {
					t.Fatal("one row has two instances")
				}
			}
		})
		db.wantRows(`SELECT count(*) FROM ticket`, "50")
	})
}

func TestConcurrentRawSQLDoesNotCorruptTheConnection(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			together(t, 10, func(i int) error {
				q, err := m.SQL(ctx)
				if err != nil {
					return err
				}
				_, err = q.ExecContext(ctx, q.Rebind(`INSERT INTO memo (id, body) VALUES (?, '')`), i+1)
				return errors.Join(err, m.Persist(ctx, &ticket{Code: fmt.Sprint(i)}), m.Flush(ctx))
			})
		})
		db.wantRows(`SELECT (SELECT count(*) FROM memo), count(*) FROM ticket`, "10|10")
	})
}

func TestConcurrentCloseStopsTheOtherCallers(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		started := make(chan struct{}, 4)
		together(t, 5, func(i int) error {
			if i == 0 {
				<-started
				return m.Close()
			}
			for j := 0; ; j++ {
				err := errors.Join(m.Persist(ctx, &ticket{Code: fmt.Sprint(i, "-", j)}), m.Flush(ctx))
				if j == 0 {
					started <- struct{}{}
				}
				if errors.Is(err, pctx.ErrClosed) {
					return nil
				} else if err != nil {
					return err
				}
			}
		})
		db.wantRows(`SELECT count(*) FROM ticket`, "0")
	})
}

func TestConcurrentUnitsHoldNoConnectionWhileTheyWait(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		const units = 8
		for i := range units {
			db.seed(f, &member{ID: int64(10 + i)})
		}
		db.DB().SetMaxOpenConns(2)
		var haveRead sync.WaitGroup
		haveRead.Add(units)
		together(t, units, func(i int) error {
			done := sync.OnceFunc(haveRead.Done)
			defer done()
			return f.Run(db.ctx, editMember(f, int64(10+i), func(e *member) {
				done()
				haveRead.Wait()
				e.Age = 1
			}))
		})
		db.wantRows(`SELECT count(*) FROM "member" WHERE age = 1`, "8")
	})
}

func TestAWaitForAConnectionIsBoundedAndRetryable(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[memo]{})
		hasty := db.mapOnly(pctx.Config{PoolTimeout: 50 * time.Millisecond}, pctx.Entity[memo]{})
		db.DB().SetMaxOpenConns(1)
		ctx, holder := db.begin(f)
		must(t, errors.Join(holder.Persist(ctx, &memo{ID: 1}), holder.Flush(ctx)))

		write := func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &memo{ID: 2}) }
		wantErr(t, db.try(hasty, write), pctx.ErrRetryable)
		wantErr(t, db.try(hasty, func(ctx context.Context, m *pctx.Manager) error { return errOf(pctx.Find[memo](ctx, m, 1)) }), pctx.ErrRetryable)
		must(t, holder.Commit(ctx))
		must(t, db.try(f, write))
	})
}

func TestReadersDoNotWaitForAWriter(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, writer := db.begin(f)
		find[member](ctx, t, writer, 1).Age = 99
		must(t, writer.Flush(ctx))
		db.run(f, func(ctx context.Context, m *pctx.Manager) { equal(t, "age", find[member](ctx, t, m, 1).Age, 30) })
	})
}

func TestConcurrentFlushesLockInOneOrder(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		type other memo
		f := db.factory(pctx.Entity[memo]{}, pctx.Entity[other]{DynamicUpdate: true})
		const rows = 6
		for id := range int64(rows) {
			db.seed(f, &memo{ID: id + 1}, &other{ID: id + 1})
		}
		together(t, 6, func(worker int) error {
			random := rand.New(rand.NewPCG(1, uint64(worker)))
			for round := range 15 {
				err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
					for _, n := range random.Perm(2 * rows)[:1+random.IntN(2*rows)] {
						var e *memo
						var err error
						if n < rows {
							e, err = pctx.Find[memo](ctx, m, n+1)
						} else {
							o, otherErr := pctx.Find[other](ctx, m, n+1-rows)
							e, err = (*memo)(o), otherErr
						}
						if err != nil {
							return err
						}
						e.Body = fmt.Sprint(worker, "-", round)
					}
					return nil
				})
				if err != nil {
					return err
				}
			}
			return nil
		})
	})
}

func TestConcurrentDeadlockIsRetryableAndCannotBeIgnored(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.skipOn(onSQLite, "SQLite has one writer, so no deadlock")
		var locked sync.WaitGroup
		locked.Add(2)
		var results [2]error
		together(t, 2, func(i int) error {
			results[i] = db.try(f, func(ctx context.Context, m *pctx.Manager) error {
				edit := func(id int) error {
					return errors.Join(editMember(f, int64(id), func(e *member) { e.Name = fmt.Sprint(i) })(ctx), m.Flush(ctx))
				}
				err := edit(1 + i)
				second, findErr := pctx.Find[member](ctx, m, 2-i)
				locked.Done()
				locked.Wait()
				if err != nil || findErr != nil {
					return errors.Join(err, findErr)
				}
				second.Name = fmt.Sprint(i)
				_ = m.Flush(ctx)
				_ = m.Persist(ctx, &memo{ID: int64(i + 1)})
				return nil
			})
			return nil
		})
		winner := 0
		if results[0] != nil {
			winner = 1
		}
		must(t, results[winner])
		wantErr(t, results[1-winner], pctx.ErrRetryable)
		db.wantRows(`SELECT DISTINCT name FROM "member"`, fmt.Sprint(winner))
		db.wantRows(`SELECT id FROM memo`, fmt.Sprint(winner+1))
	})
}

func TestConcurrentCancellationEndsAWaitForALock(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		holderCtx, holder := db.begin(f)
		find[member](holderCtx, t, holder, 1).Age = 31
		must(t, holder.Flush(holderCtx))

		ctx, m := db.begin(f)
		find[member](ctx, t, m, 1).Age = 99
		ctx, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
		defer cancel()
		wantErr(t, m.Flush(ctx), context.DeadlineExceeded)
		must(t, errors.Join(m.Rollback(), holder.Rollback()))
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[member](ctx, t, m, 1).Name = "next" })
		db.wantRows(memberRows, "1|next|30|2", "2|bob|40|1")
	})
}
