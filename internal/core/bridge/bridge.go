// Package bridge lets this module's other packages reach parts of pctx that users have no need of.
package bridge

import (
	"context"
	"database/sql"
	"log/slog"
	"time"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/driver"
)

// These need a type of a package that imports this one, so that package fills them in when it is initialised.
var (
	// NewDatabase returns a *pctx.Database on d.
	NewDatabase func(d driver.Driver) any
	// FactoryOf returns the inside of a *pctx.Factory.
	FactoryOf func(factory any) Factory
	// Related returns the entities that an association of an entity leads to, loading them if need be. The entity need
	// not be managed if they are loaded. A target that is out of scope is given as an entity with nothing but its key.
	Related func(ctx context.Context, a *mapping.Assoc, entity mapping.Ptr) ([]mapping.Ptr, error)
	// OrderOf returns the sort of a repo.Query.
	OrderOf func(q any) []query.Order
)

// Factory is the inside of a pctx.Factory.
type Factory interface {
	// Store returns the Store of a type that the factory maps.
	Store(t *mapping.Type) (Store, error)
	Validator() *validate.Validator
	Logger() *slog.Logger
	// MaxReplicaLag returns how far behind the replicas may be. With none it is zero.
	MaxReplicaLag() time.Duration
}

// Unit is the inside of a pctx.Manager.
type Unit interface {
	Factory() Factory
	Active() bool
	Flush(ctx context.Context) error
	// Retune changes the options of the transaction, as far as what it has done so far allows.
	Retune(isolation sql.IsolationLevel, readOnly bool) error
	// Wrote reports whether the current or latest transaction has sent anything that may have changed the database, and
	// has not rolled back.
	Wrote() bool
}

// UnitKey is the key under which a context gives its innermost Unit.
type UnitKey struct{}

// Current returns the innermost unit of work in ctx, or nil.
func Current(ctx context.Context) Unit {
	unit, _ := ctx.Value(UnitKey{}).(Unit)
	return unit
}

// The bits of a pctx.LockMode.
const (
	ForUpdate = 1 << iota
	ForShare
	NoWait
	SkipLocked
)

// LockOf converts a pctx.LockMode.
func LockOf(mode uint8) (*driver.Lock, error) {
	strength, waiting := mode&(ForUpdate|ForShare), mode&^(ForUpdate|ForShare)
	if strength != ForUpdate && strength != ForShare || waiting != 0 && waiting != NoWait && waiting != SkipLocked {
		return nil, fault.New(fault.ErrUsage, "a lock mode is ForUpdate or ForShare, with at most one of NoWait and SkipLocked")
	}
	return &driver.Lock{Share: strength == ForShare, NoWait: waiting == NoWait, SkipLocked: waiting == SkipLocked}, nil
}
