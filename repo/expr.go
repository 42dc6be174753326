package repo

import (
	"database/sql"
	"errors"
	"fmt"
	"reflect"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
)

// Expr is a value of type V that each T has: a field, or something computed from fields.
type Expr[T, V any] struct {
	expr  query.Expr
	codec *mapping.Codec // of V, or if V is an interface, of the field; nil if the Expr could not be built
}

// Field returns the field that selector points to, as in func(m *Member) *string { return &m.Name }.
func Field[T, V any](selector func(*T) *V) Expr[T, V] { return locate[T, V](selector) }

// PtrField is [Field] for a field of type *V. Its conditions take a V.
func PtrField[T, V any](selector func(*T) **V) Expr[T, V] { return locate[T, V](selector) }

// NullField is [Field] for a field of type sql.Null[V]. Its conditions take a V.
func NullField[T, V any](selector func(*T) *sql.Null[V]) Expr[T, V] { return locate[T, V](selector) }

// Named returns a field by its Go name, for filters and sorts chosen at run time. V may be any, and values are then
// checked when the query runs. For a reference, the value is its key.
func Named[T, V any](name string) (Expr[T, V], error) {
	t, err := mapping.Of[T]()
	if err == nil {
		if c := t.Field(name); c == nil || c.Ref != nil && len(c.Ref.Columns) > 1 {
			err = fmt.Errorf("%s has no field %q that is one column", t.Name, name)
		} else if e := columnExpr[T, V](c); e.codec != nil {
			return e, nil
		} else {
			err = e.expr.Node.(*query.Invalid).Err
		}
	}
	return invalid[T, V](err), misuse("%w", err)
}

func locate[T, V, F any](selector func(*T) *F) Expr[T, V] {
	_, c, a, err := mapping.Locate(selector)
	if err == nil && c == nil {
		err = fmt.Errorf("%s is an association; use repo.Ref or repo.Many", a)
	}
	if err != nil {
		return invalid[T, V](err)
	}
	return columnExpr[T, V](c)
}

func columnExpr[T, V any](c *mapping.Column) Expr[T, V] {
	codec := c.Codec
	if goType := reflect.TypeFor[V](); goType.Kind() != reflect.Interface {
		var err error
		if codec, err = codec.For(goType); err != nil {
			return invalid[T, V](fmt.Errorf("%s %w", c.Field, err))
		}
	}
	return Expr[T, V]{query.Of(c), codec}
}

func invalid[T, V any](err error) Expr[T, V] {
	return Expr[T, V]{expr: query.Expr{Node: &query.Invalid{Err: err}}}
}

// computed returns a node whose value is a V.
func computed[T, V any](node query.Node, nullable bool) Expr[T, V] {
	codec, err := mapping.NewCodec(reflect.TypeFor[V]())
	if err != nil {
		return invalid[T, V](fmt.Errorf("an expression %w", err))
	}
	return Expr[T, V]{query.Expr{Node: node, Kind: codec.Kind, Nullable: nullable}, codec}
}

// Value returns a constant, for use in arithmetic.
func Value[T, V any](v V) Expr[T, V] {
	e := computed[T, V](query.Const(false), false)
	if e.codec != nil {
		e.expr.Node = e.bind(v)
	}
	return e
}

// SQLExpr returns an expression written in SQL, with arguments as for [SQL].
func SQLExpr[T, V any](sql string, args ...any) Expr[T, V] {
	return computed[T, V](query.Fragment(sql, args), true)
}

func (e Expr[T, V]) encode(v V) (out value.Value, err error) {
	switch {
	case e.codec == nil:
		return out, e.problem()
	case e.codec.GoType == reflect.TypeFor[V]():
		out, err = e.codec.Get(mapping.PtrOf(&v))
	default:
		out, err = e.codec.Encode(v)
	}
	if err != nil {
		return out, &query.ValueError{Err: err}
	}
	return out, nil
}

// problem is why an Expr with no codec has none.
func (e Expr[T, V]) problem() error {
	if bad, ok := e.expr.Node.(*query.Invalid); ok {
		return bad.Err
	}
	return errors.New("an expression is its zero value; build it with repo.Field")
}

func (e Expr[T, V]) bind(v V) query.Node {
	out, err := e.encode(v)
	if err != nil {
		return &query.Invalid{Err: err}
	}
	return query.Value{Value: out}
}

// beside returns the expression for comparing with another, or assigning to it. A constant takes that one's stored form.
func (e Expr[T, V]) beside(other Expr[T, V]) query.Expr {
	constant, isConstant := e.expr.Node.(query.Value)
	_, otherIsConstant := other.expr.Node.(query.Value)
	switch a, b := e.expr.Kind, other.expr.Kind; {
	case isConstant && other.codec != nil:
		if v, err := other.codec.Normalize(constant.Value); err == nil && v.Form != constant.Form {
			return query.Expr{Node: query.Value{Value: v}, Kind: other.expr.Kind}
		}
	case !otherIsConstant && (a == value.Int && b == value.Time || a == value.Time && b == value.Int):
		return query.Expr{Node: &query.Invalid{Err: errors.New("a time that is stored as an integer cannot be compared with, or assigned, one that is not")}}
	}
	return e.expr
}

// decode puts a value of the result in a V. NULL leaves it zero.
func (e Expr[T, V]) decode(into *V, v value.Value) error {
	switch {
	case v.IsNull():
		return nil
	case e.codec.GoType == reflect.TypeFor[V]():
		return e.codec.Set(mapping.PtrOf(into), v)
	}
	decoded, fits := e.codec.Decode(v).(V)
	if !fits {
		return fmt.Errorf("has a value that a %s cannot hold", e.codec.GoType)
	}
	*into = decoded
	return nil
}

