package pctx

import (
	"cmp"
	"context"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
)

// store is the bridge.Store of one type.
type store struct {
	factory *Factory
	kind    *model.Type
}

// in runs fn as one call on the Manager in ctx.
func in[R any](ctx context.Context, s store, fn func(*Manager) (R, error)) (none R, _ error) {
	m, err := s.factory.From(ctx)
	if err != nil {
		return none, err
	}
	return locked(ctx, m, func() (R, error) { return fn(m) })
}

func pointers(entries []*track.Entry, err error) ([]mapping.Ptr, error) {
	if err != nil {
		return nil, err
	}
	ptrs := make([]mapping.Ptr, 0, len(entries))
	for _, e := range entries {
		if e != nil {
			ptrs = append(ptrs, e.Entity())
		}
	}
	return ptrs, nil
}

func (s store) Find(ctx context.Context, key value.Value) (mapping.Ptr, error) {
	return in(ctx, s, func(m *Manager) (mapping.Ptr, error) {
		e, err := m.find(ctx, s.kind, key)
		if err != nil {
			return mapping.Ptr{}, err
		}
		return e.Entity(), nil
	})
}

func (s store) FindAll(ctx context.Context, keys []value.Value) ([]mapping.Ptr, error) {
	return in(ctx, s, func(m *Manager) ([]mapping.Ptr, error) {
		l, err := m.finding(ctx, s.kind)
		if err != nil {
			return nil, err
		}
		return pointers(m.findAll(ctx, &l, keys))
	})
}

func (s store) Exists(ctx context.Context, key value.Value) (bool, error) {
	return in(ctx, s, func(m *Manager) (bool, error) { return m.exists(ctx, s.kind, key) })
}

func (s store) Load(ctx context.Context, l *bridge.Load) ([]mapping.Ptr, error) {
	return in(ctx, s, func(m *Manager) ([]mapping.Ptr, error) { return pointers(m.runLoad(ctx, s.kind, l)) })
}

func (s store) Scan(ctx context.Context, q *query.Select, row func([]value.Value) error) error {
	_, err := in(ctx, s, func(m *Manager) (struct{}, error) {
		statement, err := m.prepareQuery(ctx, q)
		if err == nil {
			err = m.scan(ctx, s.kind, &statement, row)
		}
		return struct{}{}, err
	})
	return err
}

func (s store) Raw(ctx context.Context, sql query.Node) ([]mapping.Ptr, error) {
	return in(ctx, s, func(m *Manager) ([]mapping.Ptr, error) { return pointers(m.runRaw(ctx, s.kind, sql)) })
}

func (s store) Preload(ctx context.Context, entities []mapping.Ptr, paths []query.Path) error {
	_, err := in(ctx, s, func(m *Manager) (_ struct{}, err error) {
		entries := make([]*track.Entry, len(entities))
		for i, p := range entities {
			if entries[i], err = m.managedEntry(s.kind, p); err != nil {
				return struct{}{}, err
			}
		}
		return struct{}{}, m.preload(ctx, entries, paths)
	})
	return err
}

func (s store) Write(ctx context.Context, b query.Bulk, purge bool) (int64, error) {
	return in(ctx, s, func(m *Manager) (int64, error) { return m.bulk(ctx, s.kind, b, purge) })
}

func (s store) Save(ctx context.Context, p mapping.Ptr) (mapping.Ptr, error) {
	return in(ctx, s, func(m *Manager) (_ mapping.Ptr, err error) {
		if _, set := s.kind.KeyOf(p); set {
			p, err = m.merge(ctx, s.kind, p)
		} else if err = cmp.Or(m.tx.writable(), m.refuseZeroRow(ctx, s.kind, p)); err == nil {
			err = m.persist(ctx, s.kind, p, true)
		}
		if err == nil && m.tracker.Table(s.kind).EntryOf(p).Key().IsNull() {
			err = m.flush(ctx, flushRequest{cause: cause{verb: "save", kind: s.kind}, holds: true})
			m.tracker.Confirm()
		}
		if err != nil {
			return mapping.Ptr{}, err
		}
		return p, nil
	})
}

func (s store) Delete(ctx context.Context, p mapping.Ptr) error {
	_, err := in(ctx, s, func(m *Manager) (struct{}, error) { return struct{}{}, m.delete(ctx, s.kind, p) })
	return err
}

func (s store) MergeDTO(ctx context.Context, key value.Value, dto any) (mapping.Ptr, error) {
	return in(ctx, s, func(m *Manager) (mapping.Ptr, error) {
		if key.IsNull() {
			return mapping.Ptr{}, fault.New(ErrNotFound, "no %s has a NULL key", s.kind.Name)
		}
		return m.applyDTO(ctx, s.kind, key, dto)
	})
}

func (s store) PersistDTO(ctx context.Context, dto any) (mapping.Ptr, error) {
	return in(ctx, s, func(m *Manager) (mapping.Ptr, error) { return m.applyDTO(ctx, s.kind, value.Value{}, dto) })
}
