package changeset_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/testing/testunit"
)

func TestAcceptGivesKeysVersionsAndStamps(t *testing.T) {
	for name, outcome := range map[string]changeset.Outcome{
		"flush": {Flushed: true, Recorded: true}, "query": {Unasked: true, Recorded: true}, "commit": {Committed: true},
	} {
		t.Run(name, func(t *testing.T) {
			u, o, l, inserted := newUnit(t), &order{}, &line{}, &stamped{ID: 2}
			updated, hidden := testunit.Load(u, stamped{ID: 1, Version: 3, Created: earlier}), testunit.Load(u, note{ID: 1, Version: 3})
			o.Lines.Add(l)
			updated.Text = "x"
			u.Persist(o, inserted)
			u.Remove(hidden)
			s := build(t, u)
			testunit.Want(t, fmt.Sprint(o.ID, o.Version, updated.Version, hidden.Deleted), "0 0 3 <nil>") // a batch may yet fail

			u.Accept(s, outcome)
			testunit.Want(t, fmt.Sprint(o.ID, o.Version, l.ID), "101 1 102")
			testunit.Want(t, *inserted, stamped{2, 1, testunit.Now, testunit.Now, ""})
			testunit.Want(t, *updated, stamped{1, 4, earlier, testunit.Now, "x"})
			testunit.Want(t, fmt.Sprint(hidden.Version, hidden.Deleted), "4 2030-01-02 03:04:05 +0000 UTC")
			lines, _ := u.Locate(l)
			testunit.Want(t, lines.Get(value.OfInt(102)), u.Entry(l))
			testunit.Want(t, u.HasChanges(true), false)
		})
	}
}

func TestAcceptGivesWhatTheDatabaseFilledIn(t *testing.T) {
	u, first, second := newUnit(t), &sparse{ID: 1}, &sparse{ID: 2}
	u.Persist(second, first)
	s := build(t, u)
	wantBatch(t, s, "insert sparse(id) (1) (2)")
	s.Batch.Steps[0].Write.Returned = []value.Value{value.OfInt(10), {}, value.OfInt(20), value.OfInt(21)}
	u.Accept(s, changeset.Outcome{})
	testunit.Want(t, fmt.Sprint(*first.A, first.B, *second.A, *second.B), "10 <nil> 20 21")
	testunit.Want(t, u.HasChanges(true), false)
}

func TestRecords(t *testing.T) {
	for _, c := range []struct {
		name string
		edit func(*unit)
		want []string
	}{
		{"inserts have the keys that were made", func(u *unit) { o := &order{}; o.Lines.Add(&line{}); u.Persist(o) },
			[]string{"insert Order 101: () to (101 1)", "insert Line 102: () to (102 0 101)"}},
		{"an update", func(u *unit) { testunit.Load(u, note{ID: 1, Text: "a", Version: 3}).Text = "b" },
			[]string{"update Note 1: (1 'a' 3 NULL) to (1 'b' 4 NULL)"}},
		{"a delete has the stored row", func(u *unit) { p := testunit.Load(u, player{ID: 1, Name: "a"}); p.Name = "b"; u.Remove(p) },
			[]string{"delete Player 1: (1 'a' NULL) to ()"}},
		{"a soft delete is a delete", func(u *unit) { u.Remove(testunit.Load(u, note{ID: 1, Version: 3})) },
			[]string{"delete Note 1: (1 '' 3 NULL) to ()"}},
		{"a row replaced in place is a delete and an insert", func(u *unit) { u.Remove(testunit.Load(u, team{ID: 1})); u.Persist(&team{ID: 1}) },
			[]string{"delete Team 1: (1) to ()", "insert Team 1: () to (1)"}},
		{"links count on the side that was edited", func(u *unit) {
			p := testunit.Load(u, post{ID: 1})
			p.Tags.Remove(testunit.Load(u, tag{ID: 2}))
			p.Tags.Add(testunit.Load(u, tag{ID: 3}))
		}, []string{"update Post.Tags 1: (2) to (3)"}},
		{"ordered links are listed whole", func(u *unit) { list, tags := loadPlaylist(u); list.Tags.Replace(tags[1], tags[0]) },
			[]string{"update playlist.Tags 7: (1 2) to (2 1)"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			u := newUnit(t)
			c.edit(u)
			var got []string
			for _, r := range u.Accept(build(t, u), changeset.Outcome{Recorded: true}) {
				name := r.Type.Name
				if r.Assoc != nil {
					name = r.Assoc.String()
				}
				got = append(got, fmt.Sprintf("%s %s %s: (%s) to (%s)", testunit.Verb(r.Op), name, r.Key, testunit.Join(r.Old, show), testunit.Join(r.New, show)))
			}
			testunit.Want(t, strings.Join(got, "; "), strings.Join(c.want, "; "))

			u = newUnit(t)
			c.edit(u)
			testunit.Want(t, len(u.Accept(build(t, u), changeset.Outcome{})), 0) // nobody wants them
		})
	}
}
