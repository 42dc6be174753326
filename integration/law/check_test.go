package law

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// symptom is a kind of fault. The first two are loud, and the others silent.
type symptom string

const (
	failed     symptom = "error" // a form fails, and the base form or the model commits
	panics     symptom = "panic"
	committed  symptom = "no error"  // a form commits, and the base form or the model fails
	otherRows  symptom = "rows"      // a form commits other rows than the base form
	unexpected symptom = "model"     // the base form commits other rows than the model has
	trespass   symptom = "tenant"    // the other tenant's rows have changed
	gaps       symptom = "positions" // an ordered collection is not numbered from 0 without gaps
	oldVersion symptom = "version"   // an owner has other members and the same version
	stale      symptom = "memory"    // what is loaded disagrees with the database
)

func (s symptom) loud() bool { return s == failed || s == panics }

type fault struct {
	symptom symptom
	details []string
}

func faultIf(s symptom, details []string) []fault {
	if len(details) == 0 {
		return nil
	}
	slices.Sort(details)
	return []fault{{s, details}}
}

// difference is a fault of one form of a program.
type difference struct {
	fault
	form      form
	base, got outcome // the same, for a fault of the base form
}

// judgeBase compares the base form with the model, on which the other forms rely to be equivalent.
func judgeBase(f form, base outcome) []difference {
	var faults []fault
	switch valid := base.script.end.settled(); {
	case valid && base.err != nil:
		faults = faultIf(failed, []string{base.err.Error()})
	case !valid && base.err == nil:
		faults = faultIf(committed, []string{"it commits, though it leaves a reference dangling"})
	case valid:
		faults = faultIf(unexpected, checkModel(base.script.end, base.rows))
	}
	return mapped(append(faults, base.faults...), func(ft fault) difference { return difference{ft, f, base, base} })
}

// judge compares a form with the base form. It leaves out the kinds of fault that the base form has too.
func judge(f form, base, got outcome) []difference {
	var faults []fault
	switch {
	case base.err == nil && got.err != nil:
		faults = faultIf(failed, []string{got.err.Error()})
	case base.err != nil && got.err == nil:
		faults = faultIf(committed, []string{"it commits, and the base form fails: " + base.err.Error()})
	default:
		if lines := base.rows.differences(got.rows); len(lines) > 0 {
			faults = []fault{{otherRows, lines}}
		}
	}
	faults = append(faults, filtered(got.faults, func(ft fault) bool {
		return !slices.ContainsFunc(base.faults, func(b fault) bool { return b.symptom == ft.symptom })
	})...)
	return mapped(faults, func(ft fault) difference { return difference{ft, f, base, got} })
}

// check looks for what must hold in every form.
func (s *session) check(out outcome) []fault {
	if p := (*panicked)(nil); errors.As(out.err, &p) {
		return faultIf(panics, []string{p.Error()})
	}
	if out.err != nil {
		return faultIf(otherRows, s.start.differences(out.rows))
	}
	return slices.Concat(
		faultIf(trespass, checkTenant(s.start, out.rows)),
		faultIf(gaps, checkPositions(out.rows)),
		faultIf(oldVersion, checkVersions(s.start, out.rows, out.script.end)),
		faultIf(stale, s.checkMemory(out.rows, out.script.end)),
	)
}

func sorted(labels []string) []string { return slices.Sorted(slices.Values(labels)) }

func checkModel(m *model, rows *snapshot) (wrong []string) {
	for _, r := range m.rows {
		stored, alive := rows.rows[r.label], m.alive(r.label)
		if alive != rows.visible(r.label) {
			wrong = append(wrong, fmt.Sprintf("%s is there: %t, want %t", r.label, !alive, alive))
		}
		if !alive || !rows.visible(r.label) {
			continue
		}
		want := strings.Join([]string{r.name, slugOf(r.name), strconv.Itoa(r.score), ourOrg}, " ")
		if got := stored.get("name", "slug", "score", "org"); got != want {
			wrong = append(wrong, fmt.Sprintf("%s has %q, want %q", r.label, got, want))
		}
		for _, rel := range relations {
			owner := side{rel, r.label}
			got, want := labelsOf(rows.down[owner]), filtered(m.members(rel, r.label), m.alive)
			if !rel.ordered || m.unsure[owner] {
				slices.Sort(got)
				slices.Sort(want)
			}
			if !slices.Equal(got, want) {
				wrong = append(wrong, fmt.Sprintf("%s.%s is %v, want %v", r.label, rel.down.name, got, want))
			}
		}
	}
	if extra := len(rows.labels) - len(rows.rows); extra > 0 {
		wrong = append(wrong, fmt.Sprintf("%d rows are stored twice", extra))
	}
	return wrong
}

