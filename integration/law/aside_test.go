package law

import (
	"context"
	"errors"
	"fmt"

	"github.com/steward/steward/pctx"
)

type read int

const (
	count read = iota
	query
	queryPreload
	readOnly
	readOnlyPreload
	stream
	streamAndLoad
	countDeleted
	queryTheirs
	queryAllTenants
	findRow
	lazyLoad
	preload
)

var (
	queries = []read{
		count, count, query, queryPreload, readOnly, readOnlyPreload, stream, streamAndLoad,
		countDeleted, queryTheirs, queryAllTenants,
	}
	loads = []read{findRow, lazyLoad, lazyLoad, lazyLoad, preload}
)

// aside is a query or a load, which must make no difference.
type aside struct {
	read  read
	row   string // a query uses only its kind
	rel   *relation
	field *field // the row's side of rel
}

func (g *generator) aside(m *model, reads []read) *aside {
	rel := pick(g, g.focus)
	if g.oneIn(6) {
		rel = pick(g, relations)
	}
	if g.oneIn(3) {
		return &aside{pick(g, reads), g.label(m, rel.member), rel, rel.up}
	}
	return &aside{pick(g, reads), g.label(m, rel.owner), rel, rel.down}
}

// steps returns nothing for a load of a row that is not there to be loaded.
func (a aside) steps(m *model) []step {
	if a.read < findRow {
		return []step{a.query(m.setup)}
	}
	parent := m.parent(a.rel, a.row)
	if !m.alive(a.row) || parent != "" && m.dead(parent) {
		return nil
	}
	st := step{uses: []string{a.row}}
	switch {
	case a.read == findRow:
		st.text, st.run = "_ = "+a.row, func(*session) error { return nil }
	case a.read == preload && !m.row(a.row).byCascade:
		st.text = fmt.Sprintf("Preload(%s, %s)", a.row, a.field.name)
		st.run = func(s *session) error { return s.repos[kindOf(a.row)].preload(s.ctx, s.objects[a.row], a.field) }
	default:
		st = loadStep(a.row, a.field)
	}
	return []step{st}
}

func loadStep(label string, f *field) step {
	method := ".Get()"
	if f.many {
		method = ".All()"
	}
	return step{text: label + "." + f.name + method, uses: []string{label}, run: func(s *session) error {
		return errOf(f.load(s.ctx, s.objects[label]))
	}}
}

func (a aside) query(with setup) step {
	k, preloading := kindOf(a.row), ".Preload("+a.field.name+")"
	on := func(text string, run func(context.Context, repository) error) step {
		return step{text: "Query[" + k.name + "]" + text, run: func(s *session) error { return run(s.ctx, s.repos[k]) }}
	}
	all := func(text string, readOnly bool, f *field) step {
		return on(text+".All()", func(ctx context.Context, r repository) error { return r.all(ctx, readOnly, f) })
	}
	switch {
	case a.read == query:
		return all("", false, nil)
	case a.read == queryPreload:
		return all(preloading, false, a.field)
	case a.read == readOnly:
		return all(".ReadOnly()", true, nil)
	case a.read == readOnlyPreload:
		return all(".ReadOnly()"+preloading, true, a.field)
	case a.read == stream:
		return on(".Stream()", func(ctx context.Context, r repository) error {
			return r.stream(ctx, func(entity) error { return nil })
		})
	case a.read == streamAndLoad:
		return on(".Stream(), loading each "+a.field.name, func(ctx context.Context, r repository) error {
			return r.stream(ctx, func(e entity) error {
				// A reference may lead to a row that is removed or hidden.
				if _, err := a.field.load(ctx, e); !errors.Is(err, pctx.ErrNotFound) {
					return err
				}
				return nil
			})
		})
	case a.read == countDeleted && with.soft:
		return on(".Count(WithDeleted)", func(ctx context.Context, r repository) error { return r.count(pctx.WithDeleted(ctx)) })
	case a.read == queryTheirs && with.tenants:
		return on(preloading+".All(the other tenant)", func(ctx context.Context, r repository) error {
			return r.all(withOrg(ctx, theirOrg), false, a.field)
		})
	case a.read == queryAllTenants && with.tenants:
		return on(".All(AllTenants)", func(ctx context.Context, r repository) error {
			return r.all(pctx.AllTenants(ctx), false, nil)
		})
	default:
		return on(".Count()", func(ctx context.Context, r repository) error { return r.count(ctx) })
	}
}
