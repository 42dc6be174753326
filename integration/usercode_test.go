package integration

import (
	"context"
	"database/sql/driver"
	"errors"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
)

// touchy panics on one value when it is written and on another when it is read.
type touchy string

func (v touchy) Value() (driver.Value, error) {
	if v == "write" {
		panic("touchy")
	}
	return string(v), nil
}

func (v *touchy) Scan(src any) error {
	if *v = touchy(src.(string)); *v == "read" {
		panic("touchy")
	}
	return nil
}

type observerFunc func(pctx.Event)

func (fn observerFunc) Observe(_ context.Context, e pctx.Event) { fn(e) }

func TestAPanicInTheUsersCodeRollsBackAndLeaksNothing(t *testing.T) {
	type row = boxed[touchy]
	eachDatabase(t, func(t *testing.T, db *testDB) {
		armed := false
		f := db.factoryWith(pctx.Config{Observers: []pctx.Observer{observerFunc(func(e pctx.Event) {
			if armed && e.Kind == pctx.EventStatement {
				armed = false
				panic("touchy")
			}
		})}}, pctx.Entity[row]{Table: "box"}, pctx.Entity[memo]{})
		db.exec(`INSERT INTO box (id, v, version) VALUES (1, 'read', 1)`)
		db.DB().SetMaxOpenConns(1)
		for name, work := range map[string]func(ctx context.Context, m *pctx.Manager) error{
			"Scan":  func(ctx context.Context, m *pctx.Manager) error { return errOf(pctx.Find[row](ctx, m, 1)) },
			"Value": func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &row{ID: 2, V: "write"}) },
			"Observer": func(ctx context.Context, m *pctx.Manager) error {
				armed = true
				return errOf(pctx.Find[row](ctx, m, 9))
			},
		} {
			for _, inTransaction := range []bool{false, true} {
				t.Run(name, func(t *testing.T) {
					db := db.in(t)
					func() {
						defer func() { equal[any](t, "panic", recover(), "touchy") }()
						_ = db.try(f, func(ctx context.Context, m *pctx.Manager) error {
							if must(t, m.Persist(ctx, &memo{ID: 1})); inTransaction {
								must(t, m.Flush(ctx))
							}
							return work(ctx, m)
						})
					}()
					db.wantInUse(0)
					db.seed(f, &memo{ID: 2})
					db.wantRows(`SELECT id FROM memo`, "2")
					db.exec(`DELETE FROM memo`)
				})
			}
		}
	})
}

func TestACancelledReadNeverLeavesHalfACommit(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		endless := db.pick(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000000) SELECT count(*) FROM n`,
			`SELECT pg_sleep(5)`, `SELECT sleep(5)`)
		err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			must(t, m.Persist(ctx, &memo{ID: 1}))
			q, err := m.SQL(ctx)
			must(t, err)
			brief, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
			defer cancel()
			wantErr(t, q.QueryRowxContext(brief, endless).Scan(new(any)), context.DeadlineExceeded)
			_ = m.Persist(ctx, &memo{ID: 2})
			return nil
		})
		if err == nil {
			db.wantRows(`SELECT id FROM memo ORDER BY id`, "1", "2")
		} else {
			db.wantRows(`SELECT id FROM memo`)
			equal(t, "outcome unknown", errors.Is(err, pctx.ErrCommitUnknown), false)
		}
	})
}

func TestWorkThatOutlivesItsUnitMustAskForAnIndependentOne(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		var later context.Context
		db.run(f, func(ctx context.Context, _ *pctx.Manager) { later = context.WithoutCancel(ctx) })
		birthday := editMember(f, 1, func(e *member) { e.Age++ })
		wantErr(t, f.Run(later, birthday), pctx.ErrClosed, "Independent")
		must(t, f.RunWith(later, pctx.RunOptions{Independent: true}, birthday))
		db.wantRows(`SELECT age FROM "member" WHERE id = 1`, "31")
	})
}
