package pctx

import (
	"context"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
)

// Find returns the entity with this key, or [ErrNotFound]. It asks the identity map first, and never flushes. The key
// has the type of the key field, or another of the same kind; for a composite key it is a struct of the parts.
func Find[T any](ctx context.Context, m *Manager, id any) (*T, error) {
	return locked(ctx, m, func() (*T, error) {
		k, err := mappedType[T](m.factory)
		if err != nil {
			return nil, err
		}
		key, err := k.EncodeKey(id)
		if err != nil {
			return nil, misuse(err)
		}
		e, err := m.find(ctx, k, key)
		if err != nil {
			return nil, err
		}
		return mapping.As[T](e.Entity()), nil
	})
}

func (m *Manager) find(ctx context.Context, k *model.Type, key value.Value) (*track.Entry, error) {
	l, err := m.finding(ctx, k)
	if err != nil {
		return nil, err
	}
	return m.findWith(ctx, &l, key)
}

func (m *Manager) findWith(ctx context.Context, l *loading, key value.Value) (*track.Entry, error) {
	e, known, err := m.lookUp(ctx, l, key)
	if !known && err == nil {
		e, err = m.loadOne(ctx, l, key)
		err = m.finishLoad(ctx, l, err)
	}
	if e == nil && err == nil {
		return nil, fault.New(ErrNotFound, "%s", l.kind.Describe(key))
	}
	return e, err
}

// lookUp answers from the identity map if it can. A key that no column could hold is known to have no row.
func (m *Manager) lookUp(ctx context.Context, l *loading, key value.Value) (e *track.Entry, known bool, err error) {
	if e = m.tracker.Table(l.kind).Get(key); e == nil || l.overwrite {
		return nil, key.IsNull() || mapping.CheckValue(key) != nil, nil
	}
	if !l.takes(e) && !e.RemovedByName() {
		m.tracker.Notice() // an assignment may have given it a parent
	}
	if visible, err := e.Visible(ctx); !visible || !l.takes(e) {
		return nil, true, err
	}
	if m.rescopes(ctx, l) && !e.Gone() {
		e.SetScope(ctx)
	}
	l.reuse(e)
	return e, true, nil
}

// loadOne reads the row that the database takes the key to mean, whose own key may be spelled differently.
func (m *Manager) loadOne(ctx context.Context, l *loading, key value.Value) (_ *track.Entry, err error) {
	before := len(l.entries)
	l.distinct = m.tracker.Table(l.kind).Empty()
	defer func() { l.distinct = false }()
	if k := l.kind; k.FindSQL != "" {
		err = m.loadStatement(ctx, l, &query.Statement{SQL: k.FindSQL, Args: key.Split(), Secret: k.SecretKey()})
	} else {
		err = m.loadSelect(ctx, l, k.ByKeys(key))
	}
	if err != nil || len(l.entries) == before {
		return nil, err
	}
	return l.entries[before], nil
}

func (m *Manager) chunkSize(t *mapping.Type) int {
	const composite = 100 // these are spelled out as alternatives, which are slow to plan
	if len(t.Key) > 1 {
		return min(composite, m.factory.config.BatchSize)
	}
	return m.factory.config.BatchSize
}

// findAll returns the entity for each key, or nil where there is none.
func (m *Manager) findAll(ctx context.Context, l *loading, keys []value.Value) ([]*track.Entry, error) {
	found := make(map[value.Value]*track.Entry, len(keys))
	var missing []value.Value
	for _, key := range keys {
		if _, listed := found[key]; listed {
			continue
		}
		e, known, err := m.lookUp(ctx, l, key)
		if err != nil {
			return nil, err
		}
		if found[key] = e; !known {
			missing = append(missing, key)
		} else if e != nil {
			l.entries = append(l.entries, e)
		}
	}
	var err error
	for chunk := range slices.Chunk(missing, m.chunkSize(l.kind.Type)) {
		if err = m.loadKeys(ctx, l, chunk, found); err != nil {
			break
		}
	}
	if err = m.finishLoad(ctx, l, err); err != nil {
		return nil, err
	}
	entries := make([]*track.Entry, len(keys))
	for i, key := range keys {
		entries[i] = found[key]
	}
	return entries, nil
}

func (m *Manager) loadKeys(ctx context.Context, l *loading, keys []value.Value, found map[value.Value]*track.Entry) (err error) {
	if len(keys) == 1 {
		found[keys[0]], err = m.loadOne(ctx, l, keys[0])
		return err
	}
	const few = 16
	before := len(l.entries)
	l.fewKeys = len(keys) <= few && !l.locking
	if err := m.loadSelect(ctx, l, l.kind.ByKeys(keys...)); err != nil {
		return err
	}
	read, respelled := l.entries[before:], false
	for _, e := range read {
		previous, listed := found[e.Key()]
		found[e.Key()], respelled = e, respelled || !listed || previous != nil
	}
	if track.Numeric(keys[0]) || keys[0].Kind == value.UUID || len(read) == 0 || len(read) == len(keys) && !respelled {
		return nil
	}
	// A collation may have matched keys that are spelled differently from their rows'. Only it can say which.
	spellings := map[string]bool{}
	for _, e := range read {
		spellings[loosely(e.Key())] = true
	}
	for _, key := range keys {
		if found[key] == nil && (respelled || spellings[loosely(key)]) {
			if found[key], err = m.loadOne(ctx, l, key); err != nil {
				return err
			}
		}
	}
	return nil
}

func loosely(key value.Value) string { return strings.ToLower(strings.TrimRight(key.S, " ")) }

// exists reports whether Find would find the key, without loading the entity.
func (m *Manager) exists(ctx context.Context, k *model.Type, key value.Value) (bool, error) {
	l, err := m.finding(ctx, k)
	if err != nil {
		return false, err
	}
	l.readOnly = true
	if e, known, err := m.lookUp(ctx, &l, key); known || err != nil {
		return e != nil, err
	}
	return m.hasRow(ctx, k, key)
}

func (m *Manager) hasRow(ctx context.Context, k *model.Type, key value.Value) (bool, error) {
	s, found := k.ByKeys(key), false
	s.Entities = false
	statement, err := m.factory.write(ctx, s)
	if err != nil {
		return false, err
	}
	err = m.scan(ctx, k, &statement, func([]value.Value) error {
		found = true
		return nil
	})
	return found, err
}
