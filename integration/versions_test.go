package integration

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
)

func TestAVersionStartsAtOneAndRisesWithEachUpdate(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		e := &member{ID: 3}
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, m.Persist(ctx, e))
			for want := range int64(3) {
				e.Age++
				must(t, m.Flush(ctx))
				must(t, m.Flush(ctx))
				equal(t, "version", e.Version, want+1)
			}
			e.Age++
		})
		equal(t, "version after the commit", e.Version, 4)
		db.wantRows(`SELECT version FROM "member" WHERE id = 3`, "4")
	})
}

func TestARowThatChangesBetweenLoadAndFlushIsStale(t *testing.T) {
	outside := map[string]string{
		"updated": `UPDATE "member" SET age = 77, version = version + 1 WHERE id = 2`,
		"deleted": `DELETE FROM "member" WHERE id = 2`,
	}
	writes := map[string]func(ctx context.Context, m *pctx.Manager, ann, bob *member) error{
		"update": func(_ context.Context, _ *pctx.Manager, _, bob *member) error { bob.Age++; return nil },
		"delete": func(ctx context.Context, m *pctx.Manager, _, bob *member) error { return m.Remove(ctx, bob) },
		"one update of several": func(ctx context.Context, m *pctx.Manager, ann, bob *member) error {
			ann.Age++
			bob.Age++
			return m.Persist(ctx, &member{ID: 3})
		},
		"one delete of several": func(ctx context.Context, m *pctx.Manager, ann, bob *member) error {
			return errors.Join(m.Remove(ctx, ann), m.Remove(ctx, bob))
		},
		"replacement": func(ctx context.Context, m *pctx.Manager, _, bob *member) error {
			return errors.Join(m.Remove(ctx, bob), m.Persist(ctx, &member{ID: 2}))
		},
		"explicit flush": func(ctx context.Context, m *pctx.Manager, ann, bob *member) error {
			ann.Age++
			bob.Age++
			return m.Flush(ctx)
		},
	}
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		for how, statement := range outside {
			for name, write := range writes {
				t.Run(how+" then "+name, func(t *testing.T) {
					db := db.in(t)
					db.exec(`DELETE FROM "member"`)
					db.seed(f, &member{ID: 1}, &member{ID: 2})
					var before []string
					err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
						ann, bob := find[member](ctx, t, m, 1), find[member](ctx, t, m, 2)
						db.exec(statement)
						before = db.rows(memberRows)
						return write(ctx, m, ann, bob)
					})
					wantErr(t, err, pctx.ErrStale, "member 2")
					equal(t, "blames the caller's version", errors.Is(err, pctx.ErrVersionMismatch), false)
					db.wantRows(memberRows, before...)
				})
			}
		}
	})
}

func TestAnUntouchedEntityIsNeverStale(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[member](ctx, t, m, 1)
			find[member](ctx, t, m, 2).Age++
			db.exec(`DELETE FROM "member" WHERE id = 1`)
		})
		db.wantRows(memberRows, "2|bob|41|2")
	})
}

func TestAnUnversionedUpdateNeedsItsRowButNotAChangeInIt(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.seed(f, &memo{ID: 1}, &memo{ID: 2})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[memo](ctx, t, m, 1).Body = "same"
			db.exec(`UPDATE memo SET body = 'same'`)
		})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[memo](ctx, t, m, 1).Body = "both"
			find[memo](ctx, t, m, 2).Body = "both"
			db.exec(`UPDATE memo SET body = 'both'`)
		})
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			find[memo](ctx, t, m, 1).Body = "lost"
			db.exec(`DELETE FROM memo WHERE id = 1`)
			return nil
		}), pctx.ErrStale, "memo 1")
		db.wantRows(`SELECT id, body FROM memo`, "2|both")
	})
}

func TestAVersionAssignedByHandCannotOverwriteANewerRow(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.exec(`UPDATE "member" SET version = 5 WHERE id = 1`)
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			ann := find[member](ctx, t, m, 1)
			ann.Name, ann.Version = "from an old form", 4
			return nil
		}), pctx.ErrStale, "member 1")
		db.wantRows(memberRows, "1|ann|30|5", "2|bob|40|1")
	})
}

func TestAVersionThatOutgrowsItsTypeIsRefusedWithTheCure(t *testing.T) {
	type counter struct {
		ID      int64 `db:"id,pk"`
		N       int   `db:"n"`
		Version int16 `db:"version,version"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[counter]{})
		db.exec(`INSERT INTO counter (id, n, version) VALUES (1, 0, 32766)`)
		increment := func(ctx context.Context, m *pctx.Manager) error { find[counter](ctx, t, m, 1).N++; return nil }
		must(t, db.try(f, increment))
		wantErr(t, db.try(f, increment), pctx.ErrUsage, "counter 1", "int64")
		db.wantRows(`SELECT n, version FROM counter`, "1|32767")
	})
}

func TestConcurrentIncrementsAreNeverLost(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		const writers, each = 8, 10
		retry := pctx.RunOptions{Retry: pctx.Retry{Attempts: writers * each, Stale: true, Backoff: time.Millisecond, MaxBackoff: 20 * time.Millisecond}}
		var wg sync.WaitGroup
		for range writers {
			wg.Go(func() {
				for range each {
					if err := f.RunWith(db.ctx, retry, editMember(f, 1, func(e *member) { e.Age++ })); err != nil {
						t.Error(err)
					}
				}
			})
		}
		wg.Wait()
		db.wantRows(memberRows, "1|ann|110|81", "2|bob|40|1")
	})
}

// editMember is a unit of work that may run outside the test's goroutine.
func editMember(f *pctx.Factory, id int64, edit func(*member)) func(context.Context) error {
	return func(ctx context.Context) error {
		m, err := f.From(ctx)
		if err != nil {
			return err
		}
		e, err := pctx.Find[member](ctx, m, id)
		if err == nil {
			edit(e)
		}
		return err
	}
}

type stamped struct {
	ID        int64     `db:"id,pk"`
	Title     string    `db:"title"`
	Owner     string    `db:"owner"`
	CreatedAt time.Time `db:"created_at,created"`
	UpdatedAt time.Time `db:"updated_at,updated"`
}

func TestTheFlushSetsStamps(t *testing.T) {
	for name, dynamic := range map[string]bool{"all columns": false, "changed columns": true} {
		t.Run(name, func(t *testing.T) {
			eachDatabase(t, func(t *testing.T, db *testDB) {
				now := time.Date(2030, 1, 2, 3, 4, 5, 999_999_999, time.FixedZone("+0545", 345*60))
				f := db.factoryWith(pctx.Config{Now: func() time.Time { return now }}, pctx.Entity[stamped]{DynamicUpdate: dynamic})
				created := now.Truncate(time.Microsecond).UTC()
				e := &stamped{ID: 1}
				step := func(want stamped, edit func(*stamped)) {
					t.Helper()
					equal(t, "entity", *e, want)
					now = now.Add(time.Hour)
					db.run(f, func(ctx context.Context, m *pctx.Manager) {
						e = find[stamped](ctx, t, m, 1)
						equal(t, "row", *e, want)
						edit(e)
					})
				}
				db.seed(f, e)
				step(stamped{1, "", "", created, created}, func(*stamped) {})
				step(stamped{1, "", "", created, created}, func(e *stamped) { e.Title = "edited" })
				step(stamped{1, "edited", "", created, created.Add(2 * time.Hour)}, func(*stamped) {})
			})
		})
	}
}
