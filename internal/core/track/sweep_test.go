package track_test

import (
	"errors"
	"testing"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/testing/testunit"
)

func TestSweep(t *testing.T) {
	for _, c := range []struct {
		name            string
		edit            func(*world)
		marked, pending string // what the sweep newly marks, and what is due after it
	}{
		{"nothing", func(*world) {}, "", ""},
		{"an orphan", func(w *world) { w.order1.Lines.Remove(w.line1) }, "Line 1", "delete Line 1;"},
		{"an orphan by its reference", func(w *world) { w.line1.Order.Set(nil) }, "Line 1", "delete Line 1;"},
		{"an orphan by assignment", func(w *world) { w.line1.Order = testunit.Ref[order]{} }, "Line 1", "delete Line 1;"},
		{"orphans by Replace", func(w *world) { w.order1.Lines.Replace(w.line2) }, "Line 1 Line 3", "delete Line 1; delete Line 3;"},
		{"no orphans option", func(w *world) { w.team1.Players.Remove(w.player1) }, "", "update Player 1;"},
		{"a move in two steps", func(w *world) { w.order1.Lines.Remove(w.line1); w.order2.Lines.Add(w.line1) }, "", "update Line 1;"},
		{"removed by name", func(w *world) { w.Remove(w.line1) }, "", "delete Line 1;"},
		{"no cascade", func(w *world) { w.Remove(w.team1) }, "", "delete Team 1;"},
		{"children go with their owner", func(w *world) { w.Remove(w.order1) }, "", "delete Order 1; delete Line 1; delete Line 2; delete Line 3;"},
		{"a child leaves a removed owner", func(w *world) { w.Remove(w.order1); w.order2.Lines.Add(w.line2) }, "", "delete Order 1; delete Line 1; update Line 2; delete Line 3;"},
		{"children return with their owner", func(w *world) { w.Remove(w.order1); w.Persist(w.order1) }, "", ""},
		{"a child removed by name does not", func(w *world) { w.Remove(w.line2, w.order1); w.Persist(w.order1) }, "", "delete Line 2;"},
		{"a new child", func(w *world) { w.order1.Lines.Add(&line{}) }, "", "insert a new Line;"},
		{"a new child that has left", func(w *world) { l := &line{}; w.order1.Lines.Add(l); w.order1.Lines.Remove(l) }, "a new Line", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := loaded(t)
			c.edit(w)
			w.Notice()
			marked, err := w.Sweep(nil)
			testunit.Must(t, err)
			testunit.Want(t, testunit.Join(marked, (*track.Entry).String), c.marked)
			testunit.Want(t, w.pending(), c.pending)
		})
	}
}

func TestRemovalLoadsWhatItCascadesTo(t *testing.T) {
	failure := errors.New("the load failed")
	for _, c := range []struct {
		name    string
		err     error
		pending string
	}{
		{"all go", nil, "delete Order 1; delete Line 1; delete Line 2; delete Line 3;"},
		{"a failed load removes nothing", failure, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := unloaded(t)
			_, err := w.Entry(w.order1).Remove(func(_, _ *track.Entry, _ *mapping.Assoc) error {
				w.fill()
				return c.err
			})
			testunit.Want(t, err, c.err)
			testunit.Want(t, w.pending(), c.pending)
		})
	}
}
