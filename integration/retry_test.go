package integration

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
)

func TestTheVictimOfADeadlockRunsAgain(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onSQLite, "its writers queue for one lock, so they cannot deadlock")
		f, members := manyMembers(db, 2)
		var runs atomic.Int32
		var bothHoldOne sync.WaitGroup
		bothHoldOne.Add(2)
		inParallel(t, 2, func(i int) error {
			meet := sync.OnceFunc(func() { bothHoldOne.Done(); bothHoldOne.Wait() })
			return f.RunWith(db.ctx, pctx.RunOptions{Retry: pctx.Retry{Attempts: 5}}, func(ctx context.Context) error {
				runs.Add(1)
				for _, id := range []int{1 + i, 2 - i} {
					e, err := members.LockByID(ctx, int64(id), pctx.ForUpdate)
					if meet(); err != nil {
						return errGiveUp // the cause must be found all the same
					}
					e.Age += 10
				}
				return nil
			})
		})
		if runs.Load() < 3 {
			t.Errorf("%d runs, so there was no deadlock", runs.Load())
		}
		db.wantRows(`SELECT age FROM "member" ORDER BY id`, "21", "22")
	})
}

func TestOnlyWhatCouldSucceedIsRetried(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 1)
		conflictOnce := func(ctx context.Context, run int) error {
			got(members.FindByID(ctx, 1)).ok(t).Age++
			if run == 1 {
				db.exec(`UPDATE "member" SET version = version + 1`)
			}
			return nil
		}
		always := func(err error) func(context.Context, int) error {
			return func(ctx context.Context, _ int) error { return errors.Join(err, members.Persist(ctx, &member{ID: 2})) }
		}
		for name, test := range map[string]struct {
			stale bool
			work  func(ctx context.Context, run int) error
			runs  int
			err   error
		}{
			"Retryable":       {false, always(pctx.ErrRetryable), 3, pctx.ErrRetryable},
			"Other":           {true, always(errGiveUp), 1, errGiveUp},
			"UnknownCommit":   {true, always(errors.Join(pctx.ErrRetryable, pctx.ErrCommitUnknown)), 1, pctx.ErrCommitUnknown},
			"Stale":           {false, conflictOnce, 1, pctx.ErrStale},
			"StaleIfAskedFor": {true, conflictOnce, 2, nil},
			"CallersVersion": {true, func(ctx context.Context, _ int) error {
				return errOf(members.Merge(ctx, &member{ID: 1, Version: 99}))
			}, 1, pctx.ErrVersionMismatch},
		} {
			runs := 0
			err := f.RunWith(db.ctx, pctx.RunOptions{Retry: pctx.Retry{Attempts: 3, Stale: test.stale}}, func(ctx context.Context) error {
				runs++
				return test.work(ctx, runs)
			})
			if runs != test.runs || !errors.Is(err, test.err) {
				t.Errorf("%s: %d runs and %v, want %d and %v", name, runs, err, test.runs, test.err)
			}
		}
		db.wantRows(`SELECT id, age FROM "member"`, "1|2")

		ctx, cancel := context.WithCancel(db.ctx)
		defer cancel()
		wantErr(t, f.RunWith(ctx, pctx.RunOptions{Retry: pctx.Retry{Attempts: 2, Backoff: time.Hour, MaxBackoff: time.Hour}}, func(context.Context) error {
			cancel()
			return pctx.ErrRetryable
		}), context.Canceled)
	})
}

func TestAnIndependentUnitEndsOnItsOwn(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 1)
		independent := pctx.RunOptions{Independent: true}
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			find[member](ctx, t, m, 1).Name = "outer"
			must(t, f.RunWith(ctx, independent, func(ctx context.Context) error {
				return members.Persist(ctx, &member{ID: 2, Name: got(members.FindByID(ctx, 1)).ok(t).Name})
			}))
			return errGiveUp
		}), errGiveUp)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[member](ctx, t, m, 1).Name = "kept"
			wantErr(t, f.RunWith(ctx, independent, func(ctx context.Context) error { return members.Persist(ctx, &member{ID: 2}) }), pctx.ErrDuplicate)
		})
		db.wantRows(`SELECT name FROM "member" ORDER BY id`, "kept", "m")

		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			got(members.LockByID(ctx, 1, pctx.ForUpdate)).ok(t)
			err := f.RunWith(ctx, independent, func(ctx context.Context) error { return members.Persist(ctx, &member{ID: 3}) })
			if db.is(onSQLite) {
				wantErr(t, err, pctx.ErrUsage, "one writer")
			} else {
				must(t, err)
			}
		})
	})
}
