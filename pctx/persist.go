package pctx

import (
	"cmp"
	"context"

	"github.com/google/uuid"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
)

// Persist makes a new entity managed, with what its associations cascade to. It sends nothing: the next flush inserts
// the row, and a key that is taken may only show then, as [ErrDuplicate]. A removed entity is brought back, with what
// was removed along with it. If Persist fails, no new entity has become managed.
func (m *Manager) Persist(ctx context.Context, entity any) error {
	return m.doWith(ctx, entity, func(k *model.Type, p mapping.Ptr) error {
		if err := m.tx.writable(); err != nil {
			return err
		}
		return m.persist(ctx, k, p, true)
	})
}

// persisting is one call of Persist on its way through a graph.
type persisting struct {
	*Manager
	ctx      context.Context
	byName   bool           // the user named the first entity
	visited  []*track.Entry // those that it makes managed
	madeUUID []*track.Entry
}

func (m *Manager) persist(ctx context.Context, k *model.Type, p mapping.Ptr, byName bool) error {
	if k.View {
		return refuseView(k)
	}
	m.tx.persistContext = ctx
	t := m.tracker.Table(k)
	e := t.EntryOf(p)
	unknown, removed := e == nil, e.Gone()
	if e == nil {
		if err := refuseGeneratedKey(k, p); err != nil {
			return err
		}
		e = t.Reach(p)
	} else if err := m.rebase(ctx, e); err != nil {
		return err
	}
	call := persisting{Manager: m, ctx: ctx, byName: byName, visited: m.visited[:0]}
	defer func() {
		clear(call.visited)
		m.visited = call.visited
	}()
	err := cmp.Or(call.visit(e, true), m.tracker.TakeErr())
	if err == nil {
		for _, visited := range call.visited {
			m.notifyOf(ctx, EventPersist, visited)
		}
		return nil
	}
	for _, made := range call.madeUUID {
		_ = made.Type().UUID.Set(made.Entity(), made.Type().UUID.Zero()) // the field has held this value
	}
	for _, visited := range call.visited {
		visited.LeaveToCascade()
	}
	if unknown {
		e.Detach(func(*track.Entry) {})
	} else if removed && e.State() == track.Reached {
		_, _ = e.Remove(nil) // only a load can fail
	}
	return public(err)
}

func refuseGeneratedKey(k *model.Type, p mapping.Ptr) error {
	if !k.HasMadeKey(p) {
		return nil
	}
	return fault.Also(fault.New(ErrDetached, "%s already has a key, which only the database may make; leave %s zero, or use Merge",
		k.Describe(model.KeyOrNull(k.Type, p)), k.Auto.Field), invalidField(k.Type, k.Auto.Field, "generated", "is made by the database and must be left out"))
}

// refuseZeroRow refuses to take an entity with a zero key for a new one if it has a version or a stamp, as a copy of a
// stored one does, and a row has that key.
func (m *Manager) refuseZeroRow(ctx context.Context, k *model.Type, p mapping.Ptr) error {
	copied := k.LooksStored(p) || k.Created != nil && !k.Created.IsZero(p)
	if k.Auto == nil || !copied || m.tracker.Table(k).EntryOf(p) != nil {
		return nil
	}
	key, _ := k.KeyOf(p)
	if found, err := m.hasRow(ctx, k, key); err != nil || !found {
		return err
	}
	return fault.New(ErrUsage, "this %s may be new, or a copy of %s; use Persist to insert it, or find that row and change it", k.Name, k.Describe(key))
}

// visit persists an entity and follows its cascades. What hangs from another that had been persisted before is the
// flush's to find: following it here would make each Persist of a child cost as much as its parent's whole graph.
func (c *persisting) visit(e *track.Entry, root bool) error {
	if !e.Persist(c.ctx, root && c.byName) && !root {
		return nil
	}
	if e.State() == track.Reached {
		c.visited = append(c.visited, e)
	}
	// References come first because the key may be made of theirs.
	if err := c.cascade(e, e.Type().Refs); err != nil {
		return err
	}
	if e.State() == track.Reached {
		if err := c.admit(e); err != nil {
			return err
		}
	}
	return c.cascade(e, e.Type().Collections)
}

func (c *persisting) cascade(e *track.Entry, assocs []*mapping.Assoc) error {
	for _, a := range assocs {
		if !a.Cascade {
			continue
		}
		t, items := c.tracker.TableOf(a.Target), []mapping.Ptr(nil)
		if !a.IsRef() {
			items = track.Members(e.Collection(a))
		} else if target := a.State(e.Entity()).Target; !target.IsNil() {
			items = []mapping.Ptr{target}
		}
		for _, item := range items {
			var err error
			if other := t.EntryOf(item); other != nil && (a.IsRef() || !other.Gone()) {
				err = c.visit(other, false)
			} else if other == nil && a.Back != nil && !e.HasRow() {
				err = refuseGeneratedKey(t.Type(), item)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// admit gives a new entity its tenant and its key, and has the next flush insert it.
func (c *persisting) admit(e *track.Entry) error {
	k, p := e.Type(), e.Entity()
	if err := cmp.Or(refuseGeneratedKey(k, p), k.AdoptTenant(c.ctx, p)); err != nil {
		return err
	}
	if stamp := k.Created; stamp != nil && stamp.IsKey && stamp.IsZero(p) {
		if err := e.Assign(stamp, stamp.Codec.Cut(value.OfTime(c.factory.config.Now()))); err != nil {
			return err
		}
	}
	if k.UUID != nil && k.UUID.IsZero(p) && !k.WasReadAsZero(p) {
		id, err := uuid.NewV7()
		if err != nil {
			return err
		}
		c.madeUUID = append(c.madeUUID, e)
		if err := e.Assign(k.UUID, value.Value{Kind: value.UUID, S: id.String()}); err != nil {
			return err
		}
	}
	if err := identify(e); err != nil {
		return err
	}
	e.Admit()
	return nil
}

// identify enters a new entity in the identity map, unless its key has to wait for the flush.
func identify(e *track.Entry) error {
	k, p := e.Type(), e.Entity()
	if k.Auto != nil && !k.HasMadeKey(p) {
		return nil
	}
	if key, set := k.KeyOf(p); set {
		return e.Claim(key)
	}
	waits := false
	for _, column := range k.Key {
		if _, err := column.Get(p); err != nil {
			return &mapping.ColumnError{Type: k.Type, Column: column, Err: err}
		}
		if column.Ref != nil && column.Ref.State(p).IsNull() {
			return fault.New(ErrNoID, "%s.%s is part of the key and is not set; set it before Persist", k.Name, column.Field)
		}
		waits = waits || column.Ref != nil
	}
	if waits {
		return e.Claim(value.Value{})
	}
	return fault.New(ErrNoID, "%s.%s is zero; assign it before Persist, or tag it auto or uuid", k.Name, k.Key[0].Field)
}

// rebase reads the row of an entity that has been read-only, so that what was assigned to it meanwhile is written.
func (m *Manager) rebase(ctx context.Context, e *track.Entry) error {
	if e.Mode() == track.Tracked || e.State() != track.Stored {
		return nil
	}
	e.Track()
	k, found := e.Type(), false
	statement, err := m.factory.write(WithDeleted(ctx), k.ByKeys(e.Key()))
	if err == nil {
		err = m.scan(ctx, k, &statement, func(row []value.Value) error {
			found = true
			return e.Rebase(row)
		})
	}
	if err == nil && !found {
		return fault.New(ErrStale, "%s vanished after it was read", e)
	}
	return err
}
