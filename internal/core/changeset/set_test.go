package changeset_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/testing/testunit"
)

type (
	unit   = testunit.Unit
	team   = testunit.Team
	player = testunit.Player
	order  = testunit.Order
	line   = testunit.Line
	post   = testunit.Post
	tag    = testunit.Tag
	note   = testunit.Note
)

type person struct {
	ID      int64 `db:"id,pk,auto"`
	Partner testunit.Ref[person]
}

type knot struct {
	ID   int64              `db:"id,pk"`
	Next testunit.Ref[knot] `db:"next_id,required"`
}

type desk struct {
	ID   int64   `db:"id,pk"`
	Code *string `db:"code,unique,size=3"`
}

type playlist struct {
	ID   int64              `db:"id,pk,auto"`
	Tags testunit.Many[tag] `db:"-" rel:"list_id,through=entry,to=tag_id,index=place"`
}

type stamped struct {
	ID      int64     `db:"id,pk"`
	Version int8      `db:"version,version"`
	Created time.Time `db:"created,created"`
	Updated time.Time `db:"updated,updated"`
	Text    string
}

// sparse writes only the columns that it must.
type sparse struct {
	ID   int64 `db:"id,pk"`
	A, B *int64
}

var earlier = testunit.Now.AddDate(-1, 0, 0)

func newUnit(t *testing.T) *unit {
	dynamic := testunit.Type[sparse]()
	dynamic.DynamicInsert, dynamic.DynamicUpdate = true, true
	return testunit.New(t, testunit.Type[person](), testunit.Type[knot](), testunit.Type[desk](), testunit.Type[playlist](), testunit.Type[stamped](), dynamic)
}

func build(t *testing.T, u *unit) *changeset.Set {
	t.Helper()
	s, err := u.Build()
	testunit.Must(t, err)
	return s
}

// show writes a key that the database is yet to make as # and its slot, and a time as its year.
func show(v value.Value) string {
	switch v.Kind {
	case value.Pending:
		return fmt.Sprint("#", v.N)
	case value.Time:
		return fmt.Sprint(v.Time().Year())
	}
	return strings.ReplaceAll(v.String(), `"`, "'")
}

// describe writes a statement's columns, and then its rows. A slash comes before the columns that it compares.
func describe(step driver.Step) string {
	w := step.Write
	text := fmt.Sprintf("%s %s(%s)", testunit.Verb(w.Shape.Op), w.Shape.Table,
		strings.Trim(testunit.Columns(w.Shape.Set)+" / "+testunit.Columns(w.Shape.Where), " /"))
	for i := range w.Rows {
		text += " (" + testunit.Join(w.Row(i), show) + ")"
		if w.Slots != nil {
			text += fmt.Sprint("=#", w.Slots[i])
		}
	}
	return text
}

func wantBatch(t *testing.T, s *changeset.Set, want ...string) {
	t.Helper()
	var got []string
	for _, step := range s.Batch.Steps {
		got = append(got, describe(step))
	}
	testunit.Want(t, strings.Join(got, "\n      "), strings.Join(want, "\n      "))
}

// loadPlaylist returns a playlist that has two tags, and those.
func loadPlaylist(u *unit) (*playlist, []*tag) {
	list := testunit.Load(u, playlist{ID: 7})
	tags := []*tag{testunit.Load(u, tag{ID: 1}), testunit.Load(u, tag{ID: 2})}
	testunit.Fill(u, &list.Tags, tags...)
	return list, tags
}

