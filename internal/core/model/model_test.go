package model_test

import (
	"fmt"
	"testing"

	"github.com/steward/steward/internal/core/model"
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

	types = []*model.Type
)

// keyed gives a struct a key.
type keyed struct {
	ID int64 `db:"id,pk"`
}

func of[T any]() *model.Type { return testunit.Type[T]() }

func in[T any](table string) *model.Type { return model.NewType(of[T]().Type, table) }

func nameOf(k *model.Type) string { return k.Name }

type hen struct {
	keyed
	Egg testunit.Ref[egg]
}

type egg struct {
	keyed
	Hen testunit.Ref[hen]
}

func TestOrderOfTypes(t *testing.T) {
	for _, c := range []struct {
		name  string
		types types
		want  string
	}{
		{"unrelated types stay as given", types{of[note](), of[keyed]()}, "Note keyed"},
		{"a referenced type goes first", types{of[player](), of[note](), of[team]()}, "Team Player Note"},
		{"a join table sets no order", types{of[tag](), of[post]()}, "Tag Post"},
		{"a cycle is cut where it was entered", types{of[hen](), of[egg]()}, "egg hen"},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := testunit.Model(t, c.types...)
			testunit.Want(t, testunit.Join(m.Types, nameOf), c.want)
			for i, k := range m.Types {
				testunit.Want(t, k.Index, i)
			}
		})
	}
}

func TestWhatTypesKnowOfEachOther(t *testing.T) {
	type Audit struct {
		keyed
		NoteID int64
	}
	teams, players, orders, lines, posts, notes, audits := of[team](), of[player](), of[order](), of[line](), of[post](), of[note](), of[Audit]()
	m := testunit.Model(t, teams, players, orders, lines, posts, of[tag](), notes, audits)
	for _, c := range []struct {
		name string
		got  any
		want string
	}{
		{"held by", players.HeldBy, "[Team.Players]"},
		{"parents", lines.Parents, "[Line.Order]"},
		{"a join table makes no parent", posts.Parents, "[]"},
		{"cascaded to", []bool{lines.CascadedTo, players.CascadedTo}, "[true false]"},
		{"replaced in place if referenced", []bool{teams.ReplacesInPlace(), players.ReplacesInPlace()}, "[true false]"},
		{"a later plain column may refer to it", []bool{notes.MayBeReferenced, audits.MayBeReferenced}, "[true false]"},
		{"a collection writes to its members", testunit.Join(players.Influences, nameOf), "Player Team"},
		{"members do not write to a plain owner", testunit.Join(teams.Influences, nameOf), "Team"},
		{"members raise the version of their owner", testunit.Join(orders.Influences, nameOf), "Order Line"},
		{"rows that go with it", []bool{m.GoesWith(orders, "LINE"), m.GoesWith(posts, "post_tag"), m.GoesWith(teams, "player")}, "[true true false]"},
	} {
		t.Run(c.name, func(t *testing.T) { testunit.Want(t, fmt.Sprint(c.got), c.want) })
	}
}

func TestModelErrors(t *testing.T) {
	type Clash struct {
		keyed
		Others testunit.Many[keyed] `db:"-" rel:"a,through=KEYED,to=b"`
	}
	type Skewed struct {
		keyed
		Out testunit.Many[Skewed] `db:"-" rel:"a,through=j,to=b"`
		In  testunit.Many[Skewed] `db:"-" rel:"b,through=j,to=c"`
	}
	type Twice struct {
		keyed
		Out testunit.Many[Twice] `db:"-" rel:"a,through=j,to=b,index=n"`
		In  testunit.Many[Twice] `db:"-" rel:"b,through=j,to=a,index=n"`
	}
	type Unnamed struct {
		keyed
		Others testunit.Many[Unnamed] `db:"-" rel:"a,through=app.,to=b"`
	}
	for _, c := range []struct {
		name  string
		types types
		want  string
	}{
		{"one type twice", types{of[note](), of[note]()}, "Note is mapped twice; pass it once"},
		{"one table twice", types{of[note](), in[keyed]("NOTE")},
			`Note and keyed both map to the table "NOTE", which would give one row two instances; set Entity.Table`},
		{"a missing target", types{of[player]()}, "Player.Team leads to Team, which is not mapped; pass pctx.Entity[Team]{} to NewFactory too"},
		{"a join table that is an entity's", types{of[Clash](), of[keyed]()},
			`Clash.Others goes through "KEYED", which is also the table of keyed; use one or the other`},
		{"sides that do not mirror", types{of[Skewed]()},
			`Skewed.In and Skewed.Out disagree about the join table "j"; mirror their columns, and give only one an index`},
		{"an index on both sides", types{of[Twice]()},
			`Twice.In and Twice.Out disagree about the join table "j"; mirror their columns, and give only one an index`},
		{"a schema with no table", types{of[Unnamed]()}, `the table of Unnamed.Others has the name ""; give one of 1 to 63 bytes, with no NUL`},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := testunit.Relate(c.types...)
			testunit.Want(t, fmt.Sprint(err), c.want)
		})
	}
}
