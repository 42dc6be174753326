package model_test

import (
	"testing"

	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/testing/testunit"
)

func describe(s *model.Shape) string {
	text := testunit.Verb(s.Op) + " " + s.Table
	add := func(word, columns string) {
		if columns != "" {
			text += " " + word + " " + columns
		}
	}
	add("set", testunit.Columns(s.Set))
	add("where", testunit.Columns(s.Where))
	add("returning", testunit.Columns(s.Returning))
	if s.Generated != nil {
		add("making", s.Generated.Name)
	}
	if s.Lenient {
		text += ", lenient"
	}
	return text
}

func TestShapes(t *testing.T) {
	type Item struct {
		ID   int64 `db:"id,pk,auto"`
		Name *string
		Size int
		Slug string `db:"slug,generated"`
		Rev  int64  `db:"rev,version"`
	}
	item, bare, scoped := of[Item](), of[keyed](), scopedDoc(t)
	testunit.Model(t, item, bare, scoped)
	name, allButName := []bool{false, true, false, false, false}, []bool{true, false, true, true, true}
	for _, c := range []struct {
		name  string
		shape *model.Shape
		want  string
	}{
		{"insert", item.InsertAll, "insert item set name size rev returning slug making id"},
		{"update", item.UpdateAll, "update item set name size rev where id rev returning slug"},
		{"delete", item.DeleteRow, "delete item where id rev"},
		{"an insert reads back what it leaves out", item.ShapeFor(model.Inserting, allButName), "insert item set size rev returning name slug making id"},
		{"an insert with a known key", item.ShapeFor(model.InsertingKey, allButName), "insert item set id size rev returning name slug"},
		{"an update of one column", item.ShapeFor(model.Updating, name), "update item set name where id rev returning slug"},
		{"a patch ignores the version", item.ShapeFor(model.Patching, name), "update item set name where id"},
		{"a row to vacate may be gone", item.ShapeFor(model.Vacating, name), "update item set name where id, lenient"},
		{"an update with nothing to set", bare.UpdateAll, "update keyed set id where id"},
		{"a delete with no version", bare.DeleteRow, "delete keyed where id, lenient"},
		{"the tenant guards an update", scoped.UpdateAll, "update doc set org deleted where id org"},
		{"the tenant guards a delete", scoped.DeleteRow, "delete doc where id org, lenient"},
	} {
		t.Run(c.name, func(t *testing.T) { testunit.Want(t, describe(c.shape), c.want) })
	}
	if first := item.ShapeFor(model.Updating, name); item.ShapeFor(model.Updating, name) != first {
		t.Error("one purpose and mask gave two shapes, so their rows cannot share a statement")
	}
}

type playlist struct {
	keyed
	Songs testunit.Many[song] `db:"-" rel:"list_id,through=entry,to=song_id,index=place"`
}

type song struct {
	keyed
	Lists testunit.Many[playlist] `db:"-" rel:"song_id,through=entry,to=list_id,order=-id"`
}

func TestBothSidesShareOneJoin(t *testing.T) {
	lists, songs := of[playlist](), of[song]()
	testunit.Model(t, lists, songs)
	j := lists.SideOf(lists.Collections[0])
	testunit.Want(t, j.Side, 0)
	testunit.Want(t, j.Index, 2)
	testunit.Want(t, songs.SideOf(songs.Collections[0]), model.Side{Join: j.Join, Side: 1})
	for _, c := range []struct {
		name  string
		shape *model.Shape
		want  string
	}{
		{"link", j.Link, "insert entry set list_id song_id, lenient"},
		{"place", j.Place, "insert entry set list_id song_id place, lenient"},
		{"unlink", j.Unlink, "delete entry where list_id song_id, lenient"},
		{"purge a playlist", j.Purge[0], "delete entry where list_id, lenient"},
		{"purge a song", j.Purge[1], "delete entry where song_id, lenient"},
	} {
		t.Run(c.name, func(t *testing.T) { testunit.Want(t, describe(c.shape), c.want) })
	}
}

func TestQueries(t *testing.T) {
	lists, songs, orders, scoped := of[playlist](), of[song](), of[order](), scopedDoc(t)
	m := testunit.Model(t, lists, songs, orders, of[line](), scoped)
	members := func(k *model.Type) string {
		s, err := model.CollectionQuery(k.Collections[0], []value.Value{value.OfInt(7)}).Write(model.Env{Model: m, Context: t.Context()})
		testunit.Must(t, err)
		return s.SQL
	}
	for _, c := range []struct{ name, got, want string }{
		{"find", songs.FindSQL, "SELECT song.id FROM song WHERE song.id = 0"},
		{"find depends on a scope", scoped.FindSQL, ""},
		{"children by position", members(orders), "SELECT line.id, line.place, line.order_id FROM line WHERE line.order_id = 7 ORDER BY line.place, line.id"},
		{"links by position", members(lists), "SELECT song.id, steward_through.list_id FROM song JOIN entry steward_through ON steward_through.song_id = song.id WHERE steward_through.list_id = 7 ORDER BY steward_through.place, song.id"},
	} {
		t.Run(c.name, func(t *testing.T) { testunit.Want(t, c.got, c.want) })
	}
}
