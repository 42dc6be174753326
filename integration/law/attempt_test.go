package law

import "slices"

// attempt runs edits that are then undone, and run again with the same new objects.
type attempt struct {
	edits       int // at most so many
	flush       bool
	sameManager bool
}

func (w *writer) writeAttempt(a attempt) {
	body := w.rehearse(a)
	if len(body) == 0 {
		return
	}
	text := "Attempt that is rolled back, in another Manager"
	if a.sameManager {
		text = "Attempt that is rolled back, in the same Manager"
	}
	w.emit(step{text: text, body: body, run: func(s *session) error {
		if err := s.run(body); err != nil {
			return err
		}
		if err := s.manager.Rollback(); err != nil {
			return err
		}
		return s.begin(!a.sameManager)
	}})
}

// rehearse returns the steps of the next edits, and has w use their new objects again.
func (w *writer) rehearse(a attempt) []step {
	n := min(a.edits, repeatable(w.edits[w.done:], w.states[w.done:]))
	b := w.remainingEdits()
	b.write(n)
	for _, e := range b.edits[:n] {
		if e.op == create {
			w.reused[e.row] = true
		}
	}
	if a.flush && n > 0 && b.now().settled() {
		b.emit(flushStep)
	}
	return b.steps
}

// repeatable returns how many of the edits can be made twice. A new object may keep what the first attempt assigned to
// it, and so bring a member or a parent along early. The count stops where that could rightly change the outcome.
func repeatable(edits []edit, states []*model) int {
	created := map[string]edit{}
	edited := map[side]bool{} // by member
	calm := true              // nothing has been flushed or taken away since the first new row was made
	for i, e := range edits {
		if e.op == create {
			created[e.row] = e
		}
		for _, c := range changes(e, states[i], states[i+1]) {
			_, newOwner := created[c.owner]
			making, newMember := created[c.row]
			var ok bool
			switch {
			case !newOwner && !newMember:
				ok = true
			case !newOwner && !c.rel.linked() && !c.rel.oneToOne() &&
				slices.ContainsFunc(making.links, func(l edit) bool { return l.rel == c.rel }):
				ok = true // its creation gives it the first parent again
			case c.op != attach || edited[side{c.rel, c.row}]:
				ok = false
			case newOwner && newMember:
				ok = calm && e.op == create && c.row == e.row && c.rel.saves && !c.rel.oneToOne()
				// The owner keeps its new members, and so has them before a stored one that it is given again.
				ok = ok && !(c.rel.ordered && slices.ContainsFunc(states[i].members(c.rel, c.owner), func(l string) bool { return !states[i].row(l).isNew }))
			default:
				ok = e.op == create || calm && !c.rel.ordered && !c.rel.oneToOne()
			}
			if !ok {
				return i
			}
			edited[side{c.rel, c.row}] = true
		}
		if len(created) > 0 && (e.op == detach || e.op >= replace) {
			calm = false
		}
	}
	return len(edits)
}

// changes returns the attach and detach edits that e comes to, with those that it causes in other collections.
func changes(e edit, before, after *model) (out []edit) {
	for _, part := range e.parts() {
		if part.op != attach && part.op != detach && part.op != replace {
			continue
		}
		for _, owner := range before.labels(part.rel.owner) {
			for _, member := range before.lists[side{part.rel, owner}] {
				reordered := part.op == replace && owner == part.owner
				if reordered || !slices.Contains(after.lists[side{part.rel, owner}], member) {
					out = append(out, edit{op: detach, rel: part.rel, owner: owner, row: member})
				}
			}
		}
		if part.op == attach {
			out = append(out, part)
		}
		for _, member := range part.list {
			out = append(out, edit{op: attach, rel: part.rel, owner: part.owner, row: member})
		}
	}
	// A move is judged by where it leads before the row counts as edited.
	slices.SortStableFunc(out, func(a, b edit) int { return int(a.op) - int(b.op) })
	return out
}
