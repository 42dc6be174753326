package pctx

import (
	"context"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/driver"
)

func (f *flushing) validateChanges() error {
	if !slices.ContainsFunc(f.Changes, func(c track.Change) bool { return c.Entry.Type().Validated }) {
		return nil
	}
	return f.validating(f.ctx, func(ctx context.Context) error {
		for _, c := range f.Changes {
			if k := c.Entry.Type(); c.Op != driver.Delete && k.Validated {
				if found := f.factory.validate(scopeOf(ctx, c.Entry), k, c.Entry.Entity()); found != nil {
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
func (f *Factory) validate(ctx context.Context, k *model.Type, p mapping.Ptr) []validate.FieldError {
	if !k.Validated {
		return nil
	}
	found := slices.DeleteFunc(f.validator.Struct(ctx, k.Interface(p)), func(failure validate.FieldError) bool {
		name := k.FieldOfPath(failure.Field)
		if c := k.Field(name); c != nil {
			return k.ServerManaged(c) || c == k.UUID && c.IsZero(p)
		}
		return slices.ContainsFunc(k.Collections, func(a *mapping.Assoc) bool {
			return a.Field == name && a.Peek(p) != nil && !a.Peek(p).Known()
		})
	})
	if len(found) == 0 {
		return nil
	}
	return found
}
