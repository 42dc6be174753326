package law

import (
	"fmt"
	"slices"
	"strings"
)

// shrink returns a difference with the same symptom whose form cannot be made simpler by one step.
func (db *database) shrink(d difference) difference {
	for shrunk := true; shrunk; {
		shrunk = false
		for _, f := range simpler(d.form) {
			if smaller, ok := db.reproduce(f, d); ok {
				d, shrunk = smaller, true
				break
			}
		}
	}
	return d
}

func (db *database) reproduce(f form, like difference) (difference, bool) {
	if f.states = startingRows(f.setup).replay(editsOf(f.items)); f.states == nil {
		return difference{}, false
	}
	base := db.run(compile(f.base()))
	found := judgeBase(f, base)
	if !like.inBase() {
		found = judge(f, base, db.run(compile(f)))
	}
	i := slices.IndexFunc(found, func(d difference) bool { return d.symptom == like.symptom && excuse(d) == "" })
	if i < 0 {
		return difference{}, false
	}
	return found[i], true
}

// simpler returns the forms that are one step simpler than f.
func simpler(f form) (forms []form) {
	try := func(change func(*form)) {
		c := f
		change(&c)
		forms = append(forms, c)
	}
	for _, items := range simplerItems(f.items) {
		try(func(c *form) { c.items = items })
	}
	if f.soft {
		try(func(c *form) { c.soft = false })
	}
	if f.tenants {
		try(func(c *form) { c.tenants = false })
	}
	if a := f.attempt; a != nil {
		try(func(c *form) { c.attempt = nil })
		for _, less := range a.simpler() {
			try(func(c *form) { c.attempt = less })
		}
	}
	if d := f.detached; d != nil {
		try(func(c *form) { c.detached = nil })
		if d.oldParents {
			try(func(c *form) { c.detached = &detached{d.edits, d.loading, false, d.order} })
		}
		if d.loading != loadNothing {
			try(func(c *form) { c.detached = &detached{d.edits, loadNothing, d.oldParents, d.order} })
		}
	}
	return forms
}

func (a attempt) simpler() (less []*attempt) {
	if a.flush {
		less = append(less, &attempt{a.edits, false, a.sameManager})
	}
	for n := 1; n < a.edits; n++ {
		less = append(less, &attempt{n, a.flush, a.sameManager})
	}
	return less
}

func simplerItems(items []item) (lists [][]item) {
	for i := range slices.Backward(items) {
		lists = append(lists, slices.Delete(slices.Clone(items), i, i+1))
	}
	for i, it := range items {
		for _, less := range it.simpler() {
			list := slices.Clone(items)
			list[i] = less
			lists = append(lists, list)
		}
	}
	return lists
}

func (it item) simpler() (less []item) {
	try := func(applies bool, change func(*item)) {
		if applies {
			c := it
			change(&c)
			less = append(less, c)
		}
	}
	try(it.byDTO, func(c *item) { c.byDTO = false })
	try(it.wraps > 1, func(c *item) { c.wraps-- })
	for _, body := range simplerItems(it.failing) {
		try(len(body) > 0, func(c *item) { c.failing = body })
	}
	if it.rehearsal != nil {
		for _, a := range it.rehearsal.simpler() {
			try(true, func(c *item) { c.rehearsal = a })
		}
	}
	if a := it.aside; a != nil {
		try(a.read > count && a.read < findRow, func(c *item) { c.aside = &aside{count, a.row, a.rel, a.field} })
	}
	if it.edit == nil {
		return less
	}
	try(it.spelling != 0 || it.baseSpelling != 0, func(c *item) { c.spelling, c.baseSpelling = 0, 0 })
	try(it.spelling != it.baseSpelling, func(c *item) { c.spelling = c.baseSpelling })
	e := *it.edit
	for i := range e.list {
		shorter := e
		shorter.list = slices.Delete(slices.Clone(e.list), i, i+1)
		try(true, func(c *item) { c.edit = &shorter })
	}
	for i, l := range e.links {
		fewer := e
		fewer.links = slices.Delete(slices.Clone(e.links), i, i+1)
		try(l.owner == e.row || !e.byCascade, func(c *item) { c.edit = &fewer })
	}
	persisted := e
	persisted.byCascade = false
	try(e.byCascade, func(c *item) { c.edit = &persisted })
	return less
}

func (d difference) inBase() bool { return d.got.script == d.base.script }

func (d difference) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "  soft delete: %t, tenants: %t\n  base form:\n%s", d.form.soft, d.form.tenants, d.base.script)
	if !d.inBase() {
		fmt.Fprintf(&text, "  rewritten:\n%s", d.got.script)
	}
	fmt.Fprintf(&text, "  %s:\n    %s", d.symptom, strings.Join(d.details, "\n    "))
	return text.String()
}