func checkTenant(start, end *snapshot) (wrong []string) {
	theirs := func(s *snapshot) []record {
		return filtered(s.records, func(r record) bool {
			switch {
			case r.table == attachments:
				return s.rows[s.labels[rowKey{cards, r.key()}]].get("org") == theirOrg
			case r.table.rel != nil:
				owner, member := s.ends(r.table.rel, r)
				return s.rows[owner].get("org") == theirOrg || s.rows[member].get("org") == theirOrg
			default:
				return r.get("org") != ourOrg
			}
		})
	}
	before, after := theirs(start), theirs(end)
	for _, r := range subtract(before, after) {
		wrong = append(wrong, "- "+start.fact(r))
	}
	for _, r := range subtract(after, before) {
		wrong = append(wrong, "+ "+end.fact(r))
	}
	return wrong
}

// checkPositions holds for every collection, since those that a program starts from have no gaps either.
func checkPositions(rows *snapshot) (wrong []string) {
	for owner, members := range rows.down {
		for i, member := range members {
			if owner.rel.ordered && member.pos != i && rows.visible(owner.row) {
				wrong = append(wrong, fmt.Sprintf("%s.%s is %v", owner.row, owner.rel.down.name, members))
				break
			}
		}
	}
	return wrong
}

func checkVersions(start, end *snapshot, m *model) (wrong []string) {
	// A bulk write changes only the rows that it selects.
	counted := func(places []place) []string {
		return sorted(filtered(labelsOf(places), func(l string) bool { return m.row(l) == nil || !m.row(l).bulkDeleted }))
	}
	for label, before := range start.rows {
		if !before.table.kind.versioned || !end.visible(label) || end.rows[label].get("version") != before.get("version") {
			continue
		}
		for _, rel := range filtered(relations, (*relation).owned) {
			at := side{rel, label}
			f, was, is := rel.down, start.down[at], end.down[at]
			if rel.linked() && rel.member == before.table.kind {
				f, was, is = rel.up, start.up[at], end.up[at]
			}
			if !slices.Equal(was, is) && !slices.Equal(counted(was), counted(is)) {
				wrong = append(wrong, fmt.Sprintf("%s.%s went from %v to %v at the same version", label, f.name, labelsOf(was), labelsOf(is)))
			}
		}
	}
	return wrong
}

// checkMemory compares the managed entities in hand, and all that is loaded from them, with the database.
func (s *session) checkMemory(rows *snapshot, m *model) (wrong []string) {
	queue := filtered(slices.Collect(maps.Values(s.objects)), func(e entity) bool { return s.manager.Contains(e) })
	seen := map[entity]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		e, label := queue[0], queue[0].base().Label
		if seen[e] {
			continue
		}
		seen[e] = true
		differ := func(name string, got, want any) {
			wrong = append(wrong, fmt.Sprintf("%s.%s is %v in memory and %v in the database", label, name, got, want))
		}
		if !rows.visible(label) {
			// A reference may lead to a hidden row, but nothing else may look alive.
			if _, stored := rows.rows[label]; !stored || e.base().DeletedAt == nil {
				wrong = append(wrong, label+" is alive in memory and deleted in the database")
			}
			continue
		}
		stored := rows.rows[label]
		checkFields(e, stored, differ)
		loaded := func(f *field) (items []entity) {
			items, err := f.load(s.ctx, e)
			if err != nil {
				differ(f.name, err, "readable")
			}
			return items
		}
		compare := func(f *field, places []place, ordered bool) {
			if !f.loaded(e) {
				return
			}
			items := loaded(f)
			if r := m.row(label); r != nil && r.restored { // it was found with WithDeleted
				items = filtered(items, func(item entity) bool { return item.base().DeletedAt == nil })
			}
			queue = append(queue, items...)
			got, want := mapped(items, func(item entity) string { return item.base().Label }), labelsOf(places)
			if !ordered {
				got, want = sorted(got), sorted(want)
			}
			if !slices.Equal(got, want) {
				differ(f.name, got, want)
			}
		}
		for _, rel := range relations {
			at := side{rel, label}
			switch k := stored.table.kind; {
			case k == rel.owner:
				compare(rel.down, rows.down[at], rel.ordered)
			case k == rel.member && rel.linked():
				compare(rel.up, rows.up[at], false)
			case k == rel.member:
				if got, want := keyText(rel.up.key(e)), stored.get(rel.columns...); got != want {
					differ(rel.up.name, "key "+got, "key "+want)
				} else if len(rows.up[at]) > 0 {
					compare(rel.up, rows.up[at], false)
				}
			}
		}
	}
	return wrong
}

func checkFields(e entity, stored record, differ func(name string, got, want any)) {
	b := e.base()
	compare := func(name, got string) {
		if want := stored.get(strings.ToLower(name)); got != want {
			differ(name, got, want)
		}
	}
	compare("Name", b.Name)
	compare("Slug", b.Slug)
	compare("Org", b.Org)
	compare("Score", strconv.Itoa(b.Score))
	if b.DeletedAt != nil {
		differ("DeletedAt", "set", "NULL")
	}
	for _, name := range []string{"ID", "Version", "Pos"} {
		if f := reflect.ValueOf(e).Elem().FieldByName(name); f.IsValid() {
			compare(name, fmt.Sprint(f))
		}
	}
}
