package main

import (
	"context"
	"errors"
	"reflect"
	"runtime"
	"time"

	"github.com/steward/steward/bench/internal/peer"
)

var itemSize = float64(reflect.TypeFor[peer.Item]().Size())

// tracking is what it costs to manage one unchanged Item.
type tracking struct {
	check    cell    // a flush that finds nothing to write
	baseline cell    // Go's == between the same structs and copies of them
	bytes    float64 // live heap beyond that of the same rows loaded by sqlx
}

func measureTracking(ctx context.Context, db *database, rounds int) (t tracking, err error) {
	s, err := peer.OpenSteward(db.cfg)
	if err != nil {
		return t, err
	}
	defer s.Close()
	if _, err := s.Load(ctx, seededItems); err != nil { // so that the connection and its buffers exist already
		return t, err
	}

	var plain []*peer.Item
	empty := liveHeap()
	if err := db.db.SelectContext(ctx, &plain, `SELECT * FROM items`); err != nil {
		return t, err
	}
	untracked := liveHeap() - empty

	err = s.Factory.Run(ctx, func(ctx context.Context) error {
		m, err := s.Factory.From(ctx)
		if err != nil {
			return err
		}
		empty := liveHeap()
		items, err := s.First(ctx, seededItems)
		if err != nil {
			return err
		}
		t.bytes = (liveHeap() - empty - untracked) / seededItems

		copies := make([]peer.Item, len(items))
		for i, it := range items {
			copies[i] = *it
		}
		for range rounds {
			err := errors.Join(
				t.check.sample(5*time.Millisecond, func() error { return m.Flush(ctx) }),
				t.baseline.sample(5*time.Millisecond, func() error { return unchanged(items, copies) }))
			if err != nil {
				return err
			}
		}
		return nil
	})
	runtime.KeepAlive(plain)
	if err != nil {
		return t, err
	}
	return t, db.verify(ctx)
}

func unchanged(items []*peer.Item, copies []peer.Item) error {
	for i, it := range items {
		if *it != copies[i] {
			return errors.New("a flush changed a clean entity")
		}
	}
	return nil
}

// liveHeap collects twice, because a sync.Pool keeps its contents through one collection.
func liveHeap() float64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
