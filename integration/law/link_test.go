package law

import (
	"fmt"
	"slices"
	"strings"
)

// link is an attach, a detach or a replace, with all that decides how it may be spelled.
type link struct {
	edit
	m *model // the rows before it
	// fromMember allows the member's field to be used. It is not if only the owner's cascade can persist the member.
	fromMember bool
	// unnoticed allows a spelling that the library sees only later, as the result does not depend on when.
	unnoticed bool
	// detached is set if no Manager will hear of the edit before both ends are merged.
	detached bool
	// repeated is set if an end is a new object from an earlier attempt, which may hold more than the model says.
	repeated bool
}

func (w *writer) spellLink(e edit, m *model, spelling int, needsCascade bool) []step {
	l := link{
		edit: e, m: m, fromMember: !needsCascade, unnoticed: w.timeless(e, m),
		detached: w.onDetached, repeated: w.reused[e.owner] || w.reused[e.row],
	}
	if w.onDetached {
		// A detached member cannot tell its owner when it joined, and a new one is merged through its owner.
		l.fromMember = e.op != replace && !m.row(e.row).isNew && (e.rel.linked() && !e.rel.ordered || l.unnoticed && w.firstIn(e.rel))
	}
	l.fromMember = l.fromMember && !displaces(e, m)
	choices := l.choices()
	for i := range choices {
		if steps := choices[(spelling+i)%len(choices)](); steps != nil {
			return steps
		}
	}
	panic("an edit has no spelling")
}

// displaces reports whether the edit gives a one-to-one another member in place of the one it has. That is two edits,
// which only the owner's field can make in one call: the member's reference would be refused as a duplicate.
func displaces(e edit, m *model) bool {
	return e.op == attach && e.rel.oneToOne() && len(without(m.members(e.rel, e.owner), e.row)) > 0
}

// timeless reports whether no later edit touches a collection in a way that depends on when e is noticed.
func (w *writer) timeless(e edit, m *model) bool {
	watched := []string{e.owner}
	switch {
	case e.rel.oneToOne():
		watched = w.states[len(w.edits)].labels(e.rel.owner)
	case e.rel.ordered:
		watched = append(watched, m.parent(e.rel, e.row))
	case e.op == detach:
		return true
	}
	for i := w.done + 1; i < len(w.edits); i++ {
		for _, owner := range watched {
			named := slices.ContainsFunc(w.edits[i].parts(), func(later edit) bool {
				return later.rel == e.rel && later.owner == owner && !later.flushes()
			})
			if named || !slices.Equal(w.states[i].members(e.rel, owner), w.states[i+1].members(e.rel, owner)) {
				return false
			}
		}
	}
	return true
}

// firstIn reports whether no earlier edit has changed the relation.
func (w *writer) firstIn(rel *relation) bool {
	return !slices.ContainsFunc(w.edits[:w.done], func(e edit) bool {
		return slices.ContainsFunc(e.parts(), func(part edit) bool { return part.rel == rel })
	})
}

// choices lists the spellings. One that does not suit the link returns nil.
func (l link) choices() []func() []step {
	switch {
	case l.op == replace:
		return []func() []step{l.replaceAll, l.removeAndAddAll, l.clearAndSetAll}
	case l.rel.linked():
		return []func() []step{l.callOwner, l.callMember, l.replaceInOwner, l.replaceInMember}
	case l.rel.oneToOne():
		return []func() []step{l.setInOwner, l.setRef, l.setKey, l.assignRef, l.assignInOwner}
	default:
		return []func() []step{l.callOwner, l.setRef, l.setKey, l.assignRef, l.replaceInOwner, l.removeAndAdd}
	}
}

func when(allowed bool, steps ...step) []step {
	if !allowed {
		return nil
	}
	return steps
}

// target returns label for an attach, and nothing for a detach.
func (l link) target(label string) string {
	if l.op == detach {
		return ""
	}
	return label
}

func (l link) method() string {
	if l.op == detach {
		return "Remove"
	}
	return "Add"
}

// edited returns list with label put in or taken out.
func (l link) edited(list []string, label string) []string {
	switch {
	case l.op == detach:
		return without(list, label)
	case slices.Contains(list, label):
		return list
	default:
		return append(list, label)
	}
}

func (l link) callOwner() []step { return []step{manyStep(l.owner, l.rel.down, l.method(), l.row)} }

func (l link) callMember() []step {
	return when(l.fromMember, manyStep(l.row, l.rel.up, l.method(), l.owner))
}

