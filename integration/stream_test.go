package integration

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

// countedMembers has the database make members 1 to n, where n is at most a million.
func countedMembers(t testing.TB, kind testserver.Kind, n int) *repo.Repository[member, int64] {
	database := kind.Open(t, kind.DSN(t))
	f := got(pctx.NewFactory(database, pctx.Config{}, pctx.Entity[member]{Table: "members"})).ok(t)
	must(t, f.CreateSchema(t.Context()))
	got(database.DB().ExecContext(t.Context(), fmt.Sprintf(`INSERT INTO members (id, name, age, version)
		WITH RECURSIVE c (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM c WHERE i < 999)
		SELECT a.i * 1000 + b.i + 1, 'a name of about thirty letters', b.i, 1 FROM c a, c b WHERE a.i < %d`, n/1000))).ok(t)
	return repo.MustNew[member, int64](f)
}

// streamMembers returns the largest live heap among twenty samples.
func streamMembers(t testing.TB, members *repo.Repository[member, int64], n int) (peak uint64) {
	must(t, members.Factory().Run(t.Context(), func(ctx context.Context) error {
		seen := 0
		for e, err := range members.Query().Stream(ctx) {
			if seen++; err != nil || e.ID != int64(seen) {
				t.Fatalf("row %d is %+v, %v", seen, e, err)
			}
			if seen%(n/20) == 0 {
				peak = max(peak, liveHeap())
			}
		}
		equal(t, "rows", seen, n)
		return nil
	}))
	return peak
}

func TestAStreamRetainsNoRows(t *testing.T) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
		const n, allowed = 60_000, 5 << 20 // under 90 bytes a row, which is less than a managed member takes
		members := countedMembers(t, kind, n)
		before := liveHeap()
		if peak := streamMembers(t, members, n); peak > before+allowed {
			t.Errorf("the live heap grew by %d bytes", peak-before)
		}
	})
}

func BenchmarkStreamAMillionRows(b *testing.B) {
	for _, kind := range testserver.Selected(b) {
		b.Run(string(kind), func(b *testing.B) {
			const n = 1_000_000
			members, peak := countedMembers(b, kind, n), uint64(0)
			for b.Loop() {
				peak = max(peak, streamMembers(b, members, n))
			}
			if b.ReportMetric(float64(peak)/1e6, "peak-live-MB"); peak >= 32e6 {
				b.Errorf("the live heap reached %d bytes", peak)
			}
		})
	}
}

// BenchmarkManagerOfSize times n look-ups by key, and one query, in a Manager that holds n entities.
func BenchmarkManagerOfSize(b *testing.B) {
	for _, n := range []int{1000, 10_000} {
		members := countedMembers(b, testserver.SQLite, n)
		run := func(name string, all repo.Query[member], work func(ctx context.Context) error) {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				must(b, members.Factory().Run(b.Context(), func(ctx context.Context) error {
					_, err := all.All(ctx)
					for err == nil && b.Loop() {
						err = work(ctx)
					}
					return err
				}))
			})
		}
		run("LookUps", members.Query(), func(ctx context.Context) (err error) {
			for id := 1; id <= n && err == nil; id++ {
				_, err = members.FindByID(ctx, int64(id))
			}
			return err
		})
		query := func(ctx context.Context) error { return errOf(members.Where(memberAgeField.Eq(0)).Exists(ctx)) }
		run("QueryTracked", members.Query(), query)
		run("QueryReadOnly", members.Query().ReadOnly(), query)
	}
}

func TestAStreamKeepsOrderLimitAndOffsetAcrossChunks(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 1500)
		ctx, _ := db.begin(f)
		byAge := members.Query().OrderBy(memberAgeField.Desc())
		for _, q := range []repo.Query[member]{byAge, byAge.Offset(100), byAge.Limit(256), byAge.Limit(257), byAge.Offset(3).Limit(1400), byAge.Limit(0)} {
			wantKeys(ctx, t, members, q, keysIn(members, streamAll(ctx, t, q))...)
		}
	})
}

