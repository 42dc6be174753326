package integration

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestALockRefreshesACleanEntityAndFlushesAnEditedOne(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 1)
		for name, lock := range map[string]func(context.Context, *pctx.Manager, *member) error{
			"Manager": func(ctx context.Context, m *pctx.Manager, e *member) error { return m.Lock(ctx, e, pctx.ForUpdate) },
			"ByID": func(ctx context.Context, _ *pctx.Manager, e *member) error {
				return errOf(members.LockByID(ctx, e.ID, pctx.ForShare))
			},
			"Query": func(ctx context.Context, _ *pctx.Manager, _ *member) error {
				return errOf(members.Query().Lock(pctx.ForUpdate).Page(ctx, 1, 1))
			},
		} {
			t.Run(name, func(t *testing.T) {
				db := db.in(t)
				db.run(f, func(ctx context.Context, m *pctx.Manager) {
					e := find[member](ctx, t, m, 1)
					db.exec(`UPDATE "member" SET age = 50, version = version + 1`)
					must(t, lock(ctx, m, e))
					m.SetFlushMode(pctx.FlushCommit)
					e.Age++
					must(t, lock(ctx, m, e))
					equal(t, "age", e.Age, 51)
				})
				wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
					e := find[member](ctx, t, m, 1)
					e.Age = 99
					db.exec(`UPDATE "member" SET version = version + 1`)
					return lock(ctx, m, e)
				}), pctx.ErrStale)
				db.wantRows(`SELECT age FROM "member"`, "51")
			})
		}
	})
}

func TestLockModesExcludeWhatTheyShould(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 3)
		attempt := func(id int64, mode pctx.LockMode) error {
			return f.Run(db.ctx, func(ctx context.Context) error { return errOf(members.LockByID(ctx, id, mode|pctx.NoWait)) })
		}
		for _, held := range []pctx.LockMode{pctx.ForUpdate, pctx.ForShare} {
			ctx, holder := db.begin(f)
			got(members.LockByID(ctx, 1, held)).ok(t)
			wantErr(t, attempt(1, pctx.ForUpdate), pctx.ErrLocked)
			wantErr(t, attempt(1, pctx.ForUpdate), pctx.ErrRetryable)
			if held == pctx.ForUpdate || db.is(onSQLite) {
				wantErr(t, attempt(1, pctx.ForShare), pctx.ErrLocked)
			} else {
				must(t, attempt(1, pctx.ForShare))
			}
			if !db.is(onSQLite) { // whose one lock is on every row
				must(t, attempt(2, pctx.ForUpdate))
				db.run(f, func(ctx context.Context, m *pctx.Manager) {
					wantKeys(ctx, t, members, members.Query().Lock(pctx.ForUpdate|pctx.SkipLocked), 2, 3)
					wantErr(t, m.Lock(ctx, find[member](ctx, t, m, 1), pctx.ForUpdate|pctx.SkipLocked), pctx.ErrLocked)
				})
			}
			must(t, holder.Commit(ctx))
			must(t, attempt(1, pctx.ForUpdate))
		}
	})
}

func TestLockingARowThatIsNotThereSaysSo(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 1)
		ctx, m := db.begin(f)
		e := find[member](ctx, t, m, 1)
		db.exec(`DELETE FROM "member"`)
		wantErr(t, m.Lock(ctx, e, pctx.ForUpdate), pctx.ErrStale)
		wantErr(t, m.Lock(ctx, &member{ID: 1}, pctx.ForUpdate), pctx.ErrNotManaged)
		got(members.LockByID(ctx, 2, pctx.ForUpdate)).fails(t, pctx.ErrNotFound)
		must(t, m.Commit(ctx))
		got(members.LockByID(ctx, 1, pctx.ForUpdate)).fails(t, pctx.ErrNoTransaction)
	})
}

// inParallel runs work on n goroutines and fails the test with their errors.
func inParallel(t *testing.T, n int, work func(i int) error) {
	t.Helper()
	var wg sync.WaitGroup
	errs := make([]error, n)
	for i := range n {
		wg.Go(func() { errs[i] = work(i) })
	}
	wg.Wait()
	must(t, errors.Join(errs...))
}

func TestLockedIncrementsWaitAndAreNeverLost(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 1)
		inParallel(t, 12, func(int) error {
			return f.Run(db.ctx, func(ctx context.Context) error {
				e, err := members.LockByID(ctx, 1, pctx.ForUpdate)
				if err == nil {
					e.Age++
				}
				return err
			})
		})
		db.wantRows(`SELECT age, version FROM "member"`, "13|13")
	})
}

func TestEightWorkersDoAThousandJobsOnceEach(t *testing.T) {
	type job struct { // no version, which would hide a lock that does not hold
		ID   int64 `db:"id,pk"`
		Done bool  `db:"done"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, rows := db.factory(pctx.Entity[job]{}), make([]any, 1000)
		for i := range rows {
			rows[i] = &job{ID: int64(i + 1)}
		}
		db.seed(f, rows...)
		next := repo.MustNew[job, int64](f).Where(repo.Field(func(j *job) *bool { return &j.Done }).Eq(false)).Limit(5).Lock(pctx.ForUpdate | pctx.SkipLocked)
		var taken [8][]int64
		inParallel(t, len(taken), func(worker int) (err error) {
			for more := true; more && err == nil; {
				err = f.Run(db.ctx, func(ctx context.Context) error {
					jobs, err := next.All(ctx)
					for _, j := range jobs {
						j.Done, taken[worker] = true, append(taken[worker], j.ID)
					}
					more = len(jobs) > 0
					return err
				})
			}
			return err
		})
		total, distinct := 0, map[int64]bool{}
		for _, ids := range taken {
			for _, id := range ids {
				total, distinct[id] = total+1, true
			}
		}
		equal(t, "jobs taken, and different ones", []int{total, len(distinct)}, []int{1000, 1000})
		db.wantRows(`SELECT done, count(*) FROM job GROUP BY done`, "1|1000")
	})
}

func TestIsolationDecidesWhatASecondQuerySees(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 1)
		for level, grows := range map[sql.IsolationLevel]int64{sql.LevelReadCommitted: 1, sql.LevelRepeatableRead: 0} {
			ctx, m := db.beginWith(f, pctx.TxOptions{Isolation: level, ReadOnly: true})
			before := got(members.Count(ctx)).ok(t)
			db.seed(f, &member{ID: before + 1})
			got(members.Count(ctx)).is(t, before+grows)
			must(t, m.Commit(ctx))
		}
	})
}

func TestSerializableUnitsCannotSkewAWrite(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 0)
		opts := pctx.RunOptions{TxOptions: pctx.TxOptions{Isolation: sql.LevelSerializable}, Retry: pctx.Retry{Attempts: 50}}
		inParallel(t, 4, func(i int) error {
			return f.RunWith(db.ctx, opts, func(ctx context.Context) error {
				if n, err := members.Count(ctx); err != nil || n > 0 {
					return err
				}
				time.Sleep(20 * time.Millisecond) // for the others to count too
				return members.Persist(ctx, &member{ID: int64(i + 1)})
			})
		})
		db.wantRows(`SELECT count(*) FROM "member"`, "1")
	})
}
