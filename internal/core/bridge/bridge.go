package bridge

import (
	"context"
	"database/sql"
	"time"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/driver"
)

var (
	// NewDatabase returns a *pctx.Database on d.
	NewDatabase func(d driver.Driver) any
	// WithSentinel makes a driver's classified error match the pctx error of its class.
	WithSentinel func(err error) error
	// Validator returns the validator of a *pctx.Factory.
	Validator func(factory any) *validate.Validator
	// Current returns the innermost *pctx.Manager in ctx and its *pctx.Factory, or two nils.
	Current func(ctx context.Context) (manager, factory any)
	// NewStore returns the Store of a type that a *pctx.Factory maps.
	NewStore func(factory any, t *mapping.Type) (Store, error)
	// Related returns the entities that an association of an entity leads to, loading them if need be. The entity need
	// not be managed if they are loaded. A target that is out of scope is given as an entity with nothing but its key.
	Related func(ctx context.Context, a *mapping.Assoc, entity mapping.Ptr) ([]mapping.Ptr, error)
	// Retune changes the options of a *pctx.Manager's transaction, as far as what it has done so far allows.
	Retune func(manager any, isolation sql.IsolationLevel, readOnly bool, after string) error
	// Wrote reports whether the current or latest transaction of a *pctx.Manager has sent anything that may have changed
	// the database, and has not rolled back.
	Wrote func(manager any) bool
	// MaxReplicaLag returns how far behind the replicas of a *pctx.Factory may be. With none it is zero.
	MaxReplicaLag func(factory any) time.Duration
	// RetryAllows reports whether a pctx.Retry lets another run follow the given one, which failed with err.
	RetryAllows func(retry any, attempt int, err error) bool
	// RetryWait sleeps for a pctx.Retry's backoff after the given run.
	RetryWait func(ctx context.Context, retry any, attempt int) error
	// OrderOf returns the sort of a repo.Query. Package repo fills it in.
	OrderOf func(q any) []query.Order
	// LockOf converts a pctx.LockMode.
	LockOf func(mode uint8) (*driver.Lock, error)
)
