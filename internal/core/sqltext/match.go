package sqltext

import (
	"slices"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/value"
)

// Likeness is how two expressions compare. The likeness of several pairs is the least of theirs.
type Likeness uint8

// The likenesses.
const (
	Different Likeness = iota
	Unsure             // they use the same columns, in forms that a database may have respelled
	Same
)

var (
	textTypes   = []string{"text", "varchar", "character varying", "bpchar", "citext"}
	numberTypes = []string{"numeric", "integer", "bigint", "smallint", "double precision", "real"}
	// respellingTypes begin the names of types whose constants a database writes back in its own way.
	respellingTypes = []string{"time", "date", "interval", "json", "uuid", "inet", "cidr", "bytea", "bit", "bool"}
	plainCalls      = []string{"lower", "upper", "trim", "coalesce", "nullif", "length", "char_length", "abs", "like"}

	opposites = map[string]string{"=": "<>", "<>": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
	mirrors   = map[string]string{"=": "=", "<>": "<>", "<": ">", ">": "<", "<=": ">=", ">=": "<="}
)

// Matcher compares an expression as someone wrote it with one that a database has written back, with casts, parentheses
// and rewritings of its own.
type Matcher struct {
	// Column tells whether the table has a column of this name, and whether that holds only true and false.
	Column func(name string) (exists, boolean bool)
}

// Conditions compares two expressions that are tested for truth.
func (m Matcher) Conditions(a, b *Expr) Likeness {
	return m.match(a, b, func(s *spelling, e *Expr) string { return s.condition(e, false) })
}

// Values compares two expressions.
func (m Matcher) Values(a, b *Expr) Likeness { return m.match(a, b, (*spelling).value) }

func (m Matcher) match(a, b *Expr, spell func(*spelling, *Expr) string) Likeness {
	x, y := spelling{Matcher: m}, spelling{Matcher: m}
	switch {
	case spell(&x, a) == spell(&y, b):
		return Same
	case (x.unusual || y.unusual) && slices.Equal(sorted(x.columns), sorted(y.columns)):
		return Unsure
	}
	return Different
}

func sorted(texts []string) []string { return slices.Compact(slices.Sorted(slices.Values(texts))) }

// spelling writes an expression in one way, however it was written before.
type spelling struct {
	Matcher
	columns []string
	unusual bool
}

func (s *spelling) condition(e *Expr, negate bool) string {
	switch e = s.bare(e); e.Op {
	case Not:
		return s.condition(e.Args[0], !negate)
	case And, Or:
		all := (e.Op == And) != negate
		parts := sorted(s.operands(e, negate, all))
		if len(parts) == 1 {
			return parts[0]
		}
		return "(" + strings.Join(parts, map[bool]string{true: " and ", false: " or "}[all]) + ")"
	case Compare:
		return s.comparison(e, negate)
	case Column:
		return s.comparison(node(Compare, "<>", e, constant(value.OfInt(0))), negate)
	case Is:
		return map[bool]string{true: "not "}[negate] + "is " + e.Text + "(" + s.value(e.Args[0]) + ")"
	default:
		return map[bool]string{true: "not "}[negate] + s.value(e)
	}
}

// operands lists what a run of ANDs, or of ORs, connects.
func (s *spelling) operands(e *Expr, negate, all bool) (parts []string) {
	switch {
	case e.Op == Not:
		return s.operands(e.Args[0], !negate, all)
	case e.Op != And && e.Op != Or, len(e.Args) > 1 && ((e.Op == And) != negate) != all:
		return []string{s.condition(e, negate)}
	}
	for _, arg := range e.Args {
		parts = append(parts, s.operands(arg, negate, all)...)
	}
	return parts
}

func (s *spelling) comparison(e *Expr, negate bool) string {
	operator, left, right := e.Text, s.bare(e.Args[0]), s.bare(e.Args[1])
	if negate {
		operator = opposites[operator]
	}
	if left.Op == Constant || right.Op != Constant && s.value(left) > s.value(right) {
		operator, left, right = mirrors[operator], right, left
	}
	if left.Op == Column && right.Value == value.OfInt(1) && mirrors[operator] == operator {
		if _, boolean := s.Column(left.Text); boolean {
			operator, right = opposites[operator], constant(value.OfInt(0))
		}
	}
	return "(" + s.value(left) + operator + s.value(right) + ")"
}

// bare drops the casts that a database adds by itself.
func (s *spelling) bare(e *Expr) *Expr {
	if e.Op != Cast {
		return e
	}
	inner := s.bare(e.Args[0])
	if inner.Op == Constant {
		respelled := slices.ContainsFunc(respellingTypes, func(name string) bool { return strings.HasPrefix(e.Text, name) })
		s.unusual = s.unusual || respelled || strings.HasSuffix(e.Text, "]")
		return inner
	}
	if slices.Contains(textTypes, e.Text) || slices.Contains(numberTypes, e.Text) {
		return inner
	}
	return e
}

func (s *spelling) value(e *Expr) string {
	switch e = s.bare(e); e.Op {
	case Column:
		name := strings.ToLower(e.Text)
		if exists, _ := s.Column(e.Text); exists {
			s.columns = append(s.columns, name)
		}
		return strconv.Quote(name)
	case Constant:
		if number, ok := numberOf(e.Value.S); ok { // PostgreSQL quotes a negative one
			return number.String()
		} else if e.Value.Kind == value.Text {
			return Literal(e.Value.S)
		}
		return e.Value.String()
	case Call, Cast, Opaque:
		s.unusual = s.unusual || e.Op != Call || !slices.Contains(plainCalls, e.Text) && e.Text != "octet_length"
		args := make([]string, len(e.Args))
		for i, arg := range e.Args {
			args[i] = s.value(arg)
		}
		return strings.TrimPrefix(e.Text, "octet_") + "(" + strings.Join(args, ",") + ")" // MariaDB's name for length
	default:
		return s.condition(e, false)
	}
}

// Guarded takes apart an expression that is NULL unless a condition holds, such as IF(active, email, NULL).
func (e *Expr) Guarded() (condition, then *Expr, ok bool) {
	if e.Op != Call || e.Text != "if" || len(e.Args) != 3 {
		return nil, nil, false
	}
	otherwise, known := Row{Get: func(string) (value.Value, bool) { return value.Value{}, false }}.Eval(e.Args[2])
	return e.Args[0], e.Args[1], known && otherwise.IsNull()
}