func (e Expr[T, V]) compare(operator string, v V) Cond[T] {
	return Cond[T]{query.Compare{Left: e.expr, Operator: operator, Right: e.bind(v)}}
}

// Eq matches the value v. If v is stored as NULL, as a nil pointer is, it is IsNull.
func (e Expr[T, V]) Eq(v V) Cond[T] {
	if e.bind(v) == (query.Value{}) {
		return e.IsNull()
	}
	return e.compare("=", v)
}

// Ne matches any value but v and NULL.
func (e Expr[T, V]) Ne(v V) Cond[T] {
	if e.bind(v) == (query.Value{}) {
		return e.NotNull()
	}
	return e.compare("<>", v)
}

// Lt matches values less than v.
func (e Expr[T, V]) Lt(v V) Cond[T] { return e.compare("<", v) }

// Le matches values less than or equal to v.
func (e Expr[T, V]) Le(v V) Cond[T] { return e.compare("<=", v) }

// Gt matches values greater than v.
func (e Expr[T, V]) Gt(v V) Cond[T] { return e.compare(">", v) }

// Ge matches values greater than or equal to v.
func (e Expr[T, V]) Ge(v V) Cond[T] { return e.compare(">=", v) }

// Between matches values from low to high, both included.
func (e Expr[T, V]) Between(low, high V) Cond[T] { return And(e.Ge(low), e.Le(high)) }

// In matches any of the values, however many there are. With none it is false.
func (e Expr[T, V]) In(values ...V) Cond[T] {
	in, orNull := &query.In{Expr: e.expr}, false
	for _, v := range values {
		switch out, err := e.encode(v); {
		case err != nil:
			return Cond[T]{&query.Invalid{Err: err}}
		case out.IsNull():
			orNull = true
		default:
			in.Values = append(in.Values, out)
		}
	}
	if orNull {
		return Or(Cond[T]{in}, e.IsNull())
	}
	return Cond[T]{in}
}

// NotIn is the negation of In. With no values it is true.
func (e Expr[T, V]) NotIn(values ...V) Cond[T] { return Not(e.In(values...)) }

// IsNull matches NULL.
func (e Expr[T, V]) IsNull() Cond[T] { return Cond[T]{query.IsNull{Node: e.expr.Node}} }

// NotNull matches any value but NULL.
func (e Expr[T, V]) NotNull() Cond[T] { return Not(e.IsNull()) }

// Order is one term of a sort of T.
type Order[T any] struct{ order query.Order }

// Asc sorts upwards, with NULL last on every database.
func (e Expr[T, V]) Asc() Order[T] { return Order[T]{query.Order{Expr: e.expr}} }

// Desc sorts downwards, with NULL first on every database.
func (e Expr[T, V]) Desc() Order[T] {
	return Order[T]{query.Order{Expr: e.expr, Descending: true}}
}

// NullsFirst puts the rows with NULL before the others, whatever the direction.
func (o Order[T]) NullsFirst() Order[T] {
	o.order.NullLeast = !o.order.Descending
	return o
}

// NullsLast puts the rows with NULL after the others, whatever the direction.
func (o Order[T]) NullsLast() Order[T] {
	o.order.NullLeast = o.order.Descending
	return o
}

// OrElse is the expression with v in place of NULL.
func (e Expr[T, V]) OrElse(v V) Expr[T, V] {
	if fallback := e.bind(v); e.codec != nil && fallback != (query.Value{}) {
		e.expr.Node, e.expr.Nullable = query.Coalesce{Node: e.expr.Node, Else: fallback}, false
	}
	return e
}

func isNumber(kind value.Kind) bool {
	return kind == value.Int || kind == value.Float || kind == value.Decimal
}

// Plus returns a + b. Arithmetic takes integers, floats and decimals.
func Plus[T, V any](a, b Expr[T, V]) Expr[T, V] { return arithmetic(a, "+", b) }

// Minus returns a - b.
func Minus[T, V any](a, b Expr[T, V]) Expr[T, V] { return arithmetic(a, "-", b) }

// Times returns a × b. The type of b may differ, as when a price is multiplied by a quantity.
func Times[T, V, W any](a Expr[T, V], b Expr[T, W]) Expr[T, V] { return arithmetic(a, "*", b) }

func arithmetic[T, V, W any](a Expr[T, V], operator string, b Expr[T, W]) Expr[T, V] {
	if constant, ok := b.expr.Node.(query.Value); ok && a.expr.Kind == value.Decimal && constant.Kind == value.Text {
		if text, numeric := value.CanonicalDecimal(constant.S); numeric { // a decimal field may be a string
			b.expr = query.Expr{Node: query.Value{Value: value.Value{Kind: value.Decimal, S: text}}, Kind: value.Decimal}
		}
	}
	switch {
	case a.codec == nil || b.codec == nil:
		return invalid[T, V](errors.Join(a.unbuilt(), b.unbuilt()))
	case !isNumber(a.expr.Kind) || b.expr.Kind != a.expr.Kind && b.expr.Kind != value.Int:
		return invalid[T, V](fmt.Errorf("arithmetic cannot combine a %s with a %s into the first", a.expr.Kind, b.expr.Kind))
	}
	a.expr.Node = query.Arithmetic{Left: a.expr.Node, Operator: operator, Right: b.expr.Node, Kind: a.expr.Kind}
	a.expr.Nullable = a.expr.Nullable || b.expr.Nullable
	return a
}

func (e Expr[T, V]) unbuilt() error {
	if e.codec == nil {
		return e.problem()
	}
	return nil
}
