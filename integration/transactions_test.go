package integration

import (
	"context"
	"database/sql"
	"errors"
	"runtime"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestWritingNeedsATransactionAndReadingDoesNot(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		m := f.Open()
		defer m.Close()
		ctx := m.Context(db.ctx)
		ann := find[member](ctx, t, m, 1)
		ann.Age++
		must(t, errOf(repo.MustNew[member, int64](f).FindAll(ctx)))
		for _, err := range []error{
			m.Persist(ctx, &member{ID: 3}), m.Remove(ctx, ann), errOf(pctx.Merge(ctx, m, &member{ID: 3})),
			m.Flush(ctx), m.Commit(ctx), errOf(m.SQL(ctx)),
		} {
			wantErr(t, err, pctx.ErrNoTransaction)
		}
		db.wantSent(counts{Select: 2})
	})
}

func TestAnEmptyUnitOfWorkSendsNothing(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, m.Flush(ctx)) })
		_, m := db.beginWith(f, pctx.TxOptions{Isolation: sql.LevelSerializable})
		must(t, m.Rollback())
		db.sent.WantTrips(t, 0)
	})
}

func TestAConnectionIsHeldOnlyFromTheFirstWrite(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		ann := find[member](ctx, t, m, 1)
		must(t, errOf(repo.MustNew[member, int64](f).FindAll(ctx)))
		ann.Age++
		db.wantInUse(0)
		must(t, m.Flush(ctx))
		db.wantInUse(1)
		must(t, m.Commit(ctx))
		db.wantInUse(0)
	})
}

func TestStricterIsolationReadsOneSnapshot(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.beginWith(f, pctx.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
		db.wantInUse(0)
		find[member](ctx, t, m, 1)
		db.wantInUse(1)
		db.exec(`UPDATE "member" SET age = 41 WHERE id = 2`)
		equal(t, "age in the snapshot", find[member](ctx, t, m, 2).Age, 40)
		must(t, m.Commit(ctx))
	})
}

func TestReadCommittedIsTheDefaultEvenAfterAWrite(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.skipOn(onSQLite, "nobody else can write while a SQLite transaction does")
		db.DB().SetMaxOpenConns(1)
		ctx, m := db.beginWith(f, pctx.TxOptions{Isolation: sql.LevelSerializable, ReadOnly: true})
		find[member](ctx, t, m, 1)
		must(t, m.Commit(ctx))

		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, errors.Join(m.Persist(ctx, &memo{ID: 1}), m.Flush(ctx)))
			find[member](ctx, t, m, 1)
			db.exec(`UPDATE "member" SET age = 41 WHERE id = 2`)
			equal(t, "age", find[member](ctx, t, m, 2).Age, 41)
		})
	})
}

func TestAReadOnlyUnitWritesNothing(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.DB().SetMaxOpenConns(1)
		ctx, m := db.beginWith(f, pctx.TxOptions{ReadOnly: true})
		ann := find[member](ctx, t, m, 1)
		wantErr(t, m.Persist(ctx, &member{ID: 3}), pctx.ErrReadOnly)
		wantErr(t, m.Remove(ctx, ann), pctx.ErrReadOnly)
		wantErr(t, errOf(pctx.Merge(ctx, m, &member{ID: 1, Version: 1})), pctx.ErrReadOnly)
		q, err := m.SQL(ctx)
		must(t, err)
		wantErr(t, errOf(q.ExecContext(ctx, db.native(`DELETE FROM "member"`))), pctx.ErrReadOnly)
		must(t, m.Rollback())
		db.wantMembersUnchanged()

		db.seed(f, &memo{ID: 1}) // on the same connection
	})
}

func TestAFailedFlushDoomsTheTransaction(t *testing.T) {
	failures := map[string]struct {
		cause func(db *testDB, ann *member) any
		want  error
	}{
		"duplicate": {func(*testDB, *member) any { return &member{ID: 2} }, pctx.ErrDuplicate},
		"invalid":   {func(*testDB, *member) any { return &member{ID: 3, Age: -1} }, pctx.ErrInvalid},
		"stale": {func(db *testDB, ann *member) any {
			db.exec(`UPDATE "member" SET version = version + 1 WHERE id = 1`)
			ann.Age++
			return &member{ID: 3}
		}, pctx.ErrStale},
	}
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		for name, failure := range failures {
			t.Run(name, func(t *testing.T) {
				db := db.in(t)
				ctx, m := db.begin(f)
				culprit := failure.cause(db, find[member](ctx, t, m, 1))
				must(t, errors.Join(m.Persist(ctx, &memo{ID: 1}), m.Persist(ctx, culprit)))
				wantErr(t, m.Flush(ctx), failure.want)
				wantErr(t, m.Err(), failure.want)

				db.sent.Reset()
				m.Clear()
				_ = m.Persist(ctx, &memo{ID: 2})
				for _, err := range []error{m.Flush(ctx), errOf(pctx.Find[memo](ctx, m, 9)), errOf(m.SQL(ctx)), m.Commit(ctx)} {
					wantErr(t, err, pctx.ErrRollbackOnly)
					wantErr(t, err, failure.want)
				}
				db.wantSent(counts{})
				db.wantInUse(0)
				db.wantRows(`SELECT id FROM memo`)

				must(t, m.Begin(pctx.TxOptions{}))
				must(t, errors.Join(m.Persist(ctx, &ticket{Code: name}), m.Commit(ctx)))
			})
		}
	})
}

