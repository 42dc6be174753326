package web

import (
	"fmt"
	"reflect"
	"time"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/http/jsonin"
	"github.com/steward/steward/internal/http/openapi"
	"github.com/steward/steward/repo"
)

// maxFilterValue keeps a value well inside what every database takes as a pattern.
const maxFilterValue = 1000

var filterTooLong = fmt.Sprintf("must be at most %d bytes long", maxFilterValue)

// operator is a way to filter on a field, chosen by a suffix to its name.
type operator struct {
	suffix, meaning string
	appliesTo       func(*mapping.Column) bool
}

var operators = []operator{
	{"", "Equal to this; repeat it for any of several.", anyColumn},
	{".ne", "Not equal to this, or null.", anyColumn},
	{".lt", "Less than this.", ordered},
	{".lte", "At most this.", ordered},
	{".gt", "Greater than this.", ordered},
	{".gte", "At least this.", ordered},
	{".contains", "Contains this text.", textual},
	{".icontains", "Contains this text, in any case.", textual},
	{".prefix", "Starts with this text.", textual},
	{".null", "Is null, or is not.", func(c *mapping.Column) bool { return c.Nullable }},
}

func anyColumn(*mapping.Column) bool { return true }

func ordered(c *mapping.Column) bool {
	return c.Ref == nil && c.Kind != value.Bool && c.Kind != value.UUID
}

func textual(c *mapping.Column) bool { return c.Ref == nil && c.Kind == value.Text && !c.Custom }

// filter is one operator on one column.
type filter[T any] struct {
	operator
	column  *mapping.Column
	operand reflect.Type
	field   repo.Expr[T, any]
	text    repo.Expr[T, string] // set if the column is textual
}

func addFilters[T any](into map[string]filter[T], name string, c *mapping.Column) (err error) {
	f := filter[T]{column: c, operand: c.Codec.Base().GoType}
	if c.Kind == value.Time && !c.Custom {
		f.operand = reflect.TypeFor[time.Time]()
	}
	if c.Kind == value.JSON || !jsonin.IsScalar(f.operand) {
		return fmt.Errorf("a %s cannot be read from a query string; put the filter in FilterFuncs instead", f.operand)
	}
	if f.field, err = repo.Named[T, any](c.Field); err != nil {
		return err
	}
	if textual(c) {
		if f.text, err = repo.Named[T, string](c.Field); err != nil {
			return err
		}
	}
	for _, op := range operators {
		if op.appliesTo(c) {
			f := f
			switch f.operator = op; op.suffix {
			case ".contains", ".icontains", ".prefix":
				f.operand = reflect.TypeFor[string]()
			case ".null":
				f.operand = reflect.TypeFor[bool]()
			}
			into[name+op.suffix] = f
		}
	}
	return nil
}

// condition returns the filter for these values: any of them for equality, and all of them otherwise.
func (f filter[T]) condition(texts []string) (condition repo.Cond[T], complaint string) {
	operands := make([]any, len(texts))
	for i, text := range texts {
		if operands[i], complaint = f.read(text); complaint != "" {
			return condition, complaint
		}
	}
	if f.suffix == "" {
		return f.field.In(operands...), ""
	}
	all := make([]repo.Cond[T], len(operands))
	for i, operand := range operands {
		all[i] = f.compare(operand)
	}
	return repo.And(all...), ""
}

func (f filter[T]) read(text string) (operand any, complaint string) {
	if len(text) > maxFilterValue {
		return nil, filterTooLong
	}
	v := reflect.New(f.operand).Elem()
	if complaint = jsonin.SetText(text, v); complaint != "" || f.suffix == ".null" {
		return v.Interface(), complaint
	}
	if stored, err := f.column.Codec.Encode(v.Interface()); err != nil || stored.IsNull() || mapping.CheckValue(stored) != nil || f.column.CheckSign(stored) != nil {
		return nil, "is not a value that this field can hold"
	}
	return v.Interface(), ""
}

func (f filter[T]) compare(operand any) repo.Cond[T] {
	switch f.suffix {
	case ".lt":
		return f.field.Lt(operand)
	case ".lte":
		return f.field.Le(operand)
	case ".gt":
		return f.field.Gt(operand)
	case ".gte":
		return f.field.Ge(operand)
	case ".contains":
		return repo.Contains(f.text, operand.(string))
	case ".icontains":
		return repo.ContainsFold(f.text, operand.(string))
	case ".prefix":
		return repo.HasPrefix(f.text, operand.(string))
	case ".null":
		if operand.(bool) {
			return f.field.IsNull()
		}
		return f.field.NotNull()
	}
	if f.column.Nullable {
		return repo.Or(f.field.Ne(operand), f.field.IsNull())
	}
	return f.field.Ne(operand)
}

func (f filter[T]) describe(name string) openapi.Parameter {
	p := openapi.Parameter{Name: name, In: inQuery, Type: f.operand, Description: f.meaning}
	if f.suffix == "" && f.operand.Kind() != reflect.Uint8 {
		p.Type = reflect.SliceOf(f.operand)
	}
	return p
}
