package integration

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func changeLines(changes []pctx.Change) (lines []string) {
	for _, c := range changes {
		line := fmt.Sprint(c.Op, " ", c.Entity, " ", c.Key)
		for _, f := range c.Fields {
			line += fmt.Sprintf(" %s:%v>%v", f.Field, f.Old, f.New)
		}
		lines = append(lines, line)
	}
	return lines
}

func TestEachHookRunsOnceAndItsChangesAreWritten(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var calls []string
		hook := func(name string, age int) func(context.Context, *member) error {
			return func(_ context.Context, e *member) error {
				calls, e.Age = append(calls, fmt.Sprint(name, e.ID)), e.Age+age
				return nil
			}
		}
		wantCalls := func(want ...string) {
			t.Helper()
			equal(t, "calls", calls, want)
			calls = nil
		}
		f := db.factory(pctx.Entity[member]{
			BeforeInsert: hook("insert", 10), BeforeUpdate: hook("update", 100), BeforeDelete: hook("delete", 0), AfterLoad: hook("load", 0),
		})
		members := repo.MustNew[member, int64](f)
		db.seed(f, &member{ID: 1, Age: -1}, &member{ID: 2}, &member{ID: 3}) // the hook makes the first valid
		wantCalls("insert1", "insert2", "insert3")
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			first := find[member](ctx, t, m, 1)
			all := got(members.FindAll(ctx)).ok(t)
			must(t, m.Refresh(ctx, first))
			wantCalls("load1", "load2", "load3", "load1")
			first.Name = "new"
			brief := &member{ID: 4}
			must(t, errors.Join(m.Remove(ctx, all[1]), m.Persist(ctx, brief), m.Remove(ctx, brief), m.Flush(ctx)))
		})
		wantCalls("update1", "delete2")
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			got(members.Where(memberAgeField.Eq(10)).Update(ctx, memberAgeField.Set(11))).is(t, 1)
			streamAll(ctx, t, members.Query())
		})
		wantCalls("load1", "load3")
		db.wantRows(`SELECT age FROM "member" ORDER BY id`, "109", "11")
	})
}

func TestAHookMayUseTheManager(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var f *pctx.Factory
		f = db.factory(pctx.Entity[ticket]{}, pctx.Entity[memo]{BeforeUpdate: func(ctx context.Context, e *memo) error {
			return repo.MustNew[ticket, int64](f).Persist(ctx, &ticket{Code: e.Body})
		}}, pctx.Entity[member]{BeforeInsert: func(ctx context.Context, e *member) error {
			m, members := got(f.From(ctx)).ok(t), repo.MustNew[member, int64](f)
			find[memo](ctx, t, m, 1).Body += e.Name
			got(members.Count(ctx)).is(t, 0)
			wantErr(t, m.Flush(ctx), pctx.ErrUsage, "hook")
			wantErr(t, m.Commit(ctx), pctx.ErrUsage, "hook")
			got(members.Query().AllRows().Delete(ctx)).fails(t, pctx.ErrUsage, "hook")
			equal(t, "contained", m.Contains(e), true)
			return m.AfterCommit(func(context.Context, []pctx.Change) { e.Name = "heard" })
		}})
		db.seed(f, &memo{ID: 1})
		ann := &member{ID: 1, Name: "ann"}
		db.seed(f, ann, &member{ID: 2, Name: "bob"})
		db.wantRows(`SELECT body, code FROM memo, ticket`, "annbob|annbob")
		equal(t, "name", ann.Name, "heard")
	})
}

func TestAFailingHookWritesNothing(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var f *pctx.Factory
		f = db.factory(pctx.Entity[memo]{
			BeforeInsert: func(ctx context.Context, e *memo) error {
				switch e.Body {
				case "fail":
					return errGiveUp
				case "panic":
					panic("boom")
				case "breed":
					return repo.MustNew[memo, int64](f).Persist(ctx, &memo{ID: e.ID + 1, Body: e.Body})
				}
				return nil
			},
			AfterLoad: func(context.Context, *memo) error { return errGiveUp },
		})
		insert := func(body string) error {
			return db.try(f, func(ctx context.Context, m *pctx.Manager) error {
				return errors.Join(m.Persist(ctx, &memo{ID: 1}), m.Flush(ctx), m.Persist(ctx, &memo{ID: 2, Body: body}))
			})
		}
		wantErr(t, insert("fail"), errGiveUp, "insert", "memo 2")
		wantErr(t, insert("breed"), pctx.ErrUsage, "rounds")
		func() {
			defer func() { equal(t, "panic", recover(), any("boom")) }()
			_ = insert("panic")
		}()
		db.wantRows(`SELECT id FROM memo`)

		must(t, insert(""))
		ctx, m := db.begin(f)
		for range 2 { // the half-made entity must not be kept
			got(pctx.Find[memo](ctx, m, 1)).fails(t, errGiveUp, "AfterLoad")
		}
	})
}