// knowsMembers reports whether the owner's members can all be named, in their order.
func (l link) knowsMembers() bool {
	owner := side{l.rel, l.owner}
	return !l.repeated && !l.m.unsure[owner] && l.m.allAlive(l.m.members(l.rel, l.owner)) && l.m.present(l.row) && !l.m.holdsRemoved(owner)
}

func (l link) replaceInOwner() []step {
	return when(l.knowsMembers(), manyStep(l.owner, l.rel.down, "Replace", l.edited(l.m.members(l.rel, l.owner), l.row)...))
}

func (l link) replaceInMember() []step {
	owners := l.m.owners(l.rel, l.row)
	return when(l.fromMember && !l.repeated && l.m.allAlive(owners) && !l.m.sealed[side{l.rel, l.row}],
		manyStep(l.row, l.rel.up, "Replace", l.edited(owners, l.owner)...))
}

func (l link) removeAndAdd() []step {
	old := l.m.parent(l.rel, l.row)
	return when(l.op == attach && old != l.owner && l.m.alive(old) && l.m.alive(l.row),
		manyStep(old, l.rel.down, "Remove", l.row), manyStep(l.owner, l.rel.down, "Add", l.row))
}

func (l link) setRef() []step {
	return when(l.fromMember, setStep(l.row, l.rel.up, l.target(l.owner)))
}

func (l link) setInOwner() []step { return []step{setStep(l.owner, l.rel.down, l.target(l.row))} }

func (l link) assignRef() []step {
	return when(l.fromMember && l.unnoticed, assignStep(l.row, l.rel.up, l.target(l.owner)))
}

func (l link) assignInOwner() []step {
	return when(l.unnoticed && !l.detached && !l.m.row(l.row).isNew, assignStep(l.owner, l.rel.down, l.target(l.row)))
}

func (l link) setKey() []step {
	var key any
	text := "nil"
	if l.op == attach {
		key, text = l.rel.owner.key(l.owner), "key of "+l.owner
	}
	hasKey := l.op == detach || !l.m.row(l.owner).isNew || !l.rel.owner.generated
	return when(l.fromMember && hasKey, step{
		text: fmt.Sprintf("%s.%s.SetKey(%s)", l.row, l.rel.up.name, text), uses: []string{l.row},
		run: func(s *session) error { return l.rel.up.setKey(s.objects[l.row], key) },
	})
}

func (l link) replaceAll() []step { return []step{manyStep(l.owner, l.rel.down, "Replace", l.list...)} }

func (l link) removeAndAddAll() []step {
	return []step{
		manyStep(l.owner, l.rel.down, "Remove", l.m.members(l.rel, l.owner)...),
		manyStep(l.owner, l.rel.down, "Add", l.list...),
	}
}

func (l link) clearAndSetAll() (steps []step) {
	for _, member := range l.m.members(l.rel, l.owner) {
		if l.rel.linked() {
			steps = append(steps, manyStep(member, l.rel.up, "Remove", l.owner))
		} else {
			steps = append(steps, setStep(member, l.rel.up, ""))
		}
	}
	for _, member := range l.list {
		if l.rel.linked() {
			steps = append(steps, manyStep(member, l.rel.up, "Add", l.owner))
		} else {
			steps = append(steps, setStep(member, l.rel.up, l.owner))
		}
	}
	return when(l.fromMember, steps...)
}

func manyStep(label string, f *field, method string, items ...string) step {
	call := f.replace
	switch method {
	case "Add":
		call = f.add
	case "Remove":
		call = f.remove
	}
	text := label + "." + f.name + "." + method + "(" + strings.Join(items, ", ") + ")"
	return do(text, append([]string{label}, items...), func(s *session) {
		call(s.objects[label], mapped(items, func(item string) entity { return s.objects[item] }))
	})
}

func setStep(label string, f *field, target string) step {
	return refStep("%s.%s.Set(%s)", label, f, f.set, target)
}

func assignStep(label string, f *field, target string) step {
	return refStep("%s.%s = RefTo(%s)", label, f, f.assign, target)
}

func refStep(format, label string, f *field, call func(e, target entity), target string) step {
	if target == "" {
		return do(fmt.Sprintf(format, label, f.name, "nil"), []string{label}, func(s *session) { call(s.objects[label], nil) })
	}
	return do(fmt.Sprintf(format, label, f.name, target), []string{label, target}, func(s *session) {
		call(s.objects[label], s.objects[target])
	})
}
