package law

import (
	"maps"
	"slices"
)

type op int

const (
	rename     op = iota // row.Name = name
	create               // make row, with its links, and persist it
	attach               // row joins owner; in a one-to-one it takes the place of another
	detach               // row leaves owner
	replace              // list becomes the members of owner
	remove               // Manager.Remove
	revive               // Manager.Persist of a removed row
	restore              // clear the stamp of a hidden row
	flush                // this and the following flush, and all but lock make pending deletions real
	lock                 //
	refresh              //
	rawSQL               // write the unmapped column of row
	bulkUpdate           // set the score of row, found by its name, or of the members of owner
	bulkDelete           // delete row, found by its name
)

// edit is one thing that a program does, however it is spelled.
type edit struct {
	op         op
	row, owner string
	rel        *relation
	list       []string
	name       string
	score      int
	links      []edit // of a create: the attach edits that have the new row at one end
	byCascade  bool   // of a create: its owner's cascade persists it
}

func (e edit) flushes() bool { return e.op >= flush }

// parts returns the edit and its links.
func (e edit) parts() []edit { return append([]edit{e}, e.links...) }

// labels returns the rows that the edit names.
func (e edit) labels() []string {
	labels := append([]string{e.row, e.owner}, e.list...)
	for _, link := range e.links {
		labels = append(labels, link.row, link.owner)
	}
	return without(labels, "")
}

// side is one row's end of a relation.
type side struct {
	rel *relation
	row string
}

type row struct {
	label, name string
	score       int

	isNew, byCascade bool
	persisted        bool // it was passed to Persist after it had been removed, or SQL may have used it
	removed          bool // it was passed to Manager.Remove
	orphan           bool
	gone             bool // its deletion is real; with soft delete, it is hidden
	bulkDeleted      bool
	restored         bool
}

// model is the rows as a program has left them so far. It is never changed once apply has returned it.
type model struct {
	setup
	rows    []row
	lists   map[side][]string // by owner; they keep removed and gone rows, which may come back
	parents map[side]string   // by member, for relations with no join table
	// unsure has the ordered collections that a row has come back to, at a place that the law leaves open.
	unsure map[side]bool
	// sealed has the collections that a restored row joins when that is noticed, so they are left alone until a flush.
	sealed map[side]bool
	dirty  bool // an edit has been made since the last flush
}

func emptyModel(s setup) *model {
	return &model{
		setup: s, lists: map[side][]string{}, parents: map[side]string{}, unsure: map[side]bool{}, sealed: map[side]bool{},
	}
}

// with adds stored rows: an owner and its members.
func (m *model) with(rel *relation, owner string, members ...string) *model {
	for _, label := range append([]string{owner}, members...) {
		if m.row(label) == nil {
			m.rows = append(m.rows, row{label: label, name: label})
		}
	}
	for _, member := range members {
		m.join(rel, owner, member)
	}
	return m
}

// startingRows returns our tenant's rows as every program finds them.
func startingRows(s setup) *model {
	if starts[s] == nil {
		starts[s] = makeStartingRows(s)
	}
	return starts[s]
}

var starts = map[setup]*model{}

func makeStartingRows(s setup) *model {
	m := emptyModel(s).
		with(boardCards, "b1", "c1", "c2", "c3").with(boardCards, "b2", "c4").
		with(boardNotes, "b1", "n1", "n2").with(boardCover, "b1", "v1").with(boardCover, "b2", "v2").
		with(cardTasks, "c1", "t1", "t2").with(cardTasks, "c4", "t3").with(cardBooks, "c2", "k1").
		with(cardTags, "c1", "g1", "g2").with(cardTags, "c4", "g1").
		with(tagBooks, "g2", "k2").with(tagCover, "g2", "v2").with(tagCover, "g3", "v3").
		with(shelfBooks, "s1", "k1", "k2", "k3").with(shelfBooks, "s2", "k4").
		with(shelfTags, "s1", "g2", "g1").with(shelfTags, "s2", "g1")
	if s.soft {
		m.with(boardCards, "b1", "c5").with(cardTags, "c5", "g1").with(cardTasks, "c1", "t4")
		for _, label := range []string{"c5", "t4"} {
			m.row(label).removed, m.row(label).gone = true, true
		}
	}
	return m
}

