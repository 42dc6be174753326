package pctx

import (
	"cmp"
	"errors"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/driver"
)

// Factory holds the mappings and settings for one database. Build it once and share it; it is safe for concurrent use.
type Factory struct {
	primary   driver.Driver
	replicas  replicaSet
	config    Config
	validator *validate.Validator
	log       statementLog
	model     *model.Model
	lastSweep atomic.Int64 // when old markers were last deleted, in Unix seconds
}

// NewFactory checks the mappings and returns their Factory. Its error lists every problem, each with the type, the
// field and the cure. It sends nothing to the database.
//
// A flush writes referenced tables first, and otherwise in the order given here. List a table before those whose plain
// columns refer to it, and keep one order in all programs that share a database, so that they lock alike.
func NewFactory(db *Database, cfg Config, entities ...Mapping) (*Factory, error) {
	if db == nil || db.driver == nil {
		return nil, fault.New(ErrUsage, "NewFactory has no database; pass one from Open or Wrap in a driver's package")
	}
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	f := &Factory{primary: db.driver, config: cfg, validator: validate.New(cfg.Validator), model: model.New(db.driver)}
	f.log = statementLog{cfg.Logger, cfg.LogValues, cfg.FormatSQL}
	var problems []error
	for _, entity := range entities {
		problems = append(problems, f.add(entity))
	}
	if problems = append(problems, f.model.CheckTargets(), f.replicas.init(f)); errors.Join(problems...) == nil {
		problems = append(problems, f.model.Relate())
	}
	if cfg.SettleTimeout > 0 && errors.Join(problems...) == nil {
		problems = append(problems, f.model.AddMarkers(cmp.Or(cfg.SettleTable, "steward_commits")))
	}
	if err := errors.Join(problems...); err != nil {
		// Types that lead to one another report each other's problems.
		var lines []string
		for line := range strings.SplitSeq(err.Error(), "\n") {
			if !slices.Contains(lines, line) {
				lines = append(lines, line)
			}
		}
		return nil, fault.Also(errors.New("pctx: bad mapping: "+strings.Join(lines, "\n")), ErrUsage)
	}
	return f, nil
}

func (f *Factory) add(entity Mapping) error {
	if goType, p := mapping.Inspect(entity); entity == nil || goType != nil && p.IsNil() {
		return errors.New("one of the mappings is nil; pass a pctx.Entity[T]{}")
	}
	// A bad type is added all the same, so that the checks that remain see it and its other mistakes are reported too.
	k, err := entity.resolve()
	if bad, ok := errors.AsType[*mapping.TypeError](err); ok && k == nil {
		k = &model.Type{Type: bad.Type}
	}
	if k == nil || k.GoType.Kind() != reflect.Struct {
		return err
	}
	k.DynamicUpdate = k.DynamicUpdate || f.config.DynamicUpdate
	k.Validated = f.validator.Applies(k.GoType)
	return errors.Join(err, f.model.Add(k), f.validator.Check(k.GoType))
}

func (f *Factory) mapped(goType reflect.Type) (*model.Type, error) {
	if k := f.model.Lookup(goType); k != nil {
		return k, nil
	}
	return nil, fault.New(ErrUsage, "%s is not mapped; pass a pctx.Entity of its struct type to NewFactory", goType)
}

func mappedType[T any](f *Factory) (*model.Type, error) { return f.mapped(reflect.TypeFor[T]()) }

// inspect returns the type and address of an entity that a caller gave.
func (f *Factory) inspect(entity any) (*model.Type, mapping.Ptr, error) {
	goType, p := mapping.Inspect(entity)
	if p.IsNil() {
		return nil, p, fault.New(ErrUsage, "the entity is a %T, and nil or not a pointer; pass a pointer to a mapped struct", entity)
	}
	k, err := f.mapped(goType)
	return k, p, err
}

// Logger returns Config.Logger, or slog's default logger if that is nil.
func (f *Factory) Logger() *slog.Logger { return cmp.Or(f.config.Logger, slog.Default()) }

var units atomic.Uint64

// Open returns a new Manager, which the caller must close. It is cheap and takes no connection.
func (f *Factory) Open() *Manager {
	m := &Manager{factory: f, id: units.Add(1), observers: f.config.Observers}
	m.tracker.Init((*host)(m), f.model)
	return m
}
