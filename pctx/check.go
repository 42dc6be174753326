package pctx

import (
	"context"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/core/value"
)

// wanted is a row that the flush must look up: one that is referred to, or whose version is to be raised.
type wanted struct {
	by    *entry
	assoc *mapping.Assoc
	key   value.Value
	fault error // the sentinel if there is no such row; nil if it is wanted for its version
}

// checkGraph makes sure that every new reference leads to a row in scope, and raises the versions of owners whose
// collections have changed. It reports whether that has made more changes.
func (f *flushing) checkGraph() (again bool, err error) {
	var unknown []wanted
	for _, c := range f.changes {
		k := c.e.kind()
		for _, a := range k.refs {
			if c.op != Delete && (c.op == Insert || a.Changed(c.e.ptr, c.e.snap)) {
				state := a.State(c.e.ptr)
				if unknown, err = f.checkTarget(unknown, c.e, a, state.Target, state.Key); err != nil {
					return false, err
				}
			}
		}
		for _, a := range k.heldBy {
			if a.Back != nil && a.Owned() && a.Owner.Version != nil {
				var touched bool
				unknown, touched = f.touchOwners(unknown, c, a)
				again = again || touched
			}
		}
	}
	for _, c := range f.collections {
		e, a := ownerOf(c.Binding), c.Assoc
		if err := f.checkTaken(e, c); err != nil {
			return false, err
		}
		taken, put := e.difference(c)
		for _, item := range put {
			if a.Through != nil {
				unknown, err = f.checkTarget(unknown, e, a, item, value.Value{})
			} else if f.tableFor(a.Target).entryOf(item) == nil {
				err = fault(ErrTransientRef, "%s of %s holds a %s that is not managed; persist or merge it, or add the cascade option", a.Field, e, a.Target.Name)
			}
			if err != nil {
				return false, err
			}
		}
		again = a.Through != nil && len(taken)+len(put) > 0 && e.touch(a) || again
	}
	if err := f.checkRemoved(); err != nil {
		return false, err
	}
	touched, err := f.lookUpWanted(unknown)
	return again || touched, err
}

