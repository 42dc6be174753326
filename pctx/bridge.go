package pctx

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/driver"
)

func init() {
	bridge.NewDatabase = func(d driver.Driver) any { return &Database{driver: d} }
	bridge.FactoryOf = func(factory any) bridge.Factory { return factoryInside{factory.(*Factory)} }
	bridge.Related = related
}

type factoryInside struct{ *Factory }

func (f factoryInside) Validator() *validate.Validator { return f.validator }

func (f factoryInside) Store(t *mapping.Type) (bridge.Store, error) {
	k, err := f.mapped(t.GoType)
	return store{f.Factory, k}, err
}

func (f factoryInside) MaxReplicaLag() time.Duration {
	if f.replicas.members == nil {
		return 0
	}
	return f.config.MaxReplicaLag
}

type unitInside struct{ *Manager }

func (m unitInside) Factory() bridge.Factory { return factoryInside{m.factory} }

func (m unitInside) Retune(isolation sql.IsolationLevel, readOnly bool) error {
	return m.do(context.Background(), func() error { return m.retune(TxOptions{Isolation: isolation, ReadOnly: readOnly}) })
}

func (m unitInside) Wrote() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.tx.wrote
}

func related(ctx context.Context, a *mapping.Assoc, entity mapping.Ptr) ([]mapping.Ptr, error) {
	if a.Many {
		return resolveCollection(ctx, a.Peek(entity))
	}
	target, err := resolveRef(ctx, a.State(entity), a.Target.GoType)
	if errors.Is(err, ErrNotFound) { // one row that is out of scope must not fail every list that refers to it
		target, err = a.Target.New(), nil
		for i, c := range a.Target.Key {
			if c.Ref == nil {
				err = errors.Join(err, c.Set(target, a.Key(entity).Part(i)))
			}
		}
	}
	if target.IsNil() || err != nil {
		return nil, err
	}
	return []mapping.Ptr{target}, nil
}