// theirRows are the other tenant's. They have the names of some of ours, which bulk writes look for.
var theirRows = func() *model {
	m := emptyModel(setup{}).with(boardCards, "b7", "c7").with(cardTasks, "c7", "t7").with(cardTags, "c7", "g7")
	for i, r := range m.rows {
		m.rows[i].name = r.label[:1] + "1"
	}
	return m
}()

func (m *model) row(label string) *row {
	for i := range m.rows {
		if m.rows[i].label == label {
			return &m.rows[i]
		}
	}
	return nil
}

func (m *model) labels(k *kind) (labels []string) {
	for _, r := range m.rows {
		if r.label[0] == k.letter {
			labels = append(labels, r.label)
		}
	}
	return labels
}

func (m *model) parent(rel *relation, member string) string { return m.parents[side{rel, member}] }

func (m *model) present(label string) bool { r := m.row(label); return !r.removed && !r.gone }

// members returns what the owner's field shows.
func (m *model) members(rel *relation, owner string) []string {
	return filtered(m.lists[side{rel, owner}], m.present)
}

// holdsRemoved reports whether an ordered collection keeps a place for a removed row. Replace would put its list after that.
func (m *model) holdsRemoved(owner side) bool {
	return owner.rel.ordered && slices.ContainsFunc(m.lists[owner], func(l string) bool { return m.row(l).removed && !m.row(l).gone })
}

// owners returns what the member's field shows.
func (m *model) owners(rel *relation, member string) []string {
	return filtered(m.labels(rel.owner), func(owner string) bool {
		return m.present(owner) && slices.Contains(m.lists[side{rel, owner}], member)
	})
}

func (m *model) softly(k *kind) bool { return m.soft && k.soft }

// cascades reports whether the removal of an owner takes its members with it.
func (m *model) cascades(rel *relation) bool {
	return rel.removes && (m.softly(rel.member) || !m.softly(rel.owner))
}

// above reports whether is holds for the row, or for a parent whose removal would take the row with it.
func (m *model) above(label string, is func(*row) bool) bool {
	if is(m.row(label)) {
		return true
	}
	for _, rel := range relations {
		if rel.member.letter == label[0] && (m.cascades(rel) || rel.removes && m.row(label).isNew) {
			if parent := m.parent(rel, label); parent != "" && m.above(parent, is) {
				return true
			}
		}
	}
	return false
}

// dead reports whether a commit now would leave the row deleted.
func (m *model) dead(label string) bool {
	return m.above(label, func(r *row) bool { return r.removed || r.gone || r.orphan || m.unwanted(r) })
}

// unwanted reports whether a new row that only a cascade had asked for is now beyond every cascade.
func (m *model) unwanted(r *row) bool {
	return r.isNew && r.byCascade && !r.persisted && !slices.ContainsFunc(relations, func(rel *relation) bool {
		return rel.saves && rel.member.letter == r.label[0] && slices.ContainsFunc(m.owners(rel, r.label), m.alive)
	})
}

func (m *model) alive(label string) bool { return m.row(label) != nil && !m.dead(label) }

func (m *model) allAlive(labels []string) bool { return !slices.ContainsFunc(labels, m.dead) }

// open reports whether the row can be given members. An orphan can, as it may yet find a parent.
func (m *model) open(label string) bool {
	return !m.above(label, func(r *row) bool { return r.removed || r.gone })
}

