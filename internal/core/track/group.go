package track

import (
	"context"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// Group is the entities that arrived together, whose associations are therefore loaded together.
type Group struct {
	entries []*Entry
	next    map[progress]int // where to look for the next sibling that lacks an association
	stream  *Stream
	scope   context.Context // which the context of a flush may lack
}

type progress struct {
	assoc *mapping.Assoc
	scope value.Value
}

// Stream is the entities that one chunk of a streamed query has brought in.
type Stream struct{ entries []*Entry }

// NewStream begins a chunk.
func (t *Tracker) NewStream() *Stream {
	t.streamed = true
	return &Stream{}
}

// Add has the chunk detach the entity when it ends, unless something has come to need it.
func (s *Stream) Add(e *Entry) { s.entries = append(s.entries, e) }

// End detaches the chunk's entities.
func (s *Stream) End() {
	for _, e := range s.entries {
		if e.mode == Streamed && e.attached() && e.table.Get(e.key) == e {
			e.Forget()
		}
	}
}

// Stream returns the chunk that a streamed entity belongs to.
func (e *Entry) Stream() *Stream { return e.group.stream }

// Scope returns the context in which the entity was last asked for, or nil if no type has a scope.
func (e *Entry) Scope() context.Context {
	if e.group == nil {
		return nil
	}
	return e.group.scope
}

// SetScope has the flush go by the scopes of ctx for the entity. What it has loaded under others is unloaded, so that
// encoding it shows nothing that ctx cannot see.
func (e *Entry) SetScope(ctx context.Context) {
	m := e.table.tracker.model
	if !m.Scoped || e.Scope() == ctx {
		return
	}
	var own Group
	if e.group != nil {
		own = *e.group
	}
	own.scope, e.group = ctx, &own
	for _, a := range e.Type().Collections {
		if c := a.Peek(e.ptr); c != nil && !c.Scope.IsNull() && !a.Eager && Owner(c.Binding) == e {
			if scope, err := m.TypeOf(a.Target).ScopeKey(ctx); err == nil && scope != c.Scope {
				e.Unload(a)
			}
		}
	}
}

// Regroup makes siblings of the entities of one result, which was read under ctx. With rescope, those that were already
// here take its scopes too.
func (t *Table) Regroup(ctx context.Context, entries []*Entry, stream *Stream, rescope bool) {
	scoped, siblings := t.tracker.model.Scoped, len(t.kind.Assocs) > 0 && len(entries) > 1
	if !siblings && !scoped && stream == nil {
		return
	}
	g := &Group{stream: stream}
	if scoped {
		g.scope = ctx
	}
	if siblings {
		g.entries, g.next = make([]*Entry, 0, len(entries)), map[progress]int{}
	}
	var others []*Entry // they join the group, but keep their own scopes
	var theirs []context.Context
	for _, e := range entries {
		if e.group == g { // an entity that many owners share is in the result once for each
			continue
		}
		if e.group != nil && rescope && !e.Gone() {
			e.SetScope(ctx)
		}
		if e.group != nil && (!siblings || (e.mode == Streamed) != (stream != nil)) {
			continue
		}
		if e.group != nil && e.group.scope != g.scope {
			others, theirs = append(others, e), append(theirs, e.group.scope)
		}
		e.group = g
		if siblings {
			g.entries = append(g.entries, e)
		}
	}
	for i, e := range others {
		own := *g
		own.scope, e.group = theirs[i], &own
	}
}

// Lacks reports whether an association has yet to be read under the scopes that scope stands for.
func (e *Entry) Lacks(a *mapping.Assoc, scope value.Value) bool {
	if !e.attached() {
		return false
	}
	if a.IsRef() {
		state := a.State(e.ptr)
		return state.Target.IsNil() && !state.Key.IsNull()
	}
	c := e.Collection(a)
	// One that was made in memory has had all its members added to it, whatever their scopes.
	return c.Origin != nil || e.HasRow() && c.Extent != mapping.Fresh && (c.Extent != mapping.Loaded || c.Scope != scope)
}

// WithSiblings returns the entity, and up to limit-1 of its siblings that lack the association too.
func (e *Entry) WithSiblings(a *mapping.Assoc, scope value.Value, limit int) []*Entry {
	owners, g := []*Entry{e}, e.group
	if g == nil || len(g.entries) < 2 {
		return owners
	}
	at := g.next[progress{a, scope}]
	for ; at < len(g.entries) && len(owners) < limit; at++ {
		if s := g.entries[at]; s != e && (s.mode == e.mode || !s.readOnly() && !e.readOnly()) && s.Lacks(a, scope) {
			owners = append(owners, s)
		}
	}
	g.next[progress{a, scope}] = at
	return owners
}