func TestAFlushBeforeAQueryDoomsTheTransactionToo(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			must(t, errors.Join(m.Persist(ctx, &memo{ID: 1}), m.Flush(ctx), m.Persist(ctx, &member{ID: 1})))
			wantErr(t, errOf(repo.MustNew[member, int64](f).Count(ctx)), pctx.ErrDuplicate)
			return nil
		}), pctx.ErrDuplicate)
		db.wantRows(`SELECT id FROM memo`)
	})
}

func TestRunRollsBackOnAnErrorAPanicOrAnExit(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		refused := errors.New("refused")
		flushThen := func(end func() error) error {
			return db.try(f, func(ctx context.Context, m *pctx.Manager) error {
				if err := errors.Join(m.Persist(ctx, &member{ID: 3}), m.Flush(ctx)); err != nil {
					t.Error(err)
				}
				return end()
			})
		}
		wantErr(t, flushThen(func() error { return refused }), refused)
		func() {
			defer func() { equal[any](t, "panic", recover(), refused) }()
			_ = flushThen(func() error { panic(refused) })
		}()
		exited := make(chan struct{})
		go func() {
			defer close(exited)
			_ = flushThen(func() error { runtime.Goexit(); return nil })
		}()
		<-exited
		db.wantInUse(0)
		db.wantMembersUnchanged()
	})
}

func TestRunJoinsTheUnitInItsContext(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		var leaked context.Context
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			leaked = ctx
			must(t, f.Run(ctx, editMember(f, 1, func(e *member) { e.Age++ })))
			equal(t, "the inner change", find[member](ctx, t, m, 1).Age, 31)
			db.wantMembersUnchanged()
		})
		db.wantRows(memberRows, "1|ann|31|2", "2|bob|40|1")
		wantErr(t, errOf(repo.MustNew[member, int64](f).FindByID(leaked, 1)), pctx.ErrClosed)
	})
}

func TestAJoinedRunThatFailsDoomsTheOuterOne(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		refused := errors.New("refused")
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			wantErr(t, f.Run(ctx, func(ctx context.Context) error {
				find[member](ctx, t, m, 1).Age++
				return refused
			}), refused)
			return nil
		}), pctx.ErrRollbackOnly)
		db.wantMembersUnchanged()
	})
}

func TestAnIndependentRunOutlivesTheOuterRollback(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		find[member](ctx, t, m, 1).Age++
		must(t, f.RunWith(ctx, pctx.RunOptions{Independent: true}, editMember(f, 2, func(e *member) { e.Age++ })))
		must(t, m.Rollback())
		db.wantRows(memberRows, "1|ann|30|1", "2|bob|41|2")
	})
}

func TestEachFactoryFindsItsOwnManager(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		other := db.mapOnly(pctx.Config{}, pctx.Entity[member]{})
		wantErr(t, errOf(f.From(db.ctx)), pctx.ErrNoManager)
		wantErr(t, errOf(repo.MustNew[member, int64](f).FindByID(db.ctx, 1)), pctx.ErrNoManager)
		db.run(f, func(ctx context.Context, outer *pctx.Manager) {
			wantErr(t, errOf(other.From(ctx)), pctx.ErrNoManager)
			must(t, other.Run(ctx, func(ctx context.Context) error {
				mine, err := f.From(ctx)
				theirs, otherErr := other.From(ctx)
				if mine != outer || theirs == outer {
					t.Error("the factories' Managers are mixed up")
				}
				return errors.Join(err, otherErr)
			}))
		})
	})
}

func TestACancelledContextRollsBack(t *testing.T) {
	for name, flushed := range map[string]bool{"with nothing sent": false, "after a flush": true} {
		t.Run(name, func(t *testing.T) {
			withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
				ctx, cancel := context.WithCancel(db.ctx)
				defer cancel()
				err := f.Run(ctx, func(ctx context.Context) error {
					m, err := f.From(ctx)
					must(t, err)
					find[member](ctx, t, m, 1).Age++
					if flushed {
						must(t, m.Flush(ctx))
					}
					cancel()
					return nil
				})
				wantErr(t, err, context.Canceled)
				equal(t, "outcome unknown", errors.Is(err, pctx.ErrCommitUnknown), false)
				db.wantInUse(0)
				db.wantMembersUnchanged()
			})
		})
	}
}