// dangling returns the living members whose reference would fail a commit now.
func (m *model) dangling() (sides []side) {
	for _, r := range m.rows {
		for _, rel := range relations {
			if rel.member.letter != r.label[0] || rel.linked() {
				continue
			}
			parent := m.parent(rel, r.label)
			missing := parent == "" && rel.required
			deleted := parent != "" && !m.softly(rel.owner) && m.dead(parent)
			if (missing || deleted) && !m.dead(r.label) {
				sides = append(sides, side{rel, r.label})
			}
		}
	}
	return sides
}

func (m *model) settled() bool { return len(m.dangling()) == 0 }

// apply returns the rows after the edit, or nil if the edit has no clear meaning now.
func (m *model) apply(e edit) *model {
	for _, label := range e.labels() {
		if (m.row(label) == nil) != (e.op == create && label == e.row) {
			return nil
		}
	}
	next := &model{
		setup: m.setup, rows: slices.Clone(m.rows), lists: maps.Clone(m.lists), parents: maps.Clone(m.parents),
		unsure: maps.Clone(m.unsure), sealed: maps.Clone(m.sealed), dirty: !e.flushes() || e.op == lock && m.dirty,
	}
	if e.flushes() && !next.flush(e.op) || !next.change(e) || next.refersToUnbornRow() {
		return nil
	}
	return next
}

// replay returns the rows before each edit and after the last, or nil if an edit is not valid.
func (m *model) replay(edits []edit) []*model {
	states := []*model{m}
	for _, e := range edits {
		if m = m.apply(e); m == nil {
			return nil
		}
		states = append(states, m)
	}
	return states
}

// refersToUnbornRow reports whether a living row refers to a new one that was removed softly, which may have no row.
func (m *model) refersToUnbornRow() bool {
	for _, r := range m.rows {
		if r.isNew && m.softly(kindOf(r.label)) && m.dead(r.label) {
			for _, rel := range relations {
				if !rel.linked() && slices.ContainsFunc(m.lists[side{rel, r.label}], m.alive) {
					return true
				}
			}
		}
	}
	return false
}

func (m *model) flush(by op) bool {
	if by == lock { // it flushes as a query does
		clear(m.sealed)
		return m.settled()
	}
	for i, r := range m.rows {
		m.rows[i].gone = m.dead(r.label)
		m.rows[i].persisted = r.persisted || by >= rawSQL && !m.rows[i].gone
	}
	clear(m.sealed)
	return m.settled()
}

func (m *model) change(e edit) bool {
	r := m.row(e.row)
	switch e.op {
	case rename:
		r.name = e.name
		return !r.gone
	case create:
		m.rows = append(m.rows, row{label: e.row, name: e.row, isNew: true, byCascade: e.byCascade})
		for _, link := range e.links {
			// Whether Persist reaches a member that only a cascade had asked for depends on whether it comes before the link.
			if member := m.row(link.row); link.row != e.row && member.byCascade && link.rel.saves || !m.attach(link.rel, link.owner, link.row) {
				return false
			}
		}
		return m.alive(e.row)
	case attach:
		return m.attach(e.rel, e.owner, e.row)
	case detach:
		ok := m.alive(e.row) && !m.row(e.owner).gone && !m.sealed[side{e.rel, e.owner}] &&
			slices.Contains(m.members(e.rel, e.owner), e.row) && (!e.rel.linked() || m.open(e.owner))
		m.leave(e.rel, e.owner, e.row)
		return ok
	case replace:
		return m.replace(e.rel, e.owner, e.list)
	case remove:
		ok := m.alive(e.row)
		r.removed = true
		return ok
	case revive:
		return m.revive(r)
	case restore:
		return m.restore(r)
	case lock:
		return m.alive(e.row) && !r.byCascade
	case bulkUpdate:
		if e.rel != nil {
			for _, member := range m.members(e.rel, e.owner) {
				m.row(member).score = e.score
			}
			return m.alive(e.owner) && !m.row(e.owner).isNew
		}
		r.score = e.score
		return m.findableByName(r)
	case bulkDelete:
		ok := m.findableByName(r) && kindOf(e.row).leaf
		r.gone, r.bulkDeleted = true, true
		return ok
	default:
		return e.row == "" || m.alive(e.row)
	}
}

