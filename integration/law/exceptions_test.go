package law

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/steward/steward/pctx"
)

// exception is a difference that the manual names and allows.
type exception struct {
	name string
	// applies is given the symptom, the form, and the script, error and rows of both runs.
	applies func(d difference) bool
}

// exceptions has the entries of "Where the law gives way" in docs/lifecycle.md that these programs can meet. It needs
// none for a Flush that makes a deletion real, since no Flush is added where that would matter.
var exceptions = []exception{
	{"a savepoint's edits must be able to stand alone (error)", func(d difference) bool {
		return failsAt(d, "Savepoint that succeeds") && errors.Is(d.got.err, pctx.ErrConstraint) && !allSettled(d.form)
	}},
	{"a flush needs the new entities, and what has been merged so far, to be valid (error)", func(d difference) bool {
		invalid := errors.Is(d.got.err, pctx.ErrTransientRef) || errors.Is(d.got.err, pctx.ErrInvalid) || errors.Is(d.got.err, pctx.ErrConstraint) ||
			errors.Is(d.got.err, pctx.ErrDuplicate) && d.form.detached != nil
		return (failsAt(d, "Query[") || failsAt(d, "Savepoint")) && invalid && (d.form.detached != nil || !allSettled(d.form) || failsAt(d, "Savepoint that fails: Query["))
	}},
	{"a copy from before a flush that wrote its fields is stale (error, JPA)", func(d difference) bool {
		return d.form.detached != nil && failsAt(d, "Merge(") && errors.Is(d.got.err, pctx.ErrVersionMismatch) &&
			slices.ContainsFunc(editsOf(d.form.items), func(e edit) bool { return e.op == rename || e.op == create })
	}},
	{"a row that a query had to delete cannot always come back (error)", func(d difference) bool {
		return d.symptom == failed && strings.Contains(d.got.err.Error(), "was deleted because a query needed that")
	}},
	{"a new entity that was persisted by name is no orphan until it is inserted (JPA)", func(d difference) bool {
		orphaned := func(before, _ *model, r *row) bool {
			return r.isNew && (!r.byCascade || r.persisted) && r.orphan && !before.row(r.label).orphan && kindOf(r.label) != cards
		}
		// It is inserted after all, so a reference of its own to a row that has been removed fails the commit.
		err := cmp.Or(d.got.err, d.base.err)
		dangles := errors.Is(err, pctx.ErrTransientRef) && slices.ContainsFunc(rowsWhere(d, orphaned), func(label string) bool {
			return strings.Contains(err.Error(), " of a new "+kindOf(label).name+" refers to ")
		})
		return dangles || concerns(d, orphaned)
	}},
	{"Merge of a child with no parent makes no orphan, unless its parent's collection is merged too (JPA)", func(d difference) bool {
		merged := d.form.detached
		if merged == nil || merged.loading != loadNothing && merged.oldParents {
			return false
		}
		return d.symptom == failed && strings.HasSuffix(d.got.err.Error(), "invalid Card: Board is required") ||
			concerns(d, func(before, _ *model, r *row) bool { return r.orphan && !before.row(r.label).orphan })
	}},
	{"a soft delete that has been made real keeps a new parent from being dropped (error)", func(d difference) bool {
		end := d.base.script.end
		return d.symptom == failed && end.soft && errors.Is(d.got.err, pctx.ErrConstraint) && strings.Contains(d.got.err.Error(), "deleting ") &&
			slices.ContainsFunc(end.rows, func(r row) bool { return r.isNew && kindOf(r.label).soft && !kindOf(r.label).leaf && end.dead(r.label) })
	}},
	{"a query under WithDeleted makes soft deletes real, so the hidden rows keep the references they had", func(d difference) bool {
		return onlyHiddenRows(d) && strings.Contains(d.got.script.String(), "Count(WithDeleted)")
	}},
	{"a field that is assigned as a whole shows at its other end only once that is noticed", func(d difference) bool {
		if !strings.Contains(d.got.script.String()+d.base.script.String(), " = RefTo(") {
			return false
		}
		return onlyHiddenRows(d) || failsToGet(d) || d.form.attempt != nil && failsAt(d, "Persist(") && errors.Is(d.got.err, pctx.ErrDetached)
	}},
	{"a new entity that only a cascade has reached is not found by its key until a flush (error)", func(d difference) bool {
		return failsToGet(d) && slices.ContainsFunc(editsOf(d.form.items), func(e edit) bool { return e.byCascade })
	}},
	{"what the cascade of a Persist has reached stays persisted (JPA)", func(d difference) bool {
		again := d.form.attempt != nil || slices.ContainsFunc(d.form.items, func(it item) bool { return it.rehearsal != nil || it.edit != nil && it.edit.op == revive })
		return again && concerns(d, func(before, after *model, r *row) bool {
			return after.unwanted(r) && !before.unwanted(before.row(r.label))
		})
	}},
	{"a new parent persists again the new child that it brought in (JPA)", func(d difference) bool {
		return concerns(d, func(before, after *model, r *row) bool {
			return r.isNew && r.byCascade && r.removed && !before.row(r.label).removed && slices.ContainsFunc(relations, func(rel *relation) bool {
				parent := after.parent(rel, r.label)
				return rel.saves && parent != "" && after.row(parent).isNew
			})
		})
	}},
}

// excuse returns the name of the exception that allows the difference, if there is one.
func excuse(d difference) string {
	for _, e := range exceptions {
		if d.symptom != panics && d.symptom != trespass && e.applies(d) {
			return e.name
		}
	}
	return ""
}

// failsAt reports whether the form has failed in a step whose text begins so, or in one inside a savepoint.
func failsAt(d difference, step string) bool {
	if d.symptom != failed {
		return false
	}
	text := d.got.err.Error()
	return strings.HasPrefix(text, step) || strings.HasPrefix(text, "Savepoint") && strings.Contains(text, ": "+step)
}

func failsToGet(d difference) bool {
	return d.symptom == failed && errors.Is(d.got.err, pctx.ErrNotFound) && strings.Contains(d.got.err.Error(), ".Get(): ")
}

func onlyHiddenRows(d difference) bool {
	end := d.base.script.end
	hidden := func(label string) bool { return end.soft && kindOf(label).soft && end.dead(label) }
	return d.symptom == otherRows && !slices.ContainsFunc(d.details, func(line string) bool {
		_, ends, isLink := strings.Cut(line, " link ")
		if isLink {
			return !slices.ContainsFunc(strings.Split(strings.Fields(ends)[0], "-"), hidden)
		}
		return !strings.Contains(line, "deleted_at=set")
	})
}

// allSettled reports whether the program could commit after each of its edits.
func allSettled(f form) bool {
	return !slices.ContainsFunc(f.states, func(m *model) bool { return !m.settled() })
}

// concerns reports whether the difference names a row to which some edit has done what the function looks for.
func concerns(d difference, happened func(before, after *model, r *row) bool) bool {
	words := strings.FieldsFunc(strings.Join(d.details, " "), func(c rune) bool { return strings.ContainsRune(" .,=-[]{}", c) })
	return slices.ContainsFunc(rowsWhere(d, happened), func(label string) bool { return slices.Contains(words, label) })
}

// rowsWhere returns the labels of the rows to which some edit has done what the function looks for.
func rowsWhere(d difference, happened func(before, after *model, r *row) bool) (labels []string) {
	for i, after := range d.form.states[1:] {
		for _, r := range after.rows {
			if before := d.form.states[i]; before.row(r.label) != nil && happened(before, after, &r) {
				labels = append(labels, r.label)
			}
		}
	}
	return labels
}
