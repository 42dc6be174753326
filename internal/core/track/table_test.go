package track_test

import (
	"errors"
	"testing"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/testing/testunit"
)

func TestIdentityMapWithAReplacedKey(t *testing.T) {
	for _, c := range []struct {
		name     string
		then     func(w *world, heir *player)
		get, row string // the names of the instances that Get and RowOf return
		pending  string
	}{
		{"the heir has the key", func(*world, *player) {}, "heir", "old", "delete Player 1; insert Player 1;"},
		{"after a flush", func(w *world, _ *player) { w.Flush() }, "heir", "heir", ""},
		{"the heir is removed", func(w *world, heir *player) { w.Remove(heir) }, "old", "old", "delete Player 1;"},
		{"the heir is detached", func(w *world, heir *player) { w.Entry(heir).Withdraw() }, "old", "old", "delete Player 1;"},
		{"the old one is detached", func(w *world, _ *player) { w.Entry(w.player1).Withdraw() }, "heir", "heir", "insert Player 1;"},
		{"the old one returns", func(w *world, heir *player) { w.Remove(heir); w.Persist(w.player1) }, "old", "old", "update Player 1;"},
		{"both go", func(w *world, heir *player) { w.Remove(heir); w.Flush() }, "none", "none", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			w, heir := loaded(t), &player{ID: 1, Name: "heir"}
			w.player1.Name = "old"
			w.Remove(w.player1)
			w.Persist(heir)
			c.then(w, heir)
			name := func(e *track.Entry) string {
				if e == nil {
					return "none"
				}
				return mapping.As[player](e.Entity()).Name
			}
			table, _ := w.Locate(heir)
			testunit.Want(t, name(table.Get(value.OfInt(1))), c.get)
			testunit.Want(t, name(table.RowOf(value.OfInt(1))), c.row)
			testunit.Want(t, w.pending(), c.pending)
		})
	}
}

func TestManagedKeyCannotBeTaken(t *testing.T) {
	w := loaded(t)
	table, p := w.Locate(&player{ID: 1})
	testunit.Want(t, errors.Is(constraintOf(t, table.Reach(p).Claim(value.OfInt(1))), fault.ErrDuplicate), true)
	testunit.Want(t, table.Get(value.OfInt(1)), w.Entry(w.player1))

	w.Remove(w.player2)
	w.Persist(&player{ID: 2}, w.player2)
	testunit.Want(t, errors.Is(constraintOf(t, w.TakeErr()), fault.ErrDuplicate), true)
	testunit.Want(t, stateOf(w.Entry(w.player2)), "Removed")
}

func constraintOf(t *testing.T, err error) error {
	t.Helper()
	constraint, ok := errors.AsType[*fault.Constraint](err)
	if !ok {
		t.Fatalf("got %v, want a violated constraint", err)
	}
	return constraint.Err
}

func TestAnotherInstanceLeadsToTheManagedOne(t *testing.T) {
	w := loaded(t)
	table, twin := w.Locate(&player{ID: 1})
	testunit.Want(t, table.EntryOf(twin), nil)
	testunit.Want(t, table.InstanceOf(twin), w.Entry(w.player1))
	testunit.Want(t, table.InstanceOf(mapping.PtrOf(&player{ID: 9})), nil)
}

func TestEveryWayToLoadEntersTheIdentityMap(t *testing.T) {
	type Word struct {
		Text string `db:"text,pk"`
		Uses int64
	}
	for _, c := range []struct {
		name     string
		mode     track.Mode
		distinct bool
		changes  int
	}{
		{"tracked", track.Tracked, false, 2},
		{"with no look-up", track.Tracked, true, 2},
		{"read-only", track.ReadOnly, false, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			k := testunit.Type[Word]()
			u, entries := testunit.New(t, k), map[value.Value]*track.Entry{}
			for _, key := range []value.Value{value.OfText("a"), value.OfText("")} {
				e, err := u.Table(k).Load(key, []value.Value{key, value.OfInt(0)}, c.mode, c.distinct)
				testunit.Must(t, err)
				mapping.As[Word](e.Entity()).Uses++
				entries[key] = e
			}
			for key, e := range entries {
				testunit.Want(t, u.Table(k).Get(key), e)
			}
			testunit.Want(t, u.Table(k).Get(value.Value{}), nil)
			testunit.Want(t, len(u.Changes(nil, nil)), c.changes)
		})
	}
}
