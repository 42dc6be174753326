package law

import (
	"fmt"
	"reflect"
	"slices"
)

// spellByDTO returns the edit as a call of MergeDTO, or nil if a DTO cannot say it.
func spellByDTO(e edit, m *model, spelling int) []step {
	// A DTO names rows by key, and its result must be valid at once.
	byKey := func(labels ...string) bool {
		return !slices.ContainsFunc(labels, func(l string) bool { return !m.alive(l) || m.row(l).isNew || m.row(l).byCascade })
	}
	if e.op > replace || !byKey(e.labels()...) || !m.settled() {
		return nil
	}
	if e.op == rename {
		return []step{dtoStep(e.row, "Name", fmt.Sprintf("%q", e.name), reflect.ValueOf(e.name))}
	}
	rel := e.rel
	if e.op == attach && !rel.linked() {
		key := reflect.ValueOf(rel.owner.key(e.owner))
		return when(len(rel.columns) == 1 && !displaces(e, m), dtoStep(e.row, rel.up.name+"ID", e.owner, key))
	}

	before, list := m.members(rel, e.owner), m.apply(e).members(rel, e.owner)
	adopts := slices.ContainsFunc(list, func(l string) bool { return !slices.Contains(before, l) })
	if !rel.owned() || !byKey(before...) || m.unsure[side{rel, e.owner}] || m.holdsRemoved(side{rel, e.owner}) || adopts && !rel.linked() {
		return nil
	}
	// The list holds keys, or nested DTOs that have only a key.
	itemType := reflect.TypeOf(rel.member.key(string(rel.member.letter) + "1"))
	nested := !rel.linked() || rel.saves && spelling%2 == 1
	if nested {
		itemType = structWith("ID", itemType)
	}
	items := reflect.MakeSlice(reflect.SliceOf(itemType), len(list), len(list))
	for i, member := range list {
		key := items.Index(i)
		if nested {
			key = key.Field(0)
		}
		key.Set(reflect.ValueOf(rel.member.key(member)))
	}
	return []step{dtoStep(e.owner, rel.down.name, fmt.Sprint(list), items)}
}

func structWith(name string, t reflect.Type) reflect.Type {
	return reflect.StructOf([]reflect.StructField{{Name: name, Type: t}})
}

func dtoStep(label, name, text string, value reflect.Value) step {
	dto := reflect.New(structWith(name, value.Type())).Elem()
	dto.Field(0).Set(value)
	return step{text: fmt.Sprintf("MergeDTO(%q, {%s: %s})", label, name, text), run: func(s *session) error {
		return s.repos[kindOf(label)].mergeDTO(s.ctx, label, dto.Interface())
	}}
}