// checkTaken refuses to take another tenant's entity out of a collection, when no load has shown it to be a member.
func (f *flushing) checkTaken(e *entry, c *mapping.Collection) error {
	if !c.Partial || c.Assoc.Back == nil || f.factory.typeOf(c.Assoc.Target).tenants == nil {
		return nil
	}
	t, ctx := f.tableFor(c.Assoc.Target), e.scopeContext(f.ctx)
	if _, err := t.kind.scopeKey(ctx); err != nil {
		return nil // with no tenant for the owner, the item's own is all there is to go by
	}
	for _, item := range c.Removed {
		if other := t.entryOf(item); other != nil {
			if err := other.checkTenant(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkTarget checks what an entity is newly linked to, or adds it to unknown if only the database can tell.
func (f *flushing) checkTarget(unknown []wanted, e *entry, a *mapping.Assoc, target mapping.Ptr, key value.Value) ([]wanted, error) {
	t, sentinel := f.tableFor(a.Target), ErrConstraint
	other := t.get(key)
	switch {
	case target.IsNil() && key.IsNull():
		return unknown, nil
	case key.IsNull():
		if other = t.entryOf(target); other.managed() {
			break
		}
		var set bool
		if key, set = a.Target.KeyOf(target); !set {
			return nil, fault(ErrTransientRef, "%s of %s is a new %s; persist it, or add the cascade option", a.Field, e, a.Target.Name)
		}
		other, sentinel = t.get(key), ErrTransientRef
	case other == nil && !t.kind.scoped():
		return unknown, nil // the foreign key will tell
	}
	if other == nil {
		return append(unknown, wanted{e, a, key, sentinel}), nil
	}
	visible, err := other.visible(e.scopeContext(f.ctx))
	if err == nil && (!visible || other.removed) {
		err = noTarget(wanted{e, a, other.key, sentinel}, t.kind, other.removed)
	}
	return unknown, err
}

// noTarget says the same of another tenant's row as of one that does not exist.
func noTarget(w wanted, target *entityType, removed bool) error {
	what := "does not exist"
	if removed {
		what, w.fault = "has been removed; point it elsewhere, or remove that too", ErrTransientRef
	}
	err := fault(w.fault, "%s of %s refers to %s, which %s", w.assoc.Field, w.by, target.describe(w.key), what)
	return constraintError(w.assoc.Owner, w.assoc.Columns, also(err, ErrConstraint))
}

// checkRemoved refuses to delete a row that a managed entity is seen to refer to.
func (f *flushing) checkRemoved() error {
	for t := range f.used() {
		for _, a := range t.kind.refs {
			targets := f.tables[f.factory.typeOf(a.Target).index]
			if targets == nil || targets.removed == 0 || targets.kind.deleted != nil {
				continue
			}
			for e := range t.tracked() {
				if state := a.State(e.ptr); !e.removed && !state.Target.IsNil() {
					if other := targets.get(a.Key(e.ptr)); other != nil && other.removed {
						return noTarget(wanted{e, a, other.key, ErrTransientRef}, targets.kind, true)
					}
				}
			}
		}
	}
	return nil
}

// touchOwners raises the versions of the parents that a child joins or leaves.
func (f *flushing) touchOwners(unknown []wanted, c change, a *mapping.Assoc) (_ []wanted, touched bool) {
	if c.op == Update && !a.Back.Changed(c.e.ptr, c.e.snap) {
		return unknown, false
	}
	owners := f.tableFor(a.Owner)
	touch := func(owner *entry, key value.Value) {
		if owner != nil {
			touched = owner.touch(a) || touched
		} else if !key.IsNull() {
			unknown = append(unknown, wanted{c.e, a.Back, key, nil})
		}
	}
	if c.op != Delete {
		touch(c.e.parent(a.Back), a.Back.Key(c.e.ptr))
	}
	if c.old != nil {
		touch(owners.get(c.old.snap.Ref(a.Back)), c.old.snap.Ref(a.Back))
	}
	return unknown, touched
}

// lookUpWanted loads the rows, one statement for each association and scope, and reports whether any was touched.
func (f *flushing) lookUpWanted(unknown []wanted) (touched bool, _ error) {
	for len(unknown) > 0 {
		first := unknown[0]
		k, ctx := f.factory.typeOf(first.assoc.Target), first.by.scopeContext(f.ctx)
		scope, err := k.scopeKey(ctx)
		if err != nil {
			return false, err
		}
		var batch []wanted
		var keys []value.Value
		unknown = slices.DeleteFunc(unknown, func(w wanted) bool {
			if w.assoc != first.assoc {
				return false
			}
			if other, _ := k.scopeKey(w.by.scopeContext(f.ctx)); other != scope {
				return false
			}
			batch, keys = append(batch, w), append(keys, w.key)
			return true
		})
		found, err := f.findAll(ctx, &loading{kind: k, cause: cause{verb: "check", assoc: first.assoc}}, keys)
		if err != nil {
			return false, err
		}
		for i, w := range batch {
			if found[i] == nil && w.fault != nil {
				return false, noTarget(w, k, false)
			}
			for _, a := range w.by.kind().heldBy {
				touched = w.fault == nil && a.Back == w.assoc && found[i].touch(a) || touched
			}
		}
	}
	return touched, nil
}

func (f *flushing) validateChanges() error {
	if !slices.ContainsFunc(f.changes, func(c change) bool { return c.e.kind().validated }) {
		return nil
	}
	return f.validating(f.ctx, func(ctx context.Context) error {
		for _, c := range f.changes {
			if k := c.e.kind(); c.op != Delete && k.validated {
				if found := f.factory.validate(c.e.scopeContext(ctx), k, c.e.ptr); found != nil {
					return invalid(k.Name, found)
				}
			}
		}
		return nil
	})
}

// validating runs validation, as a hook if the rules may be the user's, since those may look at associations.
func (m *Manager) validating(ctx context.Context, fn func(context.Context) error) error {
	if m.factory.config.Validator != nil {
		return m.callOut(ctx, fn)
	}
	return fn(ctx)
}

// validate runs an entity's validate tags, but not those of fields that the flush is yet to set or that are not loaded.
func (f *Factory) validate(ctx context.Context, k *entityType, p mapping.Ptr) []validate.FieldError {
	if !k.validated {
		return nil
	}
	found := slices.DeleteFunc(f.validator.Struct(ctx, k.Interface(p)), func(failure validate.FieldError) bool {
		name := k.FieldOfPath(failure.Field)
		if c := k.Field(name); c != nil {
			return k.ServerManaged(c) || c == k.UUID && c.IsZero(p)
		}
		return slices.ContainsFunc(k.collections, func(a *mapping.Assoc) bool {
			return a.Field == name && a.Peek(p) != nil && !a.Peek(p).Known()
		})
	})
	if len(found) == 0 {
		return nil
	}
	return found
}
