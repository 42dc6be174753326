package track_test

import (
	"fmt"
	"testing"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/testing/testunit"
)

// summary shows all that the cases of TestUndo change.
func (w *world) summary() string {
	return fmt.Sprintf("%s v%d %v; teams %s; orders %s at %d %d %d; posts %s; tags %s; %s", w.note1.Text, w.note1.Version, w.note1.Deleted,
		keys(&w.team1.Players, &w.team2.Players), keys(&w.order1.Lines, &w.order2.Lines), w.line1.Place, w.line2.Place, w.line3.Place,
		keys(&w.post1.Tags), keys(&w.tag1.Posts, &w.tag3.Posts), w.pending())
}

func TestUndo(t *testing.T) {
	const untouched = "old v1 <nil>; teams [1 2] [3]; orders [1 2 3] [] at 0 1 2; posts [1 2]; tags [1] []; "
	for _, c := range []struct {
		name string
		edit func(*world)
	}{
		{"a field", func(w *world) { w.note1.Text = "new" }},
		{"a soft delete", func(w *world) { w.Remove(w.note1) }},
		{"a move", func(w *world) { w.team2.Players.Add(w.player1) }},
		{"an assigned reference", func(w *world) { w.player1.Team = testunit.To(w.team2) }},
		{"a new order of children", func(w *world) { w.order1.Lines.Replace(w.line3, w.line1) }},
		{"a new child", func(w *world) { w.order2.Lines.Add(&line{}) }},
		{"a cascade of deletes", func(w *world) { w.Remove(w.order1) }},
		{"links", func(w *world) { w.post1.Tags.Replace(w.tag3) }},
		{"a replaced key", func(w *world) { w.Remove(w.player1); w.Persist(&player{ID: 1}) }},
		{"a clear", func(w *world) { w.Clear(); w.note1.Text = "new" }},
		{"a released savepoint", func(w *world) { inner := w.Mark(); w.note1.Text = "new"; w.Release(inner) }},
	} {
		for when, flush := range map[string]func(*world){"pending": func(*world) {}, "held": (*world).Hold, "flushed": (*world).Flush} {
			t.Run(c.name+"/"+when, func(t *testing.T) {
				w := loaded(t)
				mark := w.Mark()
				c.edit(w)
				flush(w)
				if w.summary() == untouched {
					t.Fatal("the edit changed nothing")
				}
				w.Undo(mark)
				testunit.Want(t, w.summary(), untouched)
				testunit.Want(t, stateOf(w.Entry(w.player1)), "Stored")
				testunit.Want(t, w.HasChanges(true), false)
				testunit.Want(t, w.Depth(), 0)
			})
		}
	}
}

func TestUndoStopsAtItsMark(t *testing.T) {
	w := loaded(t)
	outer := w.Mark()
	w.note1.Text = "outer"
	w.Flush()
	inner := w.Mark()
	w.note1.Text = "inner"
	w.Flush()
	testunit.Want(t, *w.note1, note{ID: 1, Text: "inner", Version: 3})
	w.Undo(inner)
	testunit.Want(t, *w.note1, note{ID: 1, Text: "outer", Version: 2})
	w.Undo(outer)
	testunit.Want(t, *w.note1, note{ID: 1, Text: "old", Version: 1})
}

func TestUndoReturnsWhatWasLoadedSince(t *testing.T) {
	w := loaded(t)
	mark := w.Mark()
	testunit.Load(w.Unit, note{ID: 9})
	w.Persist(&note{ID: 10})
	w.Flush()
	testunit.Want(t, fmt.Sprint(w.Undo(mark)), "[Note 9]")
}

func TestEndOfATransaction(t *testing.T) {
	const (
		rolledBack = "Detached; new v1; order 0 v0; line 0 at 0; lines [NULL NULL], 0 stored, dirty true"
		committed  = "Stored; new v2; order 101 v1; line 103 at 1; lines [102 103], 2 stored, dirty false"
	)
	for _, c := range []struct {
		name string
		end  func(*world)
		want string
	}{
		{"a rollback takes back only what the flush gave", func(w *world) { w.Flush(); w.Rollback(false) }, rolledBack},
		{"a rollback after several flushes", func(w *world) {
			for _, text := range []string{"first", "second", "new"} {
				w.note1.Text = text
				w.Flush()
			}
			w.Rollback(false)
		}, rolledBack},
		{"a rollback inside a savepoint", func(w *world) { w.Flush(); w.Mark(); w.Rollback(false) }, rolledBack},
		{"a rollback after a released savepoint", func(w *world) { mark := w.Mark(); w.Flush(); w.Release(mark); w.Rollback(false) }, rolledBack},
		{"a commit folds the edits", func(w *world) { w.Flush(); w.Commit() }, committed},
		{"a rollback stops at the commit", func(w *world) { w.Flush(); w.Commit(); w.Rollback(false) },
			"Detached; new v2; order 101 v1; line 103 at 1; lines [102 103], 2 stored, dirty false"},
	} {
		t.Run(c.name, func(t *testing.T) {
			w, o, second := loaded(t), &order{}, &line{}
			o.Lines.Add(&line{}, second)
			w.Persist(o)
			w.note1.Text = "new"
			c.end(w)
			testunit.Want(t, fmt.Sprintf("%s; %s v%d; order %d v%d; line %d at %d; lines %s, %d stored, dirty %t",
				stateOf(w.Entry(o)), w.note1.Text, w.note1.Version, o.ID, o.Version, second.ID, second.Place,
				keys(&o.Lines), len(o.Lines.State.Stored), o.Lines.State.Dirty()), c.want)
		})
	}
}

func TestRollbackReachesClearedEntities(t *testing.T) {
	w, o := loaded(t), &order{}
	w.Persist(o)
	w.Flush()
	w.Clear()
	testunit.Want(t, fmt.Sprint(o.ID, o.Version), "101 1")
	w.Rollback(false)
	testunit.Want(t, fmt.Sprint(o.ID, o.Version), "0 0")
}

func TestRollbackMayKeepTheKeysThatPersistMade(t *testing.T) {
	type Token struct {
		ID string `db:"id,pk,uuid"`
	}
	for keep, want := range map[bool]string{false: "", true: "made"} {
		k, token := testunit.Type[Token](), &Token{}
		u := testunit.New(t, k)
		testunit.Must(t, u.Table(k).Reach(mapping.PtrOf(token)).Assign(k.UUID, value.OfText("made")))
		u.Rollback(keep)
		testunit.Want(t, token.ID, want)
	}
}
