package pctx

import (
	"context"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// group is the entities that arrived together, whose associations are therefore loaded together.
type group struct {
	entries []*entry
	next    map[progress]int // where to look for the next sibling that lacks an association
	stream  *stream
	ctx     context.Context // for its scopes, which the context of a flush may lack
}

type progress struct {
	assoc *mapping.Assoc
	scope value.Value
}

// stream is the entities that one chunk of a streamed query has brought into the Manager.
type stream struct{ entries []*entry }

func (m *Manager) endStream(s *stream) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, e := range s.entries {
		if e.streamed {
			e.forget()
		}
	}
}

func (m *Manager) regroup(ctx context.Context, l *loading) {
	siblings := len(l.kind.Assocs) > 0 && len(l.entries) > 1
	if !siblings && !m.factory.scoped && l.stream == nil {
		return
	}
	g := &group{stream: l.stream}
	if m.factory.scoped {
		g.ctx = ctx
	}
	if siblings {
		g.entries, g.next = make([]*entry, 0, len(l.entries)), map[progress]int{}
	}
	var kept []*entry
	var theirs []context.Context
	for _, e := range l.entries {
		switch {
		case e.group == g: // an entity that many owners share is in the result once for each
		case e.group != nil && (!siblings || e.streamed != (l.stream != nil)):
			l.rescope(ctx, e)
		default:
			switch {
			case e.group == nil || !m.factory.scoped:
			case l.rescopes(ctx):
				e.unloadForeign(ctx)
			default:
				kept, theirs = append(kept, e), append(theirs, e.group.ctx)
			}
			if e.group = g; siblings {
				g.entries = append(g.entries, e)
			}
		}
	}
	for i, e := range kept {
		e.setScope(theirs[i])
	}
}

// rescopes reports whether the flush should go by ctx's scopes from now on for the entities that were already managed.
// It should for those that the caller has asked for, unless that would let it write across tenants.
func (l *loading) rescopes(ctx context.Context) bool {
	return l.cause.assoc == nil && (l.locking || !l.overwrite) && ctx.Value(allTenantsKey{}) == nil
}

func (l *loading) rescope(ctx context.Context, e *entry) {
	if e.table.manager.factory.scoped && l.rescopes(ctx) {
		e.setScope(ctx)
		e.unloadForeign(ctx)
	}
}

func (e *entry) setScope(ctx context.Context) {
	var own group
	if e.group != nil {
		own = *e.group
	}
	own.ctx, e.group = ctx, &own
}

// groupFor returns the group for an entity that is persisted under ctx, which only matters for its scopes.
func (m *Manager) groupFor(ctx context.Context) *group {
	if !m.factory.scoped {
		return nil
	}
	return &group{ctx: ctx}
}
