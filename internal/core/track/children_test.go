package track_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/testing/testunit"
)

// eachLoad makes an edit after the collections are loaded, and in another world before, since that must not matter.
func eachLoad(t *testing.T, name string, edit, check func(*world)) {
	t.Run(name+"/after the load", func(t *testing.T) {
		w := loaded(t)
		edit(w)
		w.Notice()
		check(w)
	})
	t.Run(name+"/before the load", func(t *testing.T) {
		w := unloaded(t)
		edit(w)
		w.Notice()
		w.fill()
		check(w)
	})
}

func TestOneToMany(t *testing.T) {
	for _, c := range []struct {
		name          string
		edit          func(*world)
		members, refs string // the players of each team, and the team of each player
	}{
		{"Add", func(w *world) { w.team2.Players.Add(w.player1) }, "[2] [3 1]", "2 1 2"},
		{"Set", func(w *world) { w.player1.Team.Set(w.team2) }, "[2] [3 1]", "2 1 2"},
		{"SetKey", func(w *world) { w.player1.Team.SetKey(2) }, "[2] [3 1]", "2 1 2"},
		{"Set to another instance", func(w *world) { w.player1.Team.Set(&team{ID: 2}) }, "[2] [3 1]", "2 1 2"},
		{"assign a reference", func(w *world) { w.player1.Team = testunit.To(w.team2) }, "[2] [3 1]", "2 1 2"},
		{"copy a reference", func(w *world) { w.player1.Team = w.player3.Team }, "[2] [3 1]", "2 1 2"},
		{"assign the struct", func(w *world) { *w.player1 = player{ID: 1, Team: testunit.To(w.team2)} }, "[2] [3 1]", "2 1 2"},
		{"Replace with one more", func(w *world) { w.team2.Players.Replace(w.player3, w.player1) }, "[2] [3 1]", "2 1 2"},

		{"Remove", func(w *world) { w.team1.Players.Remove(w.player1) }, "[2] [3]", "NULL 1 2"},
		{"Remove another instance", func(w *world) { w.team1.Players.Remove(&player{ID: 1}) }, "[2] [3]", "NULL 1 2"},
		{"Set to nil", func(w *world) { w.player1.Team.Set(nil) }, "[2] [3]", "NULL 1 2"},
		{"assign a zero reference", func(w *world) { w.player1.Team = testunit.Ref[team]{} }, "[2] [3]", "NULL 1 2"},
		{"Replace with one fewer", func(w *world) { w.team1.Players.Replace(w.player2) }, "[2] [3]", "NULL 1 2"},
		{"assign a collection", func(w *world) {
			var players testunit.Many[player]
			players.Add(w.player2)
			w.team1.Players = players
			w.Notice()
			w.fill() // the assignment has overwritten what was loaded, so a flush loads it again
		}, "[2] [3]", "NULL 1 2"},

		{"Add a member", func(w *world) { w.team1.Players.Add(w.player1) }, "[1 2] [3]", "1 1 2"},
		{"Remove a stranger", func(w *world) { w.team1.Players.Remove(w.player3) }, "[1 2] [3]", "1 1 2"},
		{"edit a copy", func(w *world) { players := w.team1.Players; players.Remove(w.player1) }, "[1 2] [3]", "1 1 2"},
		{"leave and return", func(w *world) { w.player1.Team.Set(w.team2); w.team1.Players.Add(w.player1) }, "[2 1] [3]", "1 1 2"},
		{"a row that is not loaded", func(w *world) { w.player1.Team.SetKey(9) }, "[2] [3]", "9 1 2"},
		{"persist a child", func(w *world) { w.Persist(&player{ID: 9, Team: testunit.To(w.team2)}) }, "[1 2] [3 9]", "1 1 2"},
		{"persist a parent", func(w *world) {
			parent := &team{ID: 9}
			parent.Players.Add(w.player1)
			w.Persist(parent)
		}, "[2] [3]", "9 1 2"},

		{"Replace with nothing", func(w *world) { w.team1.Players.Replace() }, "[] [3]", "NULL NULL 2"},
		{"Replace sets the order", func(w *world) { w.team1.Players.Replace(w.player2, w.player1, w.player2) }, "[2 1] [3]", "1 1 2"},
		{"Replace twice", func(w *world) { w.team1.Players.Replace(w.player3); w.team1.Players.Replace(w.player1) }, "[1] []", "1 NULL NULL"},
		{"Set after Replace", func(w *world) { w.team1.Players.Replace(); w.player2.Team.Set(w.team1) }, "[2] [3]", "NULL 1 2"},
		{"Replace after Set", func(w *world) { w.player3.Team.Set(w.team1); w.team1.Players.Replace(w.player1) }, "[1] []", "1 NULL NULL"},
	} {
		eachLoad(t, c.name, c.edit, func(w *world) {
			testunit.Want(w.t, keys(&w.team1.Players, &w.team2.Players), c.members)
			testunit.Want(w.t, testunit.Join([]*player{w.player1, w.player2, w.player3}, func(p *player) string {
				return p.Team.State.KeyOf(w.Entry(w.team1).Type().Type).String()
			}), c.refs)
			testunit.Must(w.t, w.TakeErr())
		})
	}
}

func TestChildrenCannotBeSharedByAssignment(t *testing.T) {
	w := loaded(t)
	w.team2.Players = w.team1.Players
	w.Notice()
	testunit.Want(t, errors.Is(w.TakeErr(), fault.ErrUsage), true)
	testunit.Want(t, keys(&w.team1.Players), "[1 2]")
	testunit.Want(t, w.pending(), "")
}

func TestEditWaitsForItsParentToBeLoaded(t *testing.T) {
	w := loaded(t)
	w.player1.Team.SetKey(9)
	parent := testunit.Load(w.Unit, team{ID: 9})
	testunit.Fill(w.Unit, &parent.Players)
	testunit.Want(t, keys(&parent.Players), "[1]")
}

func TestNumber(t *testing.T) {
	for _, c := range []struct {
		name            string
		edit            func(*world)
		places, pending string
	}{
		{"nothing", func(*world) {}, "0 1 2", ""},
		{"reverse", func(w *world) { w.order1.Lines.Replace(w.line3, w.line2, w.line1) }, "2 1 0", "update Order 1; update Line 1; update Line 3;"},
		{"the same order", func(w *world) { w.order1.Lines.Replace(w.line1, w.line2, w.line3) }, "0 1 2", ""},
		{"to the end", func(w *world) { w.order1.Lines.Remove(w.line2); w.order1.Lines.Add(w.line2) }, "0 2 1", "update Order 1; update Line 2; update Line 3;"},
		{"a removed child shares the next place", func(w *world) { w.Remove(w.line2) }, "0 1 1", "update Order 1; delete Line 2; update Line 3;"},
		{"an assigned place", func(w *world) { w.line1.Place = 7 }, "2 0 1", "update Order 1; update Line 1; update Line 2; update Line 3;"},
	} {
		eachLoad(t, c.name, c.edit, func(w *world) {
			testunit.Must(w.t, w.Entry(w.order1).Number(w.order1.Lines.State.Assoc, nil))
			testunit.Want(w.t, fmt.Sprint(w.line1.Place, w.line2.Place, w.line3.Place), c.places)
			testunit.Want(w.t, w.pending(), c.pending)
		})
	}
}
