package track_test

import (
	"fmt"
	"testing"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/testing/testunit"
)

type (
	team   = testunit.Team
	player = testunit.Player
	order  = testunit.Order
	line   = testunit.Line
	post   = testunit.Post
	tag    = testunit.Tag
	note   = testunit.Note
)

// world is a unit of work that has read some rows. The digit in each name is the row's key.
type world struct {
	*testunit.Unit
	t *testing.T

	team1, team2              *team // the first has players 1 and 2, and the second has player 3
	player1, player2, player3 *player
	order1, order2            *order // the first has all the lines
	line1, line2, line3       *line
	post1, post2              *post // the first has tags 1 and 2
	tag1, tag2, tag3          *tag
	note1                     *note
}

// unloaded returns a world in which no collection has been loaded.
func unloaded(t *testing.T) *world {
	u := testunit.New(t)
	newPlayer := func(id, of int64) *player { return testunit.Load(u, player{ID: id, Team: testunit.Key[team](of)}) }
	newLine := func(id int) *line {
		return testunit.Load(u, line{ID: int64(id), Place: id - 1, Order: testunit.Key[order](1)})
	}
	return &world{
		Unit: u, t: t,
		team1: testunit.Load(u, team{ID: 1}), team2: testunit.Load(u, team{ID: 2}),
		player1: newPlayer(1, 1), player2: newPlayer(2, 1), player3: newPlayer(3, 2),
		order1: testunit.Load(u, order{ID: 1, Version: 1}), order2: testunit.Load(u, order{ID: 2, Version: 1}),
		line1: newLine(1), line2: newLine(2), line3: newLine(3),
		post1: testunit.Load(u, post{ID: 1}), post2: testunit.Load(u, post{ID: 2}),
		tag1: testunit.Load(u, tag{ID: 1}), tag2: testunit.Load(u, tag{ID: 2}), tag3: testunit.Load(u, tag{ID: 3}),
		note1: testunit.Load(u, note{ID: 1, Text: "old", Version: 1}),
	}
}

// loaded returns a world in which every collection has been loaded.
func loaded(t *testing.T) *world {
	w := unloaded(t)
	w.fill()
	return w
}

// fill gives every collection the rows that the world began with.
func (w *world) fill() {
	testunit.Fill(w.Unit, &w.team1.Players, w.player1, w.player2)
	testunit.Fill(w.Unit, &w.team2.Players, w.player3)
	testunit.Fill(w.Unit, &w.order1.Lines, w.line1, w.line2, w.line3)
	testunit.Fill(w.Unit, &w.order2.Lines)
	testunit.Fill(w.Unit, &w.post1.Tags, w.tag1, w.tag2)
	testunit.Fill(w.Unit, &w.post2.Tags)
	testunit.Fill(w.Unit, &w.tag1.Posts, w.post1)
	testunit.Fill(w.Unit, &w.tag2.Posts, w.post1)
	testunit.Fill(w.Unit, &w.tag3.Posts)
}

// keys lists the members of some collections.
func keys[T any](collections ...*testunit.Many[T]) string {
	return testunit.Join(collections, func(c *testunit.Many[T]) string {
		return "[" + testunit.Join(c.Members(), func(member *T) string {
			return model.KeyOrNull(testunit.Type[T]().Type, mapping.PtrOf(member)).String()
		}) + "]"
	})
}

// pending lists the writes of entities that are due.
func (w *world) pending() string {
	return testunit.Join(w.Changes(nil, nil), func(c track.Change) string { return fmt.Sprintf("%s %s;", testunit.Verb(c.Op), c.Entry) })
}

func stateOf(e *track.Entry) string {
	return [...]string{"Detached", "Reached", "New", "Stored", "Removed", "Held", "Deleted"}[e.State()]
}
