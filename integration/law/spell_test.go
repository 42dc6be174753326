package law

import (
	"context"
	"fmt"
	"slices"

	"github.com/steward/steward/pctx"
)

// spellings bounds the number that picks a spelling. Zero picks the plainest.
const spellings = 840

// spell returns the steps of the next edit.
func (w *writer) spell(it item) []step {
	e, m := *it.edit, w.now()
	if it.byDTO && !w.onDetached {
		if steps := spellByDTO(e, m, it.spelling); steps != nil {
			return steps
		}
	}
	switch e.op {
	case rename:
		text := fmt.Sprintf("%s.Name = %q", e.row, e.name)
		return []step{do(text, []string{e.row}, func(s *session) { s.objects[e.row].base().Name = e.name })}
	case create:
		return w.spellCreate(e, it.spelling)
	case attach, detach, replace:
		return w.spellLink(e, m, it.spelling, e.row != "" && m.row(e.row).gone)
	case remove:
		return []step{managerStep("Remove", e.row, (*pctx.Manager).Remove)}
	case revive:
		return []step{managerStep("Persist", e.row, (*pctx.Manager).Persist)}
	case restore:
		w.held[e.row] = true
		return []step{
			{text: fmt.Sprintf("%s := Find(WithDeleted, %[1]q)", e.row), run: func(s *session) error {
				return s.find(pctx.WithDeleted(s.ctx), e.row)
			}},
			do(e.row+".DeletedAt = nil", nil, func(s *session) { s.objects[e.row].base().DeletedAt = nil }),
		}
	case lock:
		return []step{managerStep("Lock", e.row, func(m *pctx.Manager, ctx context.Context, e any) error {
			return m.Lock(ctx, e, pctx.ForUpdate)
		})}
	case refresh:
		// Refresh drops pending edits, so it must find none.
		if m.dirty {
			return []step{flushStep, managerStep("Refresh", e.row, (*pctx.Manager).Refresh)}
		}
		return []step{managerStep("Refresh", e.row, (*pctx.Manager).Refresh)}
	case rawSQL:
		return []step{sqlStep(fmt.Sprintf("UPDATE %s SET legacy = 'raw' WHERE label = '%s'", kindOf(e.row).table, e.row))}
	case bulkUpdate, bulkDelete:
		return []step{bulkStep(e, m)}
	default:
		return []step{flushStep}
	}
}

func sqlStep(query string) step {
	return step{text: fmt.Sprintf("SQL(%q)", query), run: func(s *session) error {
		tx, err := s.manager.SQL(s.ctx)
		if err != nil {
			return err
		}
		return errOf(tx.ExecContext(s.ctx, query))
	}}
}

func bulkStep(e edit, m *model) step {
	var k *kind
	var column string
	var arg any
	if e.rel != nil {
		k, column, arg = e.rel.member, e.rel.columns[0], e.rel.owner.key(e.owner)
	} else {
		k, column, arg = kindOf(e.row), "name", m.row(e.row).name
	}
	text, where := fmt.Sprintf("Query[%s].Where(%s = %v)", k.name, column, arg), column+" = ?"
	if e.op == bulkDelete {
		return step{text: text + ".Delete()", run: func(s *session) error { return s.repos[k].delete(s.ctx, where, arg) }}
	}
	return step{text: fmt.Sprintf("%s.Update(Score = %d)", text, e.score), run: func(s *session) error {
		return s.repos[k].setScore(s.ctx, e.score, where, arg)
	}}
}

// spellCreate makes the object, and persists it before or after it is linked, or leaves that to a cascade.
func (w *writer) spellCreate(e edit, spelling int) []step {
	var steps []step
	w.held[e.row] = true
	if !w.reused[e.row] {
		k := kindOf(e.row)
		steps = append(steps, do(fmt.Sprintf("%s := &%s{}", e.row, k.name), nil, func(s *session) {
			s.objects[e.row] = k.make(e.row)
			if !s.tenants {
				s.objects[e.row].base().Org = ourOrg
			}
		}))
	}
	var links []step
	m := w.now().apply(edit{op: create, row: e.row})
	for _, link := range e.links {
		links = append(links, w.spellLink(link, m, spelling/2, e.byCascade && link.row == e.row)...)
		m = m.apply(link)
	}
	persist := []step{managerStep("Persist", e.row, (*pctx.Manager).Persist)}
	switch {
	case e.byCascade || w.onDetached:
		return slices.Concat(steps, links)
	case spelling%2 == 0:
		return slices.Concat(steps, links, persist)
	default:
		return slices.Concat(steps, persist, links)
	}
}
