package mapping_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/testing/testunit"
)

// letters are the items of a collection, each named by one letter.
type letters map[rune]*testunit.Player

func (l letters) ptr(name rune) mapping.Ptr {
	if l[name] == nil {
		l[name] = &testunit.Player{Name: string(name)}
	}
	return mapping.PtrOf(l[name])
}

func (l letters) list(names string) (items []mapping.Ptr) {
	for _, name := range names {
		items = append(items, l.ptr(name))
	}
	return items
}

// edits reads "+a-b" as a joining and then b leaving, and "~" as a Touch. The ticks count from 1.
func (l letters) edits(text string) (edits []mapping.Edit) {
	kind := mapping.Join
	for _, r := range text {
		switch when := uint64(len(edits) + 1); r {
		case '+':
			kind = mapping.Join
		case '-':
			kind = mapping.Leave
		case '~':
			edits = append(edits, mapping.Edit{Kind: mapping.Touch, When: when})
		default:
			edits = append(edits, mapping.Edit{Item: l.ptr(r), Kind: kind, When: when})
		}
	}
	return edits
}

func nameOf(p mapping.Ptr) string { return mapping.As[testunit.Player](p).Name }

func TestFold(t *testing.T) {
	ignoreCase := func(p mapping.Ptr) mapping.Identity {
		return mapping.Identity{Key: value.OfText(strings.ToLower(nameOf(p)))}
	}
	for _, c := range []struct {
		name, stored, edits string
		identify            func(mapping.Ptr) mapping.Identity
		want                string // each item's last edit, with its tick
	}{
		{"nothing", "", "", nil, ""},
		{"stored items have no tick", "ab", "", nil, "+a0 +b0"},
		{"a new item goes last", "ab", "+c", nil, "+a0 +b0 +c1"},
		{"a member that joins keeps its place", "ab", "+a", nil, "+a1 +b0"},
		{"an item that leaves is still mentioned", "ab", "-a", nil, "-a1 +b0"},
		{"an item that returns goes last", "ab", "-a+a", nil, "+b0 +a2"},
		{"an item that was never there can leave", "a", "-b", nil, "+a0 -b1"},
		{"the last edit wins", "", "+a+b-a+a-a", nil, "+b2 -a5"},
		{"a touch is skipped", "a", "~+b~", nil, "+a0 +b2"},
		{"instances differ by default", "ab", "-A", nil, "+a0 +b0 -A1"},
		{"another instance takes a member out", "ab", "-A", ignoreCase, "-A1 +b0"},
		{"another instance takes a member's place", "ab", "+A", ignoreCase, "+A1 +b0"},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := letters{}
			got := testunit.Join(mapping.Fold(l.list(c.stored), l.edits(c.edits), c.identify), func(e mapping.Edit) string {
				return fmt.Sprintf("%c%s%d", "+-"[e.Kind], nameOf(e.Item), e.When)
			})
			testunit.Want(t, got, c.want)
		})
	}
}

func TestCollectionStatus(t *testing.T) {
	l := letters{}
	for _, c := range []struct {
		name         string
		state        mapping.Collection
		known, dirty bool
		members      string
	}{
		{"zero", mapping.Collection{}, true, false, ""},
		{"unloaded", mapping.Collection{Extent: mapping.Unloaded}, false, false, ""},
		{"unloaded and added to", mapping.Collection{Extent: mapping.Unloaded, Edits: l.edits("+a")}, false, true, "a"},
		{"unloaded and replaced", mapping.Collection{Extent: mapping.Unloaded, Replaced: &mapping.Replacement{}}, true, true, ""},
		{"outdated", mapping.Collection{Extent: mapping.Outdated, Stored: l.list("a")}, true, false, "a"},
		{"flushed after the load", mapping.Collection{Stored: l.list("a"), Edits: l.edits("+b"), Written: 1}, true, false, "a b"},
		{"flushed before the load", mapping.Collection{Stored: l.list("a"), Edits: l.edits("+b"), Read: 1, Written: 1}, true, false, "a"},
	} {
		t.Run(c.name, func(t *testing.T) {
			testunit.Want(t, c.state.Known(), c.known)
			testunit.Want(t, c.state.Dirty(), c.dirty)
			testunit.Want(t, testunit.Join(c.state.Members(), nameOf), c.members)
		})
	}
}

type owner struct{ team *testunit.Team }

func (o owner) Entity() mapping.Ptr { return mapping.PtrOf(o.team) }

// boundTeam returns a team whose collection is bound to it, and holds a and b.
func boundTeam(l letters) *testunit.Team {
	team := &testunit.Team{ID: 1}
	c := team.Players.State.Own()
	c.Binding, c.Stored, c.Journaled = mapping.Binding{Owner: owner{team}, Assoc: testunit.Type[testunit.Team]().Assocs[0]}, l.list("ab"), true
	l['a'].Team, l['b'].Team = testunit.To(team), testunit.Key[testunit.Team](1)
	return team
}

func TestOwnUnbindsOnlyACopy(t *testing.T) {
	team := boundTeam(letters{})
	original, copied := &team.Players.State, team.Players.State
	for _, c := range []struct {
		name          string
		state         *mapping.Collection
		owner, origin mapping.Owner
		journaled     bool
	}{
		{"the copy", &copied, nil, owner{team}, false},
		{"the original", original, owner{team}, nil, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := c.state.Own()
			testunit.Want(t, got.Owner, c.owner)
			testunit.Want(t, got.Origin, c.origin)
			testunit.Want(t, got.Journaled, c.journaled)
		})
	}
}

func TestCopyKeepsTheMembersItHad(t *testing.T) {
	for _, c := range []struct {
		name, edits   string
		before, after func(letters)
		want          string
		inherited     int
	}{
		{name: "untouched", want: "a b"},
		{name: "a child had left by its reference", before: func(l letters) { l['a'].Team = testunit.Key[testunit.Team](2) }, want: "b", inherited: 1},
		{name: "a child had come back by its reference", edits: "-a", want: "b a", inherited: 2},
		{name: "a child leaves afterwards", after: func(l letters) { l['a'].Team = testunit.Key[testunit.Team](2) }, want: "a b"},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := letters{}
			copied := boundTeam(l).Players.State
			copied.Edits = l.edits(c.edits)
			if c.before != nil {
				c.before(l)
			}
			copied.Own()
			if c.after != nil {
				c.after(l)
			}
			testunit.Want(t, testunit.Join(copied.Members(), nameOf), c.want)
			testunit.Want(t, copied.Inherited, c.inherited)
		})
	}
}

func TestCopyAndOriginalShareNoEdits(t *testing.T) {
	l := letters{}
	var original mapping.Collection
	original.Own().Edits = slices.Grow(l.edits("+a"), 4)
	copied := original
	copied.Own()
	copied.Edits = append(copied.Edits, l.edits("+b")...)
	original.Edits = append(original.Edits, l.edits("+c")...)
	testunit.Want(t, testunit.Join(copied.Members(), nameOf), "a b")
	testunit.Want(t, testunit.Join(original.Members(), nameOf), "a c")
}

func TestCopyOfAReferenceKeepsOnlyItsKey(t *testing.T) {
	original := testunit.Key[testunit.Team](1).State
	original.Own().Owner = owner{}
	copied := original
	testunit.Want(t, copied.InPlace(), false)
	testunit.Want(t, copied.Own().Owner, nil)
	testunit.Want(t, copied.Key, value.OfInt(1))
	testunit.Want[mapping.Owner](t, original.Own().Owner, owner{})
}
