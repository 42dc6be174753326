package pctx

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/steward/steward/internal/core/mapping"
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
	types     []*entityType
	byGoType  map[reflect.Type]*entityType
	joins     []*joinTable
	scoped    bool // some type has a scope
}

// NewFactory checks the mappings and returns their Factory. Its error lists every problem, each with the type, the
// field and the cure. It sends nothing to the database.
//
// A flush writes referenced tables first, and otherwise in the order given here. List a table before those whose plain
// columns refer to it, and keep one order in all programs that share a database, so that they lock alike.
func NewFactory(db *Database, cfg Config, entities ...Mapping) (*Factory, error) {
	if db == nil || db.driver == nil {
		return nil, fault(ErrUsage, "NewFactory has no database; pass one from Open or Wrap in a driver's package")
	}
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	f := &Factory{primary: db.driver, config: cfg, validator: validate.New(cfg.Validator), byGoType: map[reflect.Type]*entityType{}}
	f.log = statementLog{cfg.Logger, cfg.LogValues, cfg.FormatSQL}
	var problems []error
	for _, entity := range entities {
		problems = append(problems, f.add(entity))
	}
	if problems = append(problems, f.checkTargets(), f.replicas.init(f)); errors.Join(problems...) == nil {
		problems = f.relate()
	}
	if err := errors.Join(problems...); err != nil {
		// Types that lead to one another report each other's problems.
		var lines []string
		for line := range strings.SplitSeq(err.Error(), "\n") {
			if !slices.Contains(lines, line) {
				lines = append(lines, line)
			}
		}
		return nil, also(errors.New("pctx: bad mapping: "+strings.Join(lines, "\n")), ErrUsage)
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
		k = &entityType{Type: bad.Type}
	}
	if k == nil || k.GoType.Kind() != reflect.Struct {
		return err
	}
	for _, other := range f.types {
		if other.Type == k.Type {
			return errors.Join(err, fmt.Errorf("%s is mapped twice; pass it once", k.Name))
		} else if k.table != "" && strings.EqualFold(other.table, k.table) {
			err = errors.Join(err, fmt.Errorf("%s and %s both map to the table %q, which would give one row two instances; set Entity.Table", other.Name, k.Name, k.table))
		}
	}
	f.types, f.byGoType[k.GoType] = append(f.types, k), k
	f.scoped = f.scoped || k.scoped()
	k.validated = f.validator.Applies(k.GoType)
	return errors.Join(err, f.validator.Check(k.GoType))
}

func (f *Factory) typeOf(t *mapping.Type) *entityType { return f.byGoType[t.GoType] }

func (f *Factory) mapped(goType reflect.Type) (*entityType, error) {
	if k := f.byGoType[goType]; k != nil {
		return k, nil
	}
	return nil, fault(ErrUsage, "%s is not mapped; pass a pctx.Entity of its struct type to NewFactory", goType)
}

func mappedType[T any](f *Factory) (*entityType, error) { return f.mapped(reflect.TypeFor[T]()) }

// inspect returns the type and address of an entity that a caller gave.
func (f *Factory) inspect(entity any) (*entityType, mapping.Ptr, error) {
	goType, p := mapping.Inspect(entity)
	if p.IsNil() {
		return nil, p, fault(ErrUsage, "the entity is a %T, and nil or not a pointer; pass a pointer to a mapped struct", entity)
	}
	k, err := f.mapped(goType)
	return k, p, err
}

// Logger returns Config.Logger, or slog's default logger if that is nil.
func (f *Factory) Logger() *slog.Logger { return cmp.Or(f.config.Logger, slog.Default()) }

var units atomic.Uint64

// Open returns a new Manager, which the caller must close. It is cheap and takes no connection.
func (f *Factory) Open() *Manager {
	return &Manager{factory: f, id: units.Add(1), observers: f.config.Observers}
}
