package track_test

import (
	"strings"
	"testing"

	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/testing/testunit"
)

// TestStates follows the table in the package comment. Each case starts with an entity and takes steps, and wants the
// state at the start and after each step.
func TestStates(t *testing.T) {
	starts := map[string]func(*world) any{
		"a stored line": func(w *world) any { return w.line1 },
		"a stored note": func(w *world) any { return w.note1 },
		"a persisted player": func(w *world) any {
			p := &player{ID: 9}
			w.Persist(p)
			return p
		},
		"an added line": func(w *world) any {
			l := &line{}
			w.order1.Lines.Add(l)
			return l
		},
	}
	var mark track.Mark
	steps := map[string]func(*world, any){
		"persist":   func(w *world, e any) { w.Persist(e) },
		"remove":    func(w *world, e any) { w.Remove(e) },
		"detach":    func(w *world, e any) { w.Entry(e).Detach(func(*track.Entry) {}) },
		"find":      func(w *world, e any) { w.Entry(e).Found() },
		"unpersist": func(w *world, e any) { w.Entry(e).LeaveToCascade() },
		"orphan":    func(w *world, e any) { w.order1.Lines.Remove(e.(*line)) },
		"adopt":     func(w *world, e any) { w.order2.Lines.Add(e.(*line)) },
		"settle":    func(w *world, _ any) { w.Settle() },
		"flush":     func(w *world, _ any) { w.Flush() },
		"hold":      func(w *world, _ any) { w.Hold() },
		"clear":     func(w *world, _ any) { w.Clear() },
		"close":     func(w *world, _ any) { w.Close() },
		"commit":    func(w *world, _ any) { w.Commit() },
		"rollback":  func(w *world, _ any) { w.Rollback(false) },
		"mark":      func(w *world, _ any) { mark = w.Mark() },
		"undo":      func(w *world, _ any) { w.Undo(mark) },
	}
	for _, c := range []struct{ start, steps, want string }{
		{"an added line", "persist", "Reached New"},
		{"an added line", "settle flush", "Reached New Stored"},
		{"an added line", "remove flush", "Reached Removed Deleted"},
		{"an added line", "orphan settle adopt", "Reached Reached Removed Reached"},
		{"an added line", "orphan flush adopt", "Reached Reached Deleted Reached"},
		{"an added line", "orphan hold adopt", "Reached Reached Held Reached"},
		{"an added line", "flush orphan flush adopt", "Reached Stored Stored Deleted New"},
		{"an added line", "detach", "Reached Detached"},

		{"a persisted player", "flush commit", "New Stored Stored"},
		{"a persisted player", "hold", "New Stored"},
		{"a persisted player", "remove persist", "New Removed New"},
		{"a persisted player", "remove flush persist", "New Removed Deleted New"},
		{"a persisted player", "remove hold persist", "New Removed Held New"},
		{"a persisted player", "unpersist", "New Reached"},
		{"a persisted player", "detach", "New Detached"},
		{"a persisted player", "flush rollback", "New Stored Detached"},

		{"a stored line", "remove persist", "Stored Removed Stored"},
		{"a stored line", "remove hold persist", "Stored Removed Held Stored"},
		{"a stored line", "remove hold hold flush", "Stored Removed Held Held Deleted"},
		{"a stored line", "remove flush persist flush", "Stored Removed Deleted New Stored"},
		{"a stored line", "remove flush commit", "Stored Removed Deleted Detached"},
		{"a stored line", "remove adopt settle", "Stored Removed Removed Removed"},
		{"a stored line", "orphan settle adopt", "Stored Stored Removed Stored"},
		{"a stored line", "orphan hold adopt", "Stored Stored Held Stored"},
		{"a stored line", "orphan flush adopt", "Stored Stored Deleted New"},
		{"a stored line", "detach", "Stored Detached"},
		{"a stored line", "clear", "Stored Detached"},
		{"a stored line", "close", "Stored Detached"},
		{"a stored line", "remove detach", "Stored Removed Detached"},
		{"a stored line", "remove flush detach", "Stored Removed Deleted Detached"},
		{"a stored line", "remove hold detach clear rollback", "Stored Removed Held Held Held Detached"},
		{"a stored line", "mark detach undo", "Stored Stored Detached Stored"},
		{"a stored line", "mark remove flush undo", "Stored Stored Removed Deleted Stored"},

		{"a stored note", "remove flush persist", "Stored Removed Deleted Stored"},
		{"a stored note", "remove flush find", "Stored Removed Deleted Stored"},
	} {
		t.Run(c.start+": "+c.steps, func(t *testing.T) {
			w := loaded(t)
			entity := starts[c.start](w)
			got := stateOf(w.Entry(entity))
			for step := range strings.FieldsSeq(c.steps) {
				steps[step](w, entity)
				got += " " + stateOf(w.Entry(entity))
			}
			testunit.Want(t, got, c.want)
		})
	}
}

func TestOnlyASoftDeleteLeavesARow(t *testing.T) {
	w, inserted := loaded(t), &note{ID: 9}
	w.Persist(inserted)
	w.Flush()
	w.Remove(w.player1, w.note1, inserted)
	w.Flush()
	testunit.Want(t, w.Entry(w.note1).HasRow(), true)
	testunit.Want(t, w.Entry(w.player1).HasRow(), false)
	testunit.Want(t, w.Entry(inserted).HasRow(), false)
}
