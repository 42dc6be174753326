package main

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/steward/steward/bench/internal/peer"
)

// growth is the cost of one unit of work at two sizes, the second ten times the first.
type growth struct {
	title       string
	time, bytes [2]samples
}

// measureGrowth inserts, loads and changes n entities and then ten times as many, each step a unit of work.
func measureGrowth(ctx context.Context, db *database, rounds, n int) ([]growth, error) {
	s, err := peer.OpenSteward(db.cfg)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	name := "SQLite"
	if db.postgres {
		name = "PostgreSQL"
	}
	all := []growth{{title: name + ": insert"}, {title: name + ": load"}, {title: name + ": load and change"}}
	for range rounds {
		for size, n := range []int{n, 10 * n} {
			if err := growOnce(ctx, s, db.fixture, n, func(step int, unit func() error) error {
				return all[step].sample(size, unit)
			}); err != nil {
				return nil, err
			}
		}
	}
	return all, nil
}

func growOnce(ctx context.Context, s *peer.Steward, f *fixture, n int, timed func(step int, unit func() error) error) error {
	items := newItems(n)
	if err := timed(0, func() error { return s.Insert(ctx, items) }); err != nil {
		return err
	}
	f.added(items)
	if err := f.verify(ctx); err != nil {
		return err
	}
	// The seeded rows come first, then as many new ones as make n.
	model, err := f.everyItem(ctx)
	if err != nil {
		return err
	}
	last := model[n-1].ID
	var digest peer.Digest
	if err := timed(1, func() (err error) { digest, err = s.Load(ctx, last); return err }); err != nil {
		return err
	}
	if want := peer.DigestOf(model[:n]); digest != want {
		return fmt.Errorf("loaded rows with digest %d, want %d", digest, want)
	}
	if err := timed(2, func() error { return s.Reprice(ctx, last) }); err != nil {
		return err
	}
	repriced(model[:n])
	if err := holds(ctx, f.db, `SELECT * FROM items ORDER BY id`, model); err != nil {
		return err
	}
	f.items = slices.Clone(model[:seededItems])
	return f.tidy(ctx)
}

func (g *growth) sample(size int, unit func() error) error {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	start := time.Now()
	err := unit()
	g.time[size] = append(g.time[size], float64(time.Since(start)))
	runtime.ReadMemStats(&after)
	g.bytes[size] = append(g.bytes[size], float64(after.TotalAlloc-before.TotalAlloc))
	return err
}

func fold(sizes [2]samples) float64 { return sizes[1].median() / sizes[0].median() }
