package integration

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
)

// observed runs a unit of work on members 1 and 2, and returns its error.
func observed(db *testDB, hear func(pctx.Event), work func(ctx context.Context, m *pctx.Manager)) error {
	f := db.factory(pctx.Entity[member]{})
	db.seed(f, &member{ID: 1, Name: "ann"}, &member{ID: 2, Name: "bob"})
	ctx := pctx.WithObserver(db.ctx, observerFunc(hear))
	return f.Run(ctx, func(ctx context.Context) error {
		m, err := f.From(ctx)
		must(db.t, err)
		work(ctx, m)
		return nil
	})
}

func TestAnObserverHearsTheLifeCycleInOrder(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var heard []string
		must(t, observed(db, func(e pctx.Event) {
			if e.Kind == pctx.EventStatement {
				return
			}
			if e.Key == nil {
				e.Key = ""
			}
			heard = append(heard, strings.Join(strings.Fields(fmt.Sprintln(e.Kind, e.Entity, e.Key, e.Cause)), " "))
		}, func(ctx context.Context, m *pctx.Manager) {
			ann := find[member](ctx, t, m, 1)
			must(t, m.Persist(ctx, &member{ID: 3}))
			must(t, m.Flush(ctx))
			must(t, m.Flush(ctx))
			must(t, m.Refresh(ctx, ann))
			must(t, errOf(pctx.Merge(ctx, m, &member{ID: 1, Name: "bea", Version: 1})))
			m.Detach(ann)
			m.Clear()
			must(t, m.Remove(ctx, find[member](ctx, t, m, 2)))
		}))
		equal(t, "events", heard, []string{
			"begin", "acquire", "release", "load member find member", "persist member 3", "acquire", "flush flush",
			"refresh member 1", "merge member 1", "detach member 1", "clear", "load member find member", "remove member 2",
			"flush commit", "release", "commit", "close",
		})
	})
}

func TestEveryStatementFallsWithinTheTimeAConnectionWasHeld(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var statements []pctx.Event
		releases := 0
		must(t, observed(db, func(e pctx.Event) {
			switch e.Kind {
			case pctx.EventStatement:
				statements = append(statements, e)
			case pctx.EventRelease:
				for _, s := range statements {
					if s.Duration <= 0 || s.Start.Before(e.Start) || s.Start.Add(s.Duration).After(e.Start.Add(e.Duration)) {
						t.Errorf("%s ran for %v from %v, and the connection was held for %v from %v", s.SQL, s.Duration, s.Start, e.Duration, e.Start)
					}
				}
				statements, releases = nil, releases+1
			}
		}, func(ctx context.Context, m *pctx.Manager) {
			find[member](ctx, t, m, 1).Age++
			must(t, m.Flush(ctx))
			find[member](ctx, t, m, 2).Age++
		}))
		equal(t, "releases", releases, 2)
		equal(t, "statements with no connection", len(statements), 0)
	})
}

func TestEntitiesAreShownBeforeTheyAreMadeCleanOrDetached(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var seen []string
		err := observed(db, func(e pctx.Event) {
			if slices.Contains([]pctx.EventKind{pctx.EventFlush, pctx.EventRollback, pctx.EventClose}, e.Kind) {
				states, total := e.Entities(2)
				line := fmt.Sprint(e.Kind, " ", e.Err != nil, " ", total)
				for _, s := range states {
					line += fmt.Sprint("; ", s.Key, " ", s.State, " ", s.Fields)
				}
				seen = append(seen, line)
			}
		}, func(ctx context.Context, m *pctx.Manager) {
			ann := find[member](ctx, t, m, 1)
			ann.Name = "bea"
			must(t, m.Remove(ctx, find[member](ctx, t, m, 2)))
			must(t, m.Persist(ctx, &member{ID: 3}))
			must(t, m.Flush(ctx))
			ann.Age = -1
		})
		wantErr(t, err, pctx.ErrInvalid)
		equal(t, "identity maps", seen, []string{
			"flush false 3; 1 managed [{Name ann bea false}]; 2 removed []",
			"flush true 2; 1 managed [{Age 0 -1 false}]; 3 managed []",
			"rollback true 2; 1 managed [{Age 0 -1 false}]; 3 managed []",
			"close false 0",
		})
	})
}

// observedWorkload returns a unit of work that loads a member, changes it and commits.
func observedWorkload(t testing.TB, cfg pctx.Config) func() {
	db, ctx := pctxtest.SQLite(t), context.Background()
	f := pctxtest.Factory(t, db, cfg, pctx.Entity[member]{})
	db.DB().MustExec("INSERT INTO member (id, name, age, version) VALUES (1, 'ann', 1000, 1000)")
	return func() {
		must(t, f.Run(ctx, func(ctx context.Context) error {
			m, err := f.From(ctx)
			find[member](ctx, t, m, 1).Age++
			return err
		}))
	}
}

var idleObserver = pctx.Config{Observers: []pctx.Observer{observerFunc(func(pctx.Event) {})}}

// allocationsForObservers returns how many allocations so far were made by, or on behalf of, the code that builds events.
func allocationsForObservers() (n int64) {
	runtime.GC()
	runtime.GC() // the profile lags by up to two collections
	size, _ := runtime.MemProfile(nil, true)
	records := make([]runtime.MemProfileRecord, size+1000)
	size, _ = runtime.MemProfile(records, true)
	for _, record := range records[:size] {
		for frames, more := runtime.CallersFrames(record.Stack()), true; more; {
			var frame runtime.Frame
			if frame, more = frames.Next(); strings.HasSuffix(frame.File, "/pctx/observe.go") || strings.HasSuffix(frame.File, "/pctx/log.go") {
				n += record.AllocObjects
				break
			}
		}
	}
	return n
}

func TestObservingAllocatesNothingWhenUnused(t *testing.T) {
	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	cost := func(cfg pctx.Config) int64 {
		work := observedWorkload(t, cfg)
		runtime.MemProfileRate = 1
		before := allocationsForObservers()
		for range 10 {
			work()
		}
		return allocationsForObservers() - before
	}
	equal(t, "allocations with no observer", cost(pctx.Config{}), 0)
	equal(t, "allocations with a logger above debug level", cost(pctx.Config{Logger: slog.New(slog.DiscardHandler)}), 0)
	if cost(idleObserver) == 0 {
		t.Error("none was seen with an observer either, so the test is looking in the wrong place")
	}
}

func BenchmarkObserver(b *testing.B) {
	for i, cfg := range []pctx.Config{{}, idleObserver} {
		b.Run([]string{"none", "idle"}[i], func(b *testing.B) {
			work := observedWorkload(b, cfg)
			b.ReportAllocs()
			for b.Loop() {
				work()
			}
		})
	}
}