func TestBatches(t *testing.T) {
	for _, c := range []struct {
		name string
		edit func(*unit)
		want []string
	}{
		{"nothing has changed", func(u *unit) { testunit.Load(u, player{ID: 1}) }, nil},
		{"inserts go by table and key", func(u *unit) {
			parent := &team{ID: 5}
			u.Persist(&player{ID: 2, Name: "b", Team: testunit.To(parent)}, &player{ID: 1, Name: "a"}, parent)
		}, []string{"insert team(id) (5)", "insert player(id name team_id) (1 'a' NULL) (2 'b' 5)"}},
		{"children wait for their parent's key", func(u *unit) {
			o := &order{}
			o.Lines.Add(&line{}, &line{})
			u.Persist(o)
		}, []string{"insert order(version) (1)=#0", "insert line(place order_id) (0 #0)=#1 (1 #0)=#2"}},
		{"a stored child moves to a new parent", func(u *unit) {
			o := &order{}
			u.Persist(o)
			o.Lines.Add(testunit.Load(u, line{ID: 4, Place: 0, Order: testunit.Key[order](1)}))
		}, []string{"insert order(version) (1)=#0", "update line(place order_id / id) (0 #0 4)"}},
		{"an insert sets the version and both stamps", func(u *unit) { u.Persist(&stamped{ID: 1, Version: 9, Created: earlier}) },
			[]string{"insert stamped(id version created updated text) (1 1 2030 2030 '')"}},
		{"an update checks and raises the version, and leaves an unedited time alone", func(u *unit) {
			testunit.Load(u, stamped{ID: 1, Version: 3, Created: earlier, Updated: earlier}).Text = "x"
		}, []string{"update stamped(version updated text / id version) (4 2030 'x' 1 3)"}},
		{"a dynamic insert leaves out NULL", func(u *unit) { u.Persist(&sparse{ID: 1, B: new(int64(5))}) }, []string{"insert sparse(id b) (1 5)"}},
		{"a dynamic update leaves out what is the same", func(u *unit) { testunit.Load(u, sparse{ID: 1}).A = new(int64(5)) },
			[]string{"update sparse(a / id) (5 1)"}},

		{"children are deleted first", func(u *unit) {
			o := testunit.Load(u, order{ID: 1, Version: 3})
			testunit.Fill(u, &o.Lines, testunit.Load(u, line{ID: 4, Order: testunit.Key[order](1)}))
			u.Remove(o)
		}, []string{"delete line(id) (4)", "delete order(id version) (1 3)"}},
		{"an entity removed before its insert", func(u *unit) { p := &player{ID: 1}; u.Persist(p); u.Remove(p) }, nil},
		{"a key is freed before it is taken", func(u *unit) { u.Remove(testunit.Load(u, player{ID: 1})); u.Persist(&player{ID: 1}) },
			[]string{"delete player(id) (1)", "insert player(id name team_id) (1 '' NULL)"}},
		{"a row that others may refer to is replaced in place", func(u *unit) { u.Remove(testunit.Load(u, team{ID: 1})); u.Persist(&team{ID: 1}) },
			[]string{"update team(id / id) (1 1)"}},

		{"a soft delete", func(u *unit) { u.Remove(testunit.Load(u, note{ID: 1, Version: 3})) },
			[]string{"update note(version deleted / id version) (4 2030 1 3)"}},
		{"a soft delete takes assigned fields along", func(u *unit) { n := testunit.Load(u, note{ID: 1, Version: 3}); n.Text = "x"; u.Remove(n) },
			[]string{"update note(text version deleted / id version) ('x' 4 2030 1 3)"}},
		{"a second soft delete keeps the stamp", func(u *unit) { u.Remove(testunit.Load(u, note{ID: 1, Version: 3, Deleted: &earlier})) },
			[]string{"update note(version / id version) (4 1 3)"}},
		{"a row of this transaction is deleted for good", func(u *unit) { n := &note{ID: 1}; u.Persist(n); u.Flush(); u.Remove(n) },
			[]string{"delete note(id version) (1 1)"}},

		{"a link logged at both ends is written once", func(u *unit) { testunit.Load(u, tag{ID: 2}).Posts.Add(testunit.Load(u, post{ID: 1})) },
			[]string{"insert post_tag(post_id tag_id) (1 2)"}},
		{"a link is broken without a load", func(u *unit) { testunit.Load(u, post{ID: 1}).Tags.Remove(testunit.Load(u, tag{ID: 2})) },
			[]string{"delete post_tag(post_id tag_id) (1 2)"}},
		{"a link that is known to be there", func(u *unit) {
			p, linked := testunit.Load(u, post{ID: 1}), testunit.Load(u, tag{ID: 2})
			testunit.Fill(u, &p.Tags, linked)
			p.Tags.Add(linked)
		}, nil},
		{"links are deleted before their entity", func(u *unit) { u.Remove(testunit.Load(u, post{ID: 1})) },
			[]string{"delete post_tag(post_id) (1)", "delete post(id) (1)"}},
		{"ordered links wait for their owner's key", func(u *unit) {
			list := &playlist{}
			list.Tags.Add(testunit.Load(u, tag{ID: 2}), testunit.Load(u, tag{ID: 1}))
			u.Persist(list)
		}, []string{"insert playlist() ()=#0", "insert entry(list_id tag_id place) (#0 1 1) (#0 2 0)"}},
		{"ordered links are written anew", func(u *unit) { list, tags := loadPlaylist(u); list.Tags.Replace(tags[1], tags[0]) },
			[]string{"delete entry(list_id tag_id) (7 1) (7 2)", "insert entry(list_id tag_id place) (7 1 1) (7 2 0)"}},

		{"a cycle of inserts is filled in afterwards", func(u *unit) {
			a := &person{}
			b := &person{Partner: testunit.To(a)}
			a.Partner.Set(b)
			u.Persist(a, b)
		}, []string{"insert person(partner_id) (NULL)=#0", "insert person(partner_id) (#0)=#1", "update person(partner_id / id) (#1 #0)"}},
		{"a new row refers to itself", func(u *unit) { a := &person{}; a.Partner.Set(a); u.Persist(a) },
			[]string{"insert person(partner_id) (NULL)=#0", "update person(partner_id / id) (#0 #0)"}},
		{"a cycle of deletes is cleared first", func(u *unit) {
			u.Remove(testunit.Load(u, person{1, testunit.Key[person](2)}), testunit.Load(u, person{2, testunit.Key[person](1)}))
		}, []string{"update person(partner_id / id) (NULL 2)", "delete person(id) (1)", "delete person(id) (2)"}},
		{"a unique value is freed before it is taken", func(u *unit) {
			testunit.Load(u, desk{1, new("a")}).Code = new("b")
			testunit.Load(u, desk{2, new("b")}).Code = new("c")
		}, []string{"update desk(code / id) ('c' 2)", "update desk(code / id) ('b' 1)"}},
		{"unique values are swapped by way of NULL", func(u *unit) {
			a, b := testunit.Load(u, desk{1, new("a")}), testunit.Load(u, desk{2, new("b")})
			a.Code, b.Code = b.Code, a.Code
		}, []string{"update desk(code / id) (NULL 2)", "update desk(code / id) ('b' 1)", "update desk(code / id) ('a' 2)"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			u := newUnit(t)
			c.edit(u)
			s := build(t, u)
			wantBatch(t, s, c.want...)
			u.Accept(s, changeset.Outcome{})
			wantBatch(t, build(t, u)) // what has been accepted is not written again
		})
	}
}

