package pctx

import (
	"context"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/fault"
)

// From returns this factory's Manager in ctx, or [ErrNoManager].
func (f *Factory) From(ctx context.Context) (*Manager, error) {
	if m := f.current(ctx); m != nil {
		return m, nil
	}
	return nil, fault.New(ErrNoManager, "the context carries no unit of work; use the one from Factory.Run or middleware.Transaction")
}

func (f *Factory) current(ctx context.Context) *Manager {
	for c := carrierIn(ctx); c != nil; c = c.outer {
		if c.factory == f {
			return c.manager
		}
	}
	return nil
}

// carrier is a context that carries a factory's Manager. With a nil manager it hides an outer one.
type carrier struct {
	context.Context
	factory *Factory
	manager *Manager
	outer   *carrier
}

type carrierKey struct{}

func (c *carrier) Value(key any) any {
	switch {
	case key == carrierKey{}:
		return c
	case key == bridge.UnitKey{} && c.manager == nil:
		return nil
	case key == bridge.UnitKey{}:
		return unitInside{c.manager}
	}
	return c.Context.Value(key)
}

func carrierIn(ctx context.Context) *carrier {
	if ctx == nil {
		return nil
	}
	c, _ := ctx.Value(carrierKey{}).(*carrier)
	return c
}

func (f *Factory) carry(ctx context.Context, m *Manager) context.Context {
	return &carrier{ctx, f, m, carrierIn(ctx)}
}
