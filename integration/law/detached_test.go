package law

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// detached makes the first edits on entities that an earlier Manager has loaded, and merges every row that they name.
type detached struct {
	edits      int // at most so many
	loading    loading
	oldParents bool   // also merge the owners that members have only been moved away from
	order      uint64 // seeds the order of the merges
}

// loading says which associations the detached entities have loaded.
type loading int

const (
	loadOwners    loading = iota // the owner's side of those that are edited
	loadBothSides                // the member's side too
	loadNothing
)

func (w *writer) writeDetached(d detached) {
	n := min(d.edits, mergeable(w.edits, w.states))
	if n == 0 {
		return
	}
	start, end := w.states[0], w.states[n]

	var touched []string
	var reads []step
	b := w.remainingEdits()
	b.onDetached = true
	for i, e := range b.edits[:n] {
		touched = append(touched, e.labels()...)
		for _, c := range changes(e, w.states[i], w.states[i+1]) {
			if d.oldParents {
				touched = append(touched, c.owner)
			}
			if start.alive(c.owner) && d.loading != loadNothing {
				reads = append(reads, loadStep(c.owner, c.rel.down))
			}
			if start.alive(c.row) && d.loading == loadBothSides {
				reads = append(reads, loadStep(c.row, c.rel.up))
			}
		}
	}
	b.write(n)
	changing := filtered(b.steps, func(st step) bool { return !st.finds })

	reader := w.branch(nil, nil)
	for _, st := range changing {
		if len(st.uses) > 0 {
			touched = append(touched, st.uses[0]) // the row whose field the step changes
		}
	}
	slices.Sort(touched)
	touched = slices.Compact(touched)
	for _, r := range start.rows {
		if b.held[r.label] || slices.Contains(touched, r.label) {
			reader.hold(r.label)
		}
	}
	for _, st := range reads {
		if !slices.ContainsFunc(reader.steps, func(done step) bool { return done.text == st.text }) {
			reader.emit(st)
		}
	}
	w.steps = append(w.steps, step{text: "In a Manager that is then closed", body: reader.steps, run: func(s *session) error {
		if err := s.run(reader.steps); err != nil {
			return err
		}
		return s.begin(true)
	}})
	if len(reader.steps) == 0 {
		w.steps = nil
	}
	w.steps = append(w.steps, changing...)
	w.steps = append(w.steps, do("// The names above are detached. From here on, they are found again.", nil, func(s *session) {
		s.detached, s.objects = s.objects, map[string]entity{}
	}))

	// The rows that later edits bring back must be in hand before the merges make them orphans.
	between := w.skipEdits(n)
	for _, label := range namedIn(w.items) {
		if start.alive(label) && end.dead(label) {
			w.hold(label)
		}
	}
	rand.New(rand.NewPCG(d.order, 0)).Shuffle(len(touched), func(i, j int) { touched[i], touched[j] = touched[j], touched[i] })
	for _, label := range touched {
		if end.row(label).isNew && savedThrough(end, label).rel != nil {
			continue // Merge copies a new entity, so it is merged only once, by its owner's cascade
		}
		w.steps = append(w.steps, mergeStep(label))
		if len(between) > 0 {
			w.emit(between[0].query(start.setup))
			between = between[1:]
		}
	}
	w.done = n
	for _, r := range end.rows {
		if r.isNew {
			w.holdCopy(r.label)
		}
	}
}

// skipEdits drops the items up to the nth edit, and returns the queries among them.
func (w *writer) skipEdits(n int) (skipped []*aside) {
	for ; n > 0; w.items = w.items[1:] {
		if it := w.items[0]; it.edit != nil {
			n--
		} else if it.aside != nil && it.aside.read < findRow {
			skipped = append(skipped, it.aside)
		}
	}
	return skipped
}

// mergeable returns how many of the edits can be told from the state that they leave detached entities in.
func mergeable(edits []edit, states []*model) (n int) {
	for i, e := range edits {
		if e.op > replace {
			break
		}
		before, after := states[i], states[i+1]
		for _, r := range after.rows {
			// Merge persists what it copies, while Add leaves a new member to the cascade.
			dropped := slices.ContainsFunc(states[i+1:], func(m *model) bool { return m.unwanted(m.row(r.label)) })
			if r.isNew && after.dead(r.label) || dropped {
				return n
			}
		}
		for _, c := range changes(e, before, after) {
			// Nothing shows that an orphan had another parent in between.
			if c.rel.orphans && after.row(c.row).orphan && before.parent(c.rel, c.row) != states[0].parent(c.rel, c.row) {
				return n
			}
			// Add on an owner that no Manager has seen takes a member from its old parent only at Merge.
			if c.op == detach && !c.rel.linked() && after.row(c.owner).isNew {
				return n
			}
		}
		if after.settled() {
			n = i + 1
		}
	}
	return n
}

// savedThrough returns an owner whose cascade reaches the row, if there is one.
func savedThrough(m *model, label string) side {
	for _, rel := range relations {
		if owners := m.owners(rel, label); rel.saves && len(owners) > 0 {
			return side{rel, owners[0]}
		}
	}
	return side{}
}

func mergeStep(label string) step {
	return step{text: "Merge(detached " + label + ")", run: func(s *session) error {
		merged, err := s.repos[kindOf(label)].merge(s.ctx, s.detached[label])
		if err == nil {
			s.objects[label] = merged
		}
		return err
	}}
}

// holdCopy takes in hand the copy that Merge has made of a new row, if a later item needs it.
func (w *writer) holdCopy(label string) {
	owner := savedThrough(w.now(), label)
	if w.held[label] || owner.rel == nil {
		w.held[label] = true
		return
	}
	if len(w.items) == 0 {
		return
	}
	if w.now().row(owner.row).isNew {
		w.holdCopy(owner.row)
	}
	w.held[label] = true
	name := owner.row + "." + owner.rel.down.name
	w.emit(step{text: label + " := its copy in " + name, uses: []string{owner.row}, run: func(s *session) error {
		members, err := owner.rel.down.load(s.ctx, s.objects[owner.row])
		if err != nil {
			return err
		}
		i := slices.IndexFunc(members, func(e entity) bool { return e.base().Label == label })
		if i < 0 {
			return fmt.Errorf("%s has no copy of %s", name, label)
		}
		s.objects[label] = members[i]
		return nil
	}})
}
