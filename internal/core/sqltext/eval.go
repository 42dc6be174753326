package sqltext

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/steward/steward/internal/core/value"
)

// Row is what an expression is evaluated on.
type Row struct {
	// Get returns a column's value, or false if that is not known.
	Get func(column string) (value.Value, bool)
	// ASCII says that lower and upper leave other letters alone, as SQLite's do.
	ASCII bool
}

// Eval returns the value of an expression, or false if it cannot tell. A condition gives a Bool or NULL.
func (r Row) Eval(e *Expr) (value.Value, bool) {
	switch e.Op {
	case Column:
		return r.Get(e.Text)
	case Constant:
		return e.Value, true
	case Cast:
		v, known := r.Eval(e.Args[0])
		return v, known && (v.IsNull() || e.Args[0].Op == Constant || v.Kind == value.Text && slices.Contains(textTypes, e.Text))
	case Call:
		return r.call(e)
	case Compare:
		return r.compare(e.Text, e.Args[0], e.Args[1])
	case Is:
		if e.Text == "null" {
			v, known := r.Eval(e.Args[0])
			return value.OfBool(v.IsNull()), known
		}
		v, known := r.truth(e.Args[0])
		return value.OfBool(v == value.OfBool(e.Text == "true")), known
	case Not:
		v, known := r.truth(e.Args[0])
		if !v.IsNull() {
			v.N = 1 - v.N
		}
		return v, known
	case And, Or:
		return r.connect(e)
	default:
		return value.Value{}, false
	}
}

// Holds reports whether a condition is true, and whether that can be told.
func (r Row) Holds(e *Expr) (holds, known bool) {
	v, known := r.truth(e)
	return known && v.N != 0, known
}

func (r Row) truth(e *Expr) (value.Value, bool) {
	v, known := r.Eval(e)
	if v.Kind == value.Bool || v.Kind == value.Int {
		return value.OfBool(v.N != 0), known
	}
	return value.Value{}, known && v.IsNull()
}

// connect evaluates AND and OR. One operand can settle either, though the others are unknown.
func (r Row) connect(e *Expr) (value.Value, bool) {
	settling := value.OfBool(e.Op == Or)
	result, sure := value.OfBool(e.Op == And), true
	for _, arg := range e.Args {
		switch v, known := r.truth(arg); {
		case !known:
			sure = false
		case v == settling:
			return v, true
		case v.IsNull():
			result = v
		}
	}
	return result, sure
}

func (r Row) compare(operator string, left, right *Expr) (value.Value, bool) {
	a, aKnown := r.Eval(left)
	b, bKnown := r.Eval(right)
	if aKnown && a.IsNull() || bKnown && b.IsNull() {
		return value.Value{}, true
	}
	order, known := orderOf(readAs(a, b.Kind), readAs(b, a.Kind), operator == "=" || operator == "<>")
	sign := [...]string{"<", "=", ">"}[order+1]
	return value.OfBool(strings.Contains(operator, sign)), known && aKnown && bKnown
}

// readAs converts a string that is compared with a value of another kind.
func readAs(v value.Value, kind value.Kind) value.Value {
	switch {
	case v.Kind != value.Text:
	case kind == value.UUID && len(v.S) == 36:
		return value.Value{Kind: value.UUID, S: strings.ToLower(v.S)}
	case kind == value.Bool:
		if b, err := strconv.ParseBool(v.S); err == nil {
			return value.OfBool(b)
		}
	case kind == value.Int || kind == value.Float || kind == value.Decimal:
		if number, ok := numberOf(v.S); ok {
			return number
		}
	}
	return v
}

// orderOf compares two values. The order of text depends on a collation, so only its equality is known.
func orderOf(a, b value.Value, equality bool) (order int, known bool) {
	x, xNumber := digitsOf(a)
	y, yNumber := digitsOf(b)
	switch {
	case xNumber && yNumber:
		return cmp.Compare(value.CompareDecimals(x, y), 0), true
	case a.Kind != b.Kind:
		return 0, false
	case a.Kind == value.Time:
		return cmp.Compare(a.N, b.N), a.Form == b.Form
	}
	return strings.Compare(a.S, b.S), equality && (a.Kind == value.Text || a.Kind == value.UUID)
}

func digitsOf(v value.Value) (string, bool) {
	switch v.Kind {
	case value.Bool, value.Int:
		return strconv.FormatInt(v.N, 10), v.Form == value.Plain
	case value.Float, value.Decimal:
		return value.CanonicalDecimal(v.String())
	default:
		return "", false
	}
}

func numberOf(text string) (value.Value, bool) {
	text, ok := value.CanonicalDecimal(text)
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return value.OfInt(n), ok
	}
	return value.Value{Kind: value.Decimal, S: text}, ok
}

func (r Row) call(e *Expr) (value.Value, bool) {
	switch args := e.Args; {
	case e.Text == "coalesce":
		for _, arg := range args {
			if v, known := r.Eval(arg); !known || !v.IsNull() {
				return v, known
			}
		}
		return value.Value{}, true
	case e.Text == "if" && len(args) == 3:
		holds, sure := r.Holds(args[0])
		chosen := args[2]
		if holds {
			chosen = args[1]
		}
		v, known := r.Eval(chosen)
		return v, known && sure
	case e.Text == "nullif" && len(args) == 2:
		return r.call(node(Call, "if", node(Compare, "=", args...), constant(value.Value{}), args[0]))
	case e.Text == "<=>":
		bothNull := node(And, "", node(Is, "null", args[0]), node(Is, "null", args[1]))
		return r.Eval(node(Or, "", bothNull, node(Is, "true", node(Compare, "=", args...))))
	case len(args) == 1:
		return r.changeText(e.Text, args[0])
	}
	return value.Value{}, false
}

func (r Row) changeText(function string, arg *Expr) (value.Value, bool) {
	v, known := r.Eval(arg)
	fold := unicode.ToLower
	switch function {
	case "trim":
		v.S = strings.Trim(v.S, " ")
	case "upper":
		fold = unicode.ToUpper
		fallthrough
	case "lower":
		v.S = strings.Map(func(c rune) rune {
			if r.ASCII && c > unicode.MaxASCII {
				return c
			}
			return fold(c)
		}, v.S)
	default:
		return value.Value{}, false
	}
	return v, known && (v.IsNull() || v.Kind == value.Text)
}

// Key is Eval for a term of an index, which may have a collation.
func (r Row) Key(e *Expr) (value.Value, bool) {
	if e.Op == Call && e.Text == "collate" && e.Args[1].Value.S == "nocase" {
		return Row{Get: r.Get, ASCII: true}.changeText("lower", e.Args[0])
	}
	return r.Eval(e)
}

// Evaluable reports whether every part of a condition can be evaluated, given a sample of each column that is not NULL.
func Evaluable(e *Expr, sample func(column string) (value.Value, bool)) bool {
	if e.Op == And || e.Op == Or || e.Op == Not {
		return !slices.ContainsFunc(e.Args, func(arg *Expr) bool { return !Evaluable(arg, sample) })
	}
	_, known := Row{Get: sample}.Holds(e)
	return known
}
