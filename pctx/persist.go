package pctx

import (
	"context"

	"github.com/google/uuid"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// Persist makes a new entity managed, with what its associations cascade to. It sends nothing: the next flush inserts
// the row, and a key that is taken may only show then, as [ErrDuplicate]. A removed entity is brought back. If Persist
// fails, no entity has changed state.
func (m *Manager) Persist(ctx context.Context, entity any) error {
	return m.doWith(ctx, entity, func(k *entityType, p mapping.Ptr) error {
		if err := m.tx.writable(); err != nil {
			return err
		}
		return m.persist(ctx, k, p, true)
	})
}

// persisting is one call of Persist on its way through a graph.
type persisting struct {
	*Manager
	ctx     context.Context
	byName  bool            // the caller named the first entity, rather than a cascade reaching it
	seen    map[*entry]bool // entries that were there before
	made    []*entry
	revived []*entry

	rescuing bool // it brings back only what was removed for want of a parent
}

func (m *Manager) persist(ctx context.Context, k *entityType, p mapping.Ptr, byName bool) error {
	m.tx.asked = ctx
	var few [4]*entry
	call := persisting{Manager: m, ctx: ctx, byName: byName, made: few[:0]}
	return call.run(k, p)
}

func (c *persisting) run(k *entityType, p mapping.Ptr) error {
	m, ctx, undo := c.Manager, c.ctx, len(c.tx.undo)
	err := c.visit(k, p, true)
	for _, e := range c.made {
		if e.slot = 0; err != nil {
			e.forget()
		} else {
			m.notifyOf(ctx, EventPersist, e)
		}
	}
	if err != nil {
		m.tx.takeBack(undo, false)
		for _, e := range c.revived {
			if e.setRemoved(true); !e.stored {
				e.table.unput(e)
			}
		}
	}
	return err
}

// fresh marks, in its slot, an entry made by the call under way.
const fresh = -1

func (c *persisting) visit(k *entityType, p mapping.Ptr, root bool) error {
	t := c.tableOf(k)
	e := t.entryOf(p)
	if c.rescuing && !e.managed() {
		c.dropRemoved(k, p)
	}
	if e == nil {
		return c.add(t, p, root && c.byName)
	}
	e.cascaded = e.cascaded || !root
	// What hangs from an entity that was already managed is the flush's to find. Following it here would make each
	// Persist of a child cost as much as its parent's whole graph.
	if e.slot == fresh || c.seen[e] || !root && !e.removed {
		return nil
	}
	if c.seen == nil {
		c.seen = map[*entry]bool{}
	}
	c.seen[e], e.orphaned, e.named = true, false, e.named || root && c.byName
	if err := e.track(); err != nil {
		return err
	}
	related := make([][]mapping.Ptr, len(k.Assocs))
	for i, a := range k.Assocs {
		if a.Cascade || a.Removes && e.removed {
			related[i] = e.related(a, false) // before it is brought back, as a removed owner still holds its removed items
		}
	}
	if e.removed {
		if err := c.claim(c.ctx, e); err != nil {
			return err
		}
		e.setRemoved(false)
		c.revived = append(c.revived, e)
		for _, a := range k.refs {
			e.joinParent(a)
		}
	}
	for i, a := range k.Assocs {
		if err := c.cascade(a, related[i]); err != nil {
			return err
		}
	}
	return nil
}

func (c *persisting) cascade(a *mapping.Assoc, items []mapping.Ptr) error {
	target := c.factory.typeOf(a.Target)
	for _, item := range items {
		// An entity that has a row of its own is only referred to, unless it is to be brought back or to be a child.
		if t := c.tableOf(target); a.Back == nil && target.looksStored(item) && t.entryOf(item) == nil && !t.wasDeleted(item) {
			continue
		}
		if err := c.visit(target, item, false); err != nil {
			return err
		}
	}
	return nil
}

func (c *persisting) add(t *table, p mapping.Ptr, byName bool) error {
	k := t.kind
	if err := c.prepareKey(t, p); err != nil {
		return err
	}
	if err := k.adoptTenant(c.ctx, p); err != nil {
		return err
	}
	e := t.newEntry(p)
	e.slot, e.group, e.named, e.cascaded = fresh, c.groupFor(c.ctx), byName, !byName
	t.enlist(e)
	c.made = append(c.made, e)
	if hidden := t.deleted[p].hidden; hidden.IsZero() {
		e.bindNew()
	} else if err := c.unhide(e, hidden); err != nil {
		return err
	}
	// References come first because the key may be made of theirs.
	if err := c.cascadeAll(e, k.refs); err != nil {
		return err
	}
	if err := c.identify(e); err != nil {
		return err
	}
	for _, a := range k.refs {
		e.joinParent(a)
	}
	e.gatherChildren()
	return c.cascadeAll(e, k.collections)
}

func (c *persisting) cascadeAll(e *entry, assocs []*mapping.Assoc) error {
	for _, a := range assocs {
		if a.Cascade || a.Removes && e.table.wasDeleted(e.ptr) {
			if err := c.cascade(a, e.related(a, false)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *persisting) prepareKey(t *table, p mapping.Ptr) error {
	switch k := t.kind; {
	case k.Auto != nil && !k.Auto.IsZero(p) && !t.wasDeleted(p): // one that is brought back keeps its key
		key, _ := k.KeyOf(p)
		return also(fault(ErrDetached, "%s already has a key, which only the database may make; leave %s zero, or use Merge",
			k.describe(key), k.Auto.Field), invalidField(k.Type, k.Auto.Field, "generated", "is made by the database and must be left out"))
	case k.UUID != nil && k.UUID.IsZero(p):
		id, err := uuid.NewV7()
		if err != nil {
			return err
		}
		return c.tx.assignUUID(p, k.UUID, value.Value{Kind: value.UUID, S: id.String()})
	}
	return nil
}

// identify enters a new entity in the identity map, unless its key has to wait for the flush.
func (c *persisting) identify(e *entry) error {
	k := e.kind()
	if k.Auto != nil && k.Auto.IsZero(e.ptr) {
		return nil
	}
	key, set := k.KeyOf(e.ptr)
	if set {
		e.key = key
		return c.claim(c.ctx, e)
	}
	waits := false
	for _, column := range k.Key {
		if _, err := column.Get(e.ptr); err != nil {
			return misuse(&mapping.ColumnError{Type: k.Type, Column: column, Err: err})
		}
		if column.Ref != nil && column.Ref.State(e.ptr).IsNull() {
			return fault(ErrNoID, "%s.%s is part of the key and is not set; set it before Persist", k.Name, column.Field)
		}
		waits = waits || column.Ref != nil
	}
	if waits {
		return nil
	}
	return fault(ErrNoID, "%s.%s is zero; assign it before Persist, or tag it auto or uuid", k.Name, k.Key[0].Field)
}

// claim gives an entry its key in the identity map, where it may replace a removed entity or an orphan.
func (m *Manager) claim(ctx context.Context, e *entry) error {
	t := e.table
	if holder := t.get(e.key); holder != e && holder.managed() && holder.isOrphan() {
		if err := m.remove(ctx, holder, true); err != nil {
			return err
		}
	}
	switch holder := t.get(e.key); {
	case holder == e:
		return nil
	case holder.managed():
		return constraintError(t.kind.Type, t.kind.Key, fault(ErrDuplicate, "another instance of %s is managed; change that one, or use Merge", e))
	case holder != nil:
		if t.replaced == nil {
			t.replaced = map[value.Value]*entry{}
		}
		t.replaced[e.key] = holder
	}
	t.put(e)
	return nil
}