func TestBuildErrors(t *testing.T) {
	for _, c := range []struct {
		name string
		edit func(*unit)
		want string
	}{
		{"a cycle of required references", func(u *unit) { u.Persist(&knot{1, testunit.Key[knot](2)}, &knot{2, testunit.Key[knot](1)}) },
			"pctx: constraint violated: knot 1 and knot 2 depend on each other in a cycle of required references; make one of those nullable, or defer its foreign key"},
		{"a missing reference", func(u *unit) { u.Persist(&knot{ID: 1}) }, "knot.Next is required"},
		{"text that is too long", func(u *unit) { u.Persist(&desk{1, new("four")}) }, "desk.Code must have at most 3 characters"},
		{"a stored key is changed", func(u *unit) { testunit.Load(u, desk{ID: 1}).ID = 2 },
			"pctx: misuse: the key of desk 1 was changed, in ID; a key is fixed, so remove the entity and persist another"},
		{"a new key is changed", func(u *unit) { d := &desk{ID: 1}; u.Persist(d); d.ID = 2 },
			"pctx: misuse: the key of desk 1 was changed, in ID; a key is fixed, so remove the entity and persist another"},
		{"an old version is assigned", func(u *unit) { testunit.Load(u, note{ID: 1, Version: 3}).Version = 2 },
			"pctx: stale entity: Note 1 is at version 3, not 2; reload it and retry"},
		{"the version overflows", func(u *unit) { testunit.Load(u, stamped{ID: 1, Version: 127}).Text = "x" },
			"pctx: misuse: the version of stamped 1 has outgrown its type, int8; make it an int64"},
	} {
		t.Run(c.name, func(t *testing.T) {
			u := newUnit(t)
			c.edit(u)
			_, err := u.Build()
			testunit.Want(t, fmt.Sprint(err), c.want)
		})
	}
}

func TestFailuresNameTheirRows(t *testing.T) {
	u := newUnit(t)
	testunit.Load(u, player{ID: 2}).Name = "x"
	testunit.Load(u, player{ID: 1}).Name = "x"
	testunit.Load(u, note{ID: 1, Version: 3}).Text = "x"
	u.Remove(testunit.Load(u, post{ID: 1}))
	s := build(t, u)
	writes := map[string]*driver.Write{}
	for _, step := range s.Batch.Steps {
		writes[step.Write.Shape.Table] = step.Write
	}
	stale := func(table string, row int) string {
		return s.Stale(&driver.StaleError{Write: writes[table], Row: row}).Error()
	}
	blame := func(table string, row int) string {
		doing, _ := s.Blame(&driver.Error{Write: writes[table], Row: row})
		return doing
	}
	for _, c := range []struct{ name, got, want string }{
		{"stale with a version", stale("note", 0), "pctx: stale entity: Note 1 changed or vanished after version 3 was read; reload it and retry"},
		{"stale without", stale("player", 1), "pctx: stale entity: Player 2 vanished after it was read"},
		{"one row", blame("player", 0), "updating Player 1"},
		{"a whole statement", blame("player", -1), "updating Player 1 and Player 2"},
		{"a join table", blame("post_tag", 0), "deleting a row of post_tag"},
		{"no statement", blame("", 0), ""},
	} {
		t.Run(c.name, func(t *testing.T) { testunit.Want(t, c.got, c.want) })
	}
}