// findableByName reports whether a bulk write that looks for the row's name finds it alone.
func (m *model) findableByName(r *row) bool {
	namesakes := slices.ContainsFunc(theirRows.rows, func(their row) bool { return their.name == r.name })
	return m.alive(r.label) && !r.isNew && (m.tenants || !namesakes)
}

func (m *model) attach(rel *relation, owner, member string) bool {
	r := m.row(member)
	if r.gone && r.orphan && kindOf(member).leaf && !m.soft {
		r.gone, r.byCascade = false, true // it is inserted again
	}
	switch {
	case r.gone, !m.open(owner), m.sealed[side{rel, owner}]:
		return false
	case rel.linked() && !m.open(member):
		return false
	case !rel.linked() && m.dead(member) && !rel.removes, r.removed && rel.oneToOne():
		return false
	}
	if rel.oneToOne() {
		for _, other := range without(m.members(rel, owner), member) {
			if m.dead(other) {
				return false
			}
			m.leave(rel, owner, other)
		}
	}
	m.join(rel, owner, member)
	return true
}

func (m *model) join(rel *relation, owner, member string) {
	if slices.Contains(m.lists[side{rel, owner}], member) {
		return
	}
	if !rel.linked() {
		if old := m.parent(rel, member); old != "" {
			m.leave(rel, old, member)
		}
		m.parents[side{rel, member}] = owner
	}
	if rel.orphans {
		m.row(member).orphan = false
	}
	m.lists[side{rel, owner}] = append(slices.Clip(m.lists[side{rel, owner}]), member)
}

func (m *model) leave(rel *relation, owner, member string) {
	m.lists[side{rel, owner}] = without(m.lists[side{rel, owner}], member)
	delete(m.parents, side{rel, member})
	if rel.orphans {
		m.row(member).orphan = true
	}
}

func (m *model) replace(rel *relation, owner string, list []string) bool {
	if !m.alive(owner) || m.sealed[side{rel, owner}] || !m.allAlive(m.members(rel, owner)) {
		return false
	}
	for _, member := range m.members(rel, owner) {
		m.leave(rel, owner, member)
	}
	for _, member := range list {
		if !m.present(member) || !m.attach(rel, owner, member) {
			return false
		}
	}
	delete(m.unsure, side{rel, owner})
	return true
}

func (m *model) revive(r *row) bool {
	if !r.removed || r.gone && (m.soft || !kindOf(r.label).leaf) {
		return false
	}
	r.persisted = true
	return m.comeBack(r, false)
}

func (m *model) restore(r *row) bool {
	if !m.softly(kindOf(r.label)) || !r.removed || !r.gone || r.isNew {
		return false
	}
	for _, rel := range relations {
		// The row is found with WithDeleted, so its collections would show their hidden members.
		if !m.allAlive(m.lists[side{rel, r.label}]) || rel.member == kindOf(r.label) && m.parent(rel, r.label) == "" {
			return false
		}
	}
	r.restored = true
	return m.comeBack(r, true)
}

// comeBack puts a removed row back into the collections that held it.
func (m *model) comeBack(r *row, seal bool) bool {
	r.removed, r.gone = false, false
	for _, rel := range relations {
		if parent := m.parent(rel, r.label); parent != "" && m.dead(parent) {
			return false
		}
		for _, owner := range m.owners(rel, r.label) {
			if m.sealed[side{rel, owner}] || rel.oneToOne() && len(m.members(rel, owner)) > 1 {
				return false
			}
			m.unsure[side{rel, owner}] = rel.ordered
			m.sealed[side{rel, owner}] = seal
		}
		if seal && rel.linked() {
			for _, member := range m.members(rel, r.label) {
				m.sealed[side{rel, member}] = true
			}
		}
	}
	return m.alive(r.label)
}
