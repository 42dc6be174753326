package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/bench/internal/peer"
)

// openDatabase follows the main suite: PostgreSQL takes part when STEWARD_DATABASES names it, and then must be had.
func openDatabase(t testing.TB, postgres bool) *database {
	t.Helper()
	selected := strings.Split(strings.ReplaceAll(os.Getenv("STEWARD_DATABASES"), " ", ""), ",")
	if postgres && !slices.Contains(selected, "postgres") {
		t.Skip("needs postgres in STEWARD_DATABASES")
	}
	var dbs databases
	t.Cleanup(func() { must(t, dbs.close()) })
	db, err := dbs.open(t.Context(), postgres)
	must(t, err)
	return db
}

func openPeer(t testing.TB, l peer.Library, cfg peer.Config) peer.Peer {
	t.Helper()
	if missingEnt(l) {
		t.Skip("needs ent's client: run go generate ./... and test with -tags ent")
	}
	p, err := l.Open(t.Context(), cfg)
	must(t, err)
	t.Cleanup(func() { must(t, p.Close()) })
	return p
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var kinds = []struct {
	name     string
	postgres bool
}{{"sqlite", false}, {"postgres", true}}

func TestEveryLibraryLeavesTheRightRows(t *testing.T) {
	for _, kind := range kinds {
		t.Run(kind.name, func(t *testing.T) {
			db := openDatabase(t, kind.postgres)
			for _, l := range runnable(peer.All, kind.postgres) {
				t.Run(l.Name, func(t *testing.T) {
					p := openPeer(t, l, db.cfg)
					for _, w := range workloads {
						if w.alone && l.Role != peer.Subject {
							continue
						}
						if err := w.run(t.Context(), p, db.fixture); err != nil {
							t.Errorf("%s: %v", w.name, err)
						}
					}
					must(t, db.settle(t.Context()))
				})
			}
		})
	}
}

// On SQLite a peer's transaction locks out the second writer, so only PostgreSQL can show this.
func TestEveryLibraryRefusesAStaleWriteWhole(t *testing.T) {
	db := openDatabase(t, true)
	cart := peer.Cart{1, 2, 3, 4, 5}
	cfg := db.cfg
	cfg.Meanwhile = func() {
		if err := db.exec(t.Context(), `UPDATE items SET version = version + 1 WHERE id = 3`); err != nil {
			t.Error(err)
		}
		db.items[2].Version++
	}
	for _, l := range peer.All {
		t.Run(l.Name, func(t *testing.T) {
			p := openPeer(t, l, cfg)
			_, checkoutErr := p.Checkout(t.Context(), cart)
			for name, err := range map[string]error{
				"Checkout": checkoutErr, "Restock": p.Restock(t.Context(), 3), "Reprice": p.Reprice(t.Context(), many),
			} {
				if err == nil {
					t.Errorf("%s succeeded", name)
				}
			}
			must(t, db.verify(t.Context()))
		})
	}
}

func TestVerificationNoticesAWrongRow(t *testing.T) {
	for _, damage := range []string{
		`UPDATE items SET version = version + 1 WHERE id = 9999`,
		`UPDATE items SET name = 'other' WHERE id = (SELECT max(id) FROM items)`,
		`UPDATE orders SET total = total + 1 WHERE id = (SELECT max(id) FROM orders)`,
		`UPDATE lines SET order_id = 1 WHERE id = (SELECT max(id) FROM lines)`,
		`DELETE FROM lines WHERE id = (SELECT max(id) FROM lines)`,
	} {
		db := openDatabase(t, false)
		p := openPeer(t, peer.All[0], db.cfg)
		must(t, checkout(t.Context(), p, db.fixture))
		must(t, insert(t.Context(), p, db.fixture))
		must(t, db.verify(t.Context()))
		must(t, db.exec(t.Context(), damage))
		if db.verify(t.Context()) == nil {
			t.Errorf("not noticed: %s", damage)
		}
	}
}

func TestCheckingACleanEntityAllocatesNothingAndTrackingIsSmall(t *testing.T) {
	got, err := measureTracking(t.Context(), openDatabase(t, false), 3)
	must(t, err)
	if allocs := got.check.allocs.median(); allocs >= 10 {
		t.Errorf("a flush of %d clean entities allocates %.0f times", seededItems, allocs)
	}
	const slack = 150 // bytes beyond the entity's own size
	if limit := itemSize + slack; got.bytes <= 0 || got.bytes > limit {
		t.Errorf("tracking takes %.0f bytes per entity, want at most %.0f", got.bytes, limit)
	}
}

func TestGrowthAndHTTPLeaveTheRightRows(t *testing.T) {
	for _, kind := range kinds {
		t.Run(kind.name, func(t *testing.T) {
			db := openDatabase(t, kind.postgres)
			_, err := measureGrowth(t.Context(), db, 1, 1100)
			must(t, err)
			if kind.postgres {
				_, err = measureHTTP(t.Context(), db, 1, 100*time.Millisecond)
				must(t, err)
			}
			must(t, db.verify(t.Context()))
		})
	}
}

// BenchmarkSteward runs each workload with Steward alone, for use with -cpuprofile and -memprofile.
func BenchmarkSteward(b *testing.B) {
	for _, kind := range kinds {
		b.Run(kind.name, func(b *testing.B) {
			db := openDatabase(b, kind.postgres)
			p := openPeer(b, peer.All[0], db.cfg)
			for _, w := range workloads {
				b.Run(w.name, func(b *testing.B) {
					b.ReportAllocs()
					ctx := b.Context()
					for b.Loop() {
						if err := w.run(ctx, p, db.fixture); err != nil {
							b.Fatal(err)
						}
					}
					// Tidied without verifying, which would fill the profile with sqlx.
					must(b, db.tidy(ctx))
				})
			}
		})
	}
}

func BenchmarkCleanFlush(b *testing.B) {
	db := openDatabase(b, false)
	s := openPeer(b, peer.All[0], db.cfg).(*peer.Steward)
	for _, n := range []int64{many, seededItems} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.ReportAllocs()
			must(b, s.Factory.Run(b.Context(), func(ctx context.Context) error {
				m, err := s.Factory.From(ctx)
				must(b, err)
				_, err = s.First(ctx, n)
				for err == nil && b.Loop() {
					err = m.Flush(ctx)
				}
				return err
			}))
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(n), "ns/entity")
		})
	}
}
