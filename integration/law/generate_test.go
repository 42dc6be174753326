package law

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// generator makes a program and its forms from one seed.
type generator struct {
	*rand.Rand
	focus  []*relation // the few relations that the program keeps to, so that its edits meet
	recent []string    // the rows that it has named
	made   int         // counts new rows and names
}

func newGenerator(seed uint64) *generator { return &generator{Rand: rand.New(rand.NewPCG(seed, 0))} }

func pick[T any](g *generator, items []T) (item T) {
	if len(items) == 0 {
		return item
	}
	return items[g.IntN(len(items))]
}

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

// The operations, each as often as it should be tried.
var (
	plainOps = []op{rename, create, create, attach, attach, attach, attach, detach, detach, detach, replace}
	allOps   = slices.Concat(plainOps, plainOps, []op{
		remove, remove, remove, remove, revive, revive, revive, revive, restore, restore, restore, restore,
		flush, lock, refresh, rawSQL, bulkUpdate, bulkDelete,
	})
)

// program returns the base form of 4 to 10 edits. A few end with a dangling reference, and must fail in every form.
func (g *generator) program() form {
	s := setup{soft: g.oneIn(3), tenants: g.oneIn(2)}
	g.focus = []*relation{pick(g, append([]*relation{boardCards, boardCards, cardTasks}, relations...))}
	for range g.IntN(3) {
		last := g.focus[len(g.focus)-1]
		g.focus = append(g.focus, pick(g, filtered(relations, func(r *relation) bool {
			return r.owner == last.owner || r.owner == last.member || r.member == last.owner || r.member == last.member
		})))
	}
	length, mayFail := 4+g.IntN(7), g.oneIn(20)
	plain := g.IntN(length) * g.IntN(2) // the first so many edits can be made on detached entities
	varied := g.IntN(2)                 // half the base forms keep to the plainest spellings
	for {
		g.recent, g.made = nil, 0
		m := startingRows(s)
		f := form{setup: s, states: []*model{m}}
		for i := range length {
			ops := allOps
			if i < plain {
				ops = plainOps
			}
			var e edit
			e, m = g.validEdit(m, ops, !mayFail && len(m.dangling()) >= length-i)
			f.states = append(f.states, m)
			spelling := g.IntN(spellings) * varied
			f.items = append(f.items, item{edit: &e, spelling: spelling, baseSpelling: spelling})
		}
		if mayFail || m.settled() {
			return f
		}
	}
}

// validEdit returns an edit and the rows after it. With mend, it tries for one that mends a dangling reference.
func (g *generator) validEdit(m *model, ops []op, mend bool) (edit, *model) {
	for tries := 0; ; tries++ {
		e := g.edit(m, pick(g, ops))
		if mend && tries < 10 {
			s := pick(g, m.dangling())
			e = edit{op: attach, rel: s.rel, owner: g.label(m, s.rel.owner), row: s.row}
		}
		if next := m.apply(e); next != nil {
			g.recent = append(g.recent, e.labels()...)
			return e, next
		}
	}
}

// label picks a row, with a liking for those that the program has named.
func (g *generator) label(m *model, k *kind) string {
	recent := filtered(g.recent, func(l string) bool { return l[0] == k.letter && m.row(l) != nil })
	if len(recent) > 0 && g.oneIn(2) {
		return pick(g, recent)
	}
	return pick(g, m.labels(k))
}

// edit returns an edit that may or may not be valid.
func (g *generator) edit(m *model, o op) edit {
	rel := pick(g, g.focus)
	k := pick(g, []*kind{rel.owner, rel.member})
	e := edit{op: o, row: g.label(m, k)}
	switch o {
	case rename:
		g.made++
		e.name = fmt.Sprint("x", g.made)
	case create:
		return g.creation(m, rel, k)
	case attach:
		e.rel, e.owner, e.row = rel, g.label(m, rel.owner), g.label(m, rel.member)
	case detach:
		e.rel, e.owner, e.row = rel, g.label(m, rel.owner), g.label(m, rel.member)
		if owners := m.owners(rel, e.row); len(owners) > 0 {
			e.owner = pick(g, owners)
		}
	case replace:
		if rel.oneToOne() {
			return g.edit(m, attach)
		}
		e.rel, e.owner, e.row = rel, g.label(m, rel.owner), ""
		e.list = filtered(m.members(rel, e.owner), func(string) bool { return !g.oneIn(4) })
		if other := g.label(m, rel.member); g.oneIn(2) && !slices.Contains(e.list, other) {
			e.list = append(e.list, other)
		}
		g.Shuffle(len(e.list), func(i, j int) { e.list[i], e.list[j] = e.list[j], e.list[i] })
	case revive, restore:
		if removed := filtered(m.labels(k), func(l string) bool { return m.row(l).removed }); len(removed) > 0 {
			e.row = pick(g, removed)
		}
	case bulkDelete:
		e.row = g.label(m, pick(g, []*kind{tasks, notes}))
	case flush:
		e.row = ""
	case bulkUpdate:
		e.score = 1 + g.IntN(9)
		if g.oneIn(2) && !rel.linked() && len(rel.columns) == 1 {
			e.rel, e.owner, e.row = rel, g.label(m, rel.owner), ""
		}
	}
	return e
}

// creation makes a row at one end of rel. It gets the parents that it needs, and perhaps a member.
func (g *generator) creation(m *model, rel *relation, k *kind) edit {
	g.made++
	e := edit{op: create, row: fmt.Sprintf("%c%d", k.letter, 10+g.made)}
	for _, r := range relations {
		if r.member == k && (r.required || r == rel && !g.oneIn(5)) {
			e.links = append(e.links, edit{op: attach, rel: r, owner: g.label(m, r.owner), row: e.row})
			e.byCascade = r.saves && g.oneIn(2)
		}
	}
	if k == rel.owner && g.oneIn(2) {
		e.links = append(e.links, edit{op: attach, rel: rel, owner: e.row, row: g.label(m, rel.member)})
	}
	return e
}