func TestAfterCommitSeesWhatChanged(t *testing.T) {
	type login struct {
		ID       int64            `db:"id,pk,auto"`
		Password string           `db:"password,secret"`
		Hint     *string          `db:"hint"`
		Owner    pctx.Ref[member] `db:"owner_id"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var heard [][]string
		f := db.factoryWith(pctx.Config{AfterCommit: func(_ context.Context, changes []pctx.Change) { heard = append(heard, changeLines(changes)) }},
			pctx.Entity[member]{}, pctx.Entity[login]{})
		ann := &member{ID: 1, Name: "ann"}
		db.seed(f, ann, &login{Password: "hunter2", Owner: pctx.RefTo(ann)})
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[member](ctx, t, m, 1) })
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			e, l := find[member](ctx, t, m, 1), find[login](ctx, t, m, 1)
			e.Name = "bea"
			must(t, m.Flush(ctx))
			wantErr(t, m.Savepoint(ctx, func(ctx context.Context) error {
				e.Name = "undone"
				return errors.Join(m.Flush(ctx), errGiveUp)
			}), errGiveUp)
			m.Detach(e)
			must(t, m.Remove(ctx, l))
			got(repo.MustNew[member, int64](f).Query().AllRows().Update(ctx, memberAgeField.Set(1))).is(t, 1)
			m.Clear()
		})
		equal(t, "changes", heard, [][]string{{
			"insert member 1 ID:<nil>>1 Name:<nil>>ann Age:<nil>>0 Version:<nil>>1",
			"insert login 1 ID:<nil>>1 Password:<nil>><nil> Hint:<nil>><nil> Owner:<nil>>1",
		}, {
			"update member 1 Name:ann>bea Version:1>2",
			"delete login 1 ID:1><nil> Password:<nil>><nil> Hint:<nil>><nil> Owner:1><nil>",
			"update member <nil>",
		}})
	})
}

func TestCallbacksFollowTheOutcome(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var log strings.Builder
		f := db.factoryWith(pctx.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))}, pctx.Entity[memo]{})
		memos := repo.MustNew[memo, int64](f)
		note := func(ctx context.Context, body string) {
			must(t, f.Run(ctx, func(ctx context.Context) error {
				return memos.Persist(ctx, &memo{ID: got(memos.Count(ctx)).ok(t) + 1, Body: body})
			}))
		}
		work := func(outcome error) error {
			return db.try(f, func(ctx context.Context, m *pctx.Manager) error {
				return errors.Join(outcome, m.Persist(ctx, &memo{ID: 1, Body: "work"}),
					m.AfterCommit(func(context.Context, []pctx.Change) { panic("boom") }),
					m.AfterCommit(func(ctx context.Context, _ []pctx.Change) { note(ctx, "committed") }),
					m.AfterRollback(func(ctx context.Context) { note(ctx, "rolled back") }))
			})
		}
		must(t, work(nil))
		wantErr(t, work(errGiveUp), errGiveUp)
		wantErr(t, work(nil), pctx.ErrDuplicate)
		db.wantRows(`SELECT body FROM memo ORDER BY id`, "work", "committed", "rolled back", "rolled back")
		equal(t, "panics logged", strings.Count(log.String(), "panic=boom"), 1)
	})
}

func TestPendingListsChangesAndSendsNothing(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		ann := got(c.actors.Where(actorName.Eq("ann")).One(ctx)).ok(t)
		echo, east := find[film](ctx, t, m, 5), find[studio](ctx, t, m, 3)
		db.sent.Reset()
		echo.Year = 2011
		echo.Cast.Add(ann)
		must(t, errors.Join(m.Remove(ctx, east), m.Persist(ctx, &actor{Name: "cyd"})))
		wantText(t, strings.Join(changeLines(got(m.Pending()).ok(t)), "\n")+"\n", "update film 5 Year:2010>2011\n",
			fmt.Sprintf("Cast:[]>[%d]\n", ann.ID), "delete studio 3 ", "insert actor <nil> ")
		db.wantSent(counts{})
		must(t, m.Commit(ctx))
		equal(t, "pending after the commit", len(got(m.Pending()).ok(t)), 0)
	})
}

func TestOnBeginRunsOnceBeforeAnyStatement(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		manyMembers(db, 1)
		calls, failure := 0, error(nil)
		f := db.mapOnly(pctx.Config{OnBegin: func(ctx context.Context, tx pctx.SQL) error {
			calls++
			return errors.Join(errOf(tx.ExecContext(ctx, "SELECT 1")), failure)
		}}, pctx.Entity[member]{})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[member](ctx, t, m, 1).Age = 2
			equal(t, "calls by the first read", calls, 1)
		})
		equal(t, "calls", calls, 1)
		failure = errGiveUp
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			got(pctx.Find[member](ctx, m, 1)).fails(t, errGiveUp)
			got(pctx.Find[member](ctx, m, 1)).fails(t, errGiveUp)
			return nil
		}), errGiveUp)
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &member{ID: 2}) }), errGiveUp)
		db.wantRows(`SELECT id, age FROM "member"`, "1|2")
	})
}

func TestOnBeginDrivesRowLevelSecurity(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		if !db.is(onPostgres) {
			t.Skip("only PostgreSQL has row-level security")
		}
		db.seed(db.factory(pctx.Entity[memo]{}), &memo{ID: 1, Body: "acme"}, &memo{ID: 2, Body: "zeta"})
		role := "tenant_" + strings.ReplaceAll(uuid.NewString(), "-", "") // policies do not bind a superuser
		db.exec(`CREATE ROLE ` + role)
		defer db.exec(`DROP ROLE ` + role)
		db.exec(`GRANT ALL ON memo TO ` + role)
		defer db.exec(`DROP OWNED BY ` + role)
		db.exec(`ALTER TABLE memo ENABLE ROW LEVEL SECURITY`)
		db.exec(`CREATE POLICY own ON memo USING (body = current_setting('app.tenant'))`)
		db.DB().SetMaxOpenConns(1)
		f := db.mapOnly(pctx.Config{OnBegin: func(ctx context.Context, tx pctx.SQL) error {
			tenant, _ := currentFirm(ctx)
			return errOf(tx.ExecContext(ctx, "SELECT set_config('role', $1, true), set_config('app.tenant', $2, true)", role, tenant))
		}}, pctx.Entity[memo]{})
		memos := repo.MustNew[memo, int64](f)

		for tenant, want := range map[string][]int64{"acme": {1}, "zeta": {2}, "": nil} {
			m := f.Open()
			ctx := m.Context(asFirm(db.ctx, tenant))
			must(t, m.Begin(pctx.TxOptions{}))
			wantKeys(ctx, t, memos, memos.Query(), want...)
			must(t, m.Commit(ctx))
			wantKeys(ctx, t, memos, memos.Query(), want...) // as a view does
			must(t, m.Close())
		}
		acme := asFirm(db.ctx, "acme")
		wantText(t, fmt.Sprint(f.Run(acme, func(ctx context.Context) error { return memos.Persist(ctx, &memo{ID: 3, Body: "zeta"}) })), "row-level security")
		must(t, f.Run(acme, func(ctx context.Context) error { return errOf(memos.Query().AllRows().Delete(ctx)) }))
		// The tenant is known only further in than the commit, which is the first that the database hears.
		must(t, f.Run(db.ctx, func(ctx context.Context) error { return memos.Persist(asFirm(ctx, "acme"), &memo{ID: 4, Body: "acme"}) }))
		got(textRows(db.ctx, db.DB(), `SELECT id FROM memo ORDER BY id`)).is(t, []string{"2", "4"}) // no setting has stayed on the connection
	})
}