func TestAStreamLeavesAPoolOfOneToItsLoop(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		c := emptyCinema(db)
		var rows []any
		for id := range int64(300) {
			s := &studio{ID: id + 1, Name: "old"}
			rows = append(rows, s, &film{ID: id + 1, Released: newYear(2000), Studio: pctx.RefTo(s)})
		}
		db.seed(c.f, rows...)
		db.DB().SetMaxOpenConns(1)
		db.run(c.f, func(ctx context.Context, m *pctx.Manager) {
			var first *film
			var firstStudio *studio
			for f, err := range c.films.Query().Stream(ctx) {
				must(t, err)
				s := targetOf(ctx, t, &f.Studio)
				if equal(t, "studio", s.ID, f.ID); first == nil {
					first, firstStudio = f, s
				}
				f.Title = "unseen"
			}
			db.wantSent(counts{Select: 4})
			if m.Contains(first) || m.Contains(firstStudio) {
				t.Error("the Manager has kept a streamed entity")
			}
			got(first.Cast.All(ctx)).fails(t, pctx.ErrDetached)

			for f, err := range c.films.Query().Preload(filmStudio).Stream(ctx) {
				if must(t, err); f.ID%100 == 0 {
					got(c.films.FindByID(ctx, f.ID)).ok(t).Title = "changed"
					got(c.studios.Where(studioID.Eq(f.ID)).One(ctx)).ok(t).Name = "new"
				}
			}
		})
		db.wantRows(`SELECT id, title FROM film WHERE title <> '' ORDER BY id`, "100|changed", "200|changed", "300|changed")
		db.wantRows(`SELECT id FROM studio WHERE name = 'new' ORDER BY id`, "100", "200", "300")
	})
}

func TestAStreamEndsCleanly(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 600)
		ctx, m := db.begin(f)
		tracked, rows := find[member](ctx, t, m, 1), members.Query().Stream(ctx)
		db.sent.Reset()
		for range 2 {
			var seen []*member
			for e, err := range rows {
				must(t, err)
				if seen = append(seen, e); len(seen) == 2 {
					break
				}
			}
			if seen[0] != tracked || !m.Contains(tracked) || m.Contains(seen[1]) {
				t.Error("a break must detach what the stream brought in, and only that")
			}
			db.wantSent(counts{Select: 1})
			db.wantInUse(0)
		}

		short, cancel := context.WithCancel(ctx)
		defer cancel()
		var errs []error
		for _, err := range members.Query().Stream(short) {
			if cancel(); err != nil {
				errs = append(errs, err)
			}
		}
		for _, err := range members.Query().Lock(pctx.ForUpdate).Stream(ctx) {
			errs = append(errs, err)
		}
		if len(errs) != 2 {
			t.Fatalf("errors = %v, want one from each stream", errs)
		}
		wantErr(t, errs[0], context.Canceled)
		wantErr(t, errs[1], pctx.ErrUsage, "lock")
	})
}

func TestAStreamsLoopMayDeleteFlushAndClear(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 600)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for e, err := range members.Query().Stream(ctx) {
				if must(t, err); e.ID%2 == 0 {
					must(t, members.Delete(ctx, e))
				} else {
					got(members.FindByID(ctx, e.ID)).ok(t).Name = "kept"
				}
				if e.ID%250 == 0 {
					must(t, m.Flush(ctx))
					m.Clear()
				}
			}
		})
		db.wantRows(`SELECT name, count(*) FROM "member" GROUP BY name`, "kept|300")
	})
}

func TestNewEntitiesMayReferToStreamedOnes(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		echo := find[film](ctx, t, m, 5)
		for s, err := range c.studios.Query().Stream(ctx) {
			must(t, err)
			must(t, m.Savepoint(ctx, func(ctx context.Context) error {
				return m.Persist(ctx, &film{ID: 10 + s.ID, Released: newYear(2000), Studio: pctx.RefTo(s)})
			}))
			wantErr(t, m.Savepoint(ctx, func(context.Context) error { return errGiveUp }), errGiveUp)
			equal(t, "the new film is among the studio's", slices.Contains(keysIn(c.films, itemsOf(ctx, t, &s.Films)), 10+s.ID), true)
			echo.Studio.Set(s)
		}
		for a, err := range c.actors.Query().Stream(ctx) {
			must(t, err)
			echo.Cast.Add(a)
		}
		if targetOf(ctx, t, &echo.Studio) != find[studio](ctx, t, m, 3) {
			t.Error("a managed entity leads to a second instance of a row")
		}
		must(t, m.Commit(ctx))
		db.wantRows(`SELECT id, studio_id FROM film WHERE id >= 5 ORDER BY id`, "5|3", "11|1", "12|2", "13|3")
		db.wantRows(`SELECT count(*) FROM film_cast WHERE film_id = 5`, "2")
	})
}