func TestATransactionOutlivesTheContextOfOneCall(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			brief, cancel := context.WithCancel(ctx)
			must(t, errors.Join(m.Persist(brief, &memo{ID: 1}), m.Flush(brief)))
			cancel()
			must(t, m.Persist(ctx, &memo{ID: 2}))
		})
		db.wantRows(`SELECT id FROM memo ORDER BY id`, "1", "2")
	})
}

func TestCancellingDuringTheCommitDoesNotInterruptIt(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		if !db.is(onPostgres) {
			t.Skip("only PostgreSQL can be made to pause inside COMMIT")
		}
		db.exec(`CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END'`)
		db.exec(`CREATE CONSTRAINT TRIGGER pause AFTER INSERT ON memo INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION pause()`)
		gate, err := db.outside.BeginTx(db.ctx, nil)
		must(t, err)
		defer gate.Rollback()
		must(t, errOf(gate.Exec(`SELECT pg_advisory_xact_lock(1)`)))

		ctx, m := db.begin(f)
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		must(t, m.Persist(ctx, &memo{ID: 1}))
		result := make(chan error)
		go func() { result <- m.Commit(ctx) }()
		db.awaitBlocked()
		cancel()
		db.awaitBlocked()
		must(t, gate.Rollback())
		must(t, <-result)
		db.wantRows(`SELECT id FROM memo`, "1")
	})
}

func TestRawSQLSharesTheTransaction(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		for _, commit := range []bool{false, true} {
			ctx, m := db.begin(f)
			find[member](ctx, t, m, 1).Age = 31
			q, err := m.SQL(ctx)
			must(t, err)
			var seen member
			must(t, sqlx.GetContext(ctx, q, &seen, db.native(`SELECT * FROM "member" WHERE id = ?`), 1))
			equal(t, "row read by sqlx", seen, member{1, "ann", 31, 2})
			must(t, errOf(sqlx.NamedExecContext(ctx, q, `INSERT INTO memo (id, body) VALUES (:id, :body)`, memo{1, "raw"})))
			must(t, errOf(q.ExecContext(ctx, q.Rebind(`UPDATE memo SET body = ?`), "rebound")))
			equal(t, "row read by the Manager", find[memo](ctx, t, m, 1).Body, "rebound")
			db.wantRows(`SELECT body FROM memo`)
			if commit {
				must(t, m.Commit(ctx))
			} else {
				must(t, m.Rollback())
			}

			if _, err := q.ExecContext(ctx, `DELETE FROM memo`); err == nil {
				t.Error("the handle ran a statement after its transaction ended")
			}
			if err := q.QueryRowxContext(ctx, `SELECT 1`).Scan(new(int)); err == nil {
				t.Error("the handle ran a query after its transaction ended")
			}
		}
		db.wantRows(`SELECT body FROM memo`, "rebound")
	})
}

func TestAFailedRawStatementNeverLeavesHalfACommit(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			must(t, m.Persist(ctx, &memo{ID: 1}))
			q, err := m.SQL(ctx)
			must(t, err)
			wantErr(t, errOf(q.ExecContext(ctx, `INSERT INTO memo (id, body) VALUES (1, '')`)), pctx.ErrDuplicate)
			return nil
		})
		equal(t, "the row is committed", len(db.rows(`SELECT id FROM memo`)) == 1, err == nil)
	})
}

func TestAnErrorThatOnlyScanSawIsNotReportedAsACommit(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			must(t, m.Persist(ctx, &memo{ID: 1}))
			q, err := m.SQL(ctx)
			must(t, err)
			_ = sqlx.SelectContext(ctx, q, new([]float64), db.native(`SELECT 1 / (id - 2) FROM "member" ORDER BY id`))
			return nil
		})
		equal(t, "the row is committed", len(db.rows(`SELECT id FROM memo`)) == 1, err == nil)
	})
}

func TestRowsLeftOpenNeitherHangTheEndNorSpoilThePool(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.DB().SetMaxOpenConns(1)
		err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			q, err := m.SQL(ctx)
			must(t, err)
			rows, err := q.QueryContext(ctx, db.native(`SELECT id FROM "member"`))
			must(t, err)
			rows.Next()
			return m.Persist(ctx, &memo{ID: 1})
		})
		must(t, db.ctx.Err())
		equal(t, "the row is committed", len(db.rows(`SELECT id FROM memo`)) == 1, err == nil)
		db.seed(f, &memo{ID: 2})
	})
}
