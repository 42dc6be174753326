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
	bridge.WithSentinel = func(err error) error {
		if class := classOf(err); class != driver.Other {
			return also(err, sentinels[class])
		}
		return err
	}
	bridge.Validator = func(factory any) *validate.Validator { return factory.(*Factory).validator }
	bridge.LockOf = func(mode uint8) (*driver.Lock, error) { return LockMode(mode).lock() }
	bridge.Current = func(ctx context.Context) (manager, factory any) {
		if c := carrierIn(ctx); c != nil && c.manager != nil {
			return c.manager, c.factory
		}
		return nil, nil
	}
	bridge.NewStore = func(factory any, t *mapping.Type) (bridge.Store, error) {
		f := factory.(*Factory)
		k, err := f.mapped(t.GoType)
		return store{f, k}, err
	}
	bridge.Retune = func(manager any, isolation sql.IsolationLevel, readOnly bool, after string) error {
		m := manager.(*Manager)
		return m.do(context.Background(), func() error { return m.retune(TxOptions{isolation, readOnly, after}) })
	}
	bridge.Wrote = func(manager any) bool {
		m := manager.(*Manager)
		m.mu.Lock()
		defer m.mu.Unlock()
		return m.tx.wrote
	}
	bridge.MaxReplicaLag = func(factory any) time.Duration {
		if f := factory.(*Factory); f.replicas.members != nil {
			return f.config.MaxReplicaLag
		}
		return 0
	}
	bridge.RetryAllows = func(retry any, attempt int, err error) bool { return retry.(Retry).allows(attempt, err) }
	bridge.RetryWait = func(ctx context.Context, retry any, attempt int) error { return retry.(Retry).wait(ctx, attempt) }
	bridge.Related = func(ctx context.Context, a *mapping.Assoc, entity mapping.Ptr) ([]mapping.Ptr, error) {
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
}
