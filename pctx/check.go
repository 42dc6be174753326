package pctx

import (
	"cmp"
	"slices"

	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// check makes sure that every new reference and link leads to a row in scope, and that none leads to a row that goes.
func (f *flushing) check() error {
	rows := lookUps{flushing: f}
	for _, c := range f.Changes {
		e, k := c.Entry, c.Entry.Type()
		if k.View {
			return refuseView(k)
		}
		if c.Op == driver.Insert {
			if err := cmp.Or(k.CheckTenant(scopeOf(f.ctx, e), e.StoredValue), f.checkReturn(e)); err != nil {
				return err
			}
		}
		for _, a := range k.Refs {
			state := a.State(e.Entity())
			if c.Op == driver.Delete && e.DeletesSoftly() {
				state = new(e.Tombstone(a))
			} else if c.Op == driver.Delete {
				continue
			}
			if c.Op == driver.Insert || state.KeyOf(a.Target) != e.Snapshot().Ref(a) || c.Op == driver.Update && a.Changed(e.Entity(), e.Snapshot()) {
				if err := rows.checkTarget(e, a, state.Target, state.Key); err != nil {
					return err
				}
			}
		}
	}
	for i := range f.Links {
		if err := rows.checkLinks(&f.Links[i]); err != nil {
			return err
		}
	}
	for _, d := range f.edited {
		if item, found := d.Stranger(); found {
			k := f.factory.model.TypeOf(d.Assoc.Target)
			if d.Assoc.Cascade {
				return refuseGeneratedKey(k, item)
			}
			return fault.New(ErrTransientRef, "%s of %s holds a %s that is not managed; persist or merge it, or add the cascade option", d.Assoc.Field, d.Owner, k.Name)
		}
	}
	if f.commit {
		if err := f.tracker.Unrepeated(); err != nil {
			return err
		}
	}
	if err := f.checkRemoved(); err != nil {
		return err
	}
	return rows.load()
}

// checkLinks also drops the deletes of links to rows that are out of the owner's reach.
func (l *lookUps) checkLinks(links *changeset.Links) (err error) {
	owner, a := links.Owner, links.Assoc
	for _, put := range links.Put {
		if put.New {
			if err := l.checkTarget(owner, a, put.Item, value.Value{}); err != nil {
				return err
			}
		}
	}
	if k := l.factory.model.TypeOf(a.Target); k.Tenants != nil {
		links.Taken = slices.DeleteFunc(links.Taken, func(taken track.Link) bool {
			if !taken.New {
				return false
			}
			other, known, failure := l.get(WithDeleted(scopeOf(l.ctx, owner)), k, a, model.KeyOrNull(a.Target, taken.Item))
			err = cmp.Or(err, failure)
			return known && other == nil
		})
	}
	return err
}

// checkTarget checks what an entity is newly linked to.
func (l *lookUps) checkTarget(e *track.Entry, a *mapping.Assoc, target mapping.Ptr, key value.Value) (err error) {
	t, ctx, sentinel := l.tracker.TableOf(a.Target), scopeOf(l.ctx, e), ErrConstraint
	k, other := t.Type(), t.Get(key)
	switch {
	case target.IsNil() && key.IsNull():
		return nil
	case key.IsNull():
		other, key, sentinel = t.InstanceOf(target), model.KeyOrNull(a.Target, target), ErrTransientRef
		if other == nil && key.IsNull() {
			return fault.New(ErrTransientRef, "%s of %s is a new %s; persist it, or add the cascade option", a.Field, e, a.Target.Name)
		}
		if other.Gone() && t.Get(key).Managed() {
			other = t.Get(key) // it has been replaced
		} else if other.Managed() && other.Entity() == target {
			sentinel = ErrConstraint
		}
	case other == nil && !k.Scoped():
		return nil // the foreign key will tell
	}
	if other.Gone() && !l.keepsRow(other) && (!other.HasRow() || !e.Follows(a)) || other.State() == track.Deleted && !e.Gone() && a.IsRef() && e.GoesWith(a, other) {
		return noTarget(e, a, k.Describe(key), "has been removed; point it elsewhere, or remove that too", ErrTransientRef)
	}
	known := true
	if other.Gone() { // it was there when the edit was made
		ctx = WithDeleted(ctx)
	}
	if other != nil {
		other, _, err = visibleOrNil(ctx, other)
	} else {
		other, known, err = l.get(ctx, k, a, key)
	}
	if err == nil && known && other == nil {
		return noTarget(e, a, k.Describe(key), "does not exist", sentinel) // which is said of another tenant's row too
	}
	return err
}

func noTarget(by *track.Entry, a *mapping.Assoc, target, what string, sentinel error) error {
	return constraintError(a.Owner, a.Columns, fault.Also(fault.New(sentinel, "%s of %s refers to %s, which %s", a.Field, by, target, what), ErrConstraint))
}

// checkRemoved refuses to delete a row that a managed entity is seen to refer to, and to keep a child that was given to
// a parent after that had been removed.
func (f *flushing) checkRemoved() error {
	if f.onlyHeld || !slices.ContainsFunc(f.Changes, func(c track.Change) bool { return c.Op == driver.Delete }) {
		return nil
	}
	for t := range f.tracker.Tables() {
		for _, a := range t.Type().Refs {
			targets := f.tracker.TableOf(a.Target)
			if targets.Going() == nil {
				continue
			}
			for e := range t.Watched() {
				other := targets.Get(a.Key(e.Entity()))
				if e.Gone() || !other.Gone() {
					continue
				}
				dangles := !f.keepsRow(other) && !e.Follows(a) && (a.Follows() || !a.State(e.Entity()).Target.IsNil())
				if dangles || f.commit && e.GoesWith(a, other) {
					return noTarget(e, a, other.String(), "has been removed; point it elsewhere, or remove that too", ErrTransientRef)
				}
			}
		}
	}
	return nil
}
