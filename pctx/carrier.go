package pctx

import (
	"context"
)

// From returns this factory's Manager in ctx, or [ErrNoManager].
func (f *Factory) From(ctx context.Context) (*Manager, error) {
	if m := f.current(ctx); m != nil {
		return m, nil
	}
	return nil, fault(ErrNoManager, "the context carries no unit of work; use the one from Factory.Run or middleware.Transaction")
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
	if key == (carrierKey{}) {
		return c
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
