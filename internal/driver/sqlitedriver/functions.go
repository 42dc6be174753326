package sqlitedriver

import (
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"

	"modernc.org/sqlite"

	"github.com/steward/steward/internal/core/value"
)

var (
	errOverflow   = errors.New("integer overflow") // as SQLite's own sum says it
	errNotDecimal = errors.New("a decimal column holds a value that is not a number")
)

// These live in the process and appear only in queries, so the file never depends on them. They are registered for
// every connection that modernc opens, which lets a wrapped pool use them too.
func init() {
	scalar := func(name string, arity int32, fn func(args []sqldriver.Value) (sqldriver.Value, error)) {
		sqlite.MustRegisterDeterministicScalarFunction(name, arity,
			func(_ *sqlite.FunctionContext, args []sqldriver.Value) (sqldriver.Value, error) {
				for _, arg := range args {
					if arg == nil {
						return nil, nil
					}
				}
				return fn(args)
			})
	}
	scalar("steward_decimal", 1, func(args []sqldriver.Value) (sqldriver.Value, error) { return decimalText(args[0]) })
	scalar("steward_calculate", 3, calculate)
	scalar("steward_integer", 1, func(args []sqldriver.Value) (sqldriver.Value, error) {
		// SQLite carries on in floating point where other databases fail.
		if f, ok := args[0].(float64); ok && math.Abs(f) >= 1<<63 {
			return nil, errOverflow
		}
		return args[0], nil
	})
	scalar("steward_float", 1, func(args []sqldriver.Value) (sqldriver.Value, error) {
		bits, _ := args[0].(int64)
		return value.Value{Kind: value.Float, N: bits}.Float(), nil
	})
	scalar("steward_lower", 1, func(args []sqldriver.Value) (sqldriver.Value, error) {
		if text, ok := args[0].(string); ok {
			return strings.ToLower(text), nil
		}
		return args[0], nil
	})
	sqlite.MustRegisterFunction("steward_sum", &sqlite.FunctionImpl{
		NArgs: 1, Deterministic: true,
		MakeAggregate: func(sqlite.FunctionContext) (sqlite.AggregateFunction, error) { return new(decimalSum), nil },
	})
	sqlite.MustRegisterCollationUtf8("steward_decimal", value.CompareDecimals)
}

// decimalText returns a stored number in canonical form. A REAL is the shortest decimal that gives it, which is the one
// that was stored if that had at most 15 digits.
func decimalText(stored sqldriver.Value) (string, error) {
	var text string
	switch stored := stored.(type) {
	case int64:
		return strconv.FormatInt(stored, 10), nil
	case float64:
		text = strconv.FormatFloat(stored, 'f', -1, 64)
	case string:
		text = stored
	case []byte:
		text = string(stored)
	}
	if canonical, ok := value.CanonicalDecimal(text); ok {
		return canonical, nil
	}
	return "", errNotDecimal
}

// decimal is units × 10^-scale.
type decimal struct {
	units big.Int
	scale int
}

func parseDecimal(stored sqldriver.Value) (*decimal, error) {
	text, err := decimalText(stored)
	if err != nil {
		return nil, err
	}
	whole, fraction, _ := strings.Cut(text, ".")
	d := &decimal{scale: len(fraction)}
	d.units.SetString(whole+fraction, 10)
	return d, nil
}

func (d *decimal) widen(scale int) {
	if scale > d.scale {
		d.units.Mul(&d.units, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale-d.scale)), nil))
		d.scale = scale
	}
}

// apply sets d to the result of the operator on d and other. It may change other's scale.
func (d *decimal) apply(operator string, other *decimal) error {
	if operator == "*" {
		d.units.Mul(&d.units, &other.units)
		d.scale += other.scale
		return nil
	}
	d.widen(other.scale)
	other.widen(d.scale)
	switch operator {
	case "+":
		d.units.Add(&d.units, &other.units)
	case "-":
		d.units.Sub(&d.units, &other.units)
	default:
		return fmt.Errorf("unknown operator %q", operator)
	}
	return nil
}

func (d *decimal) text() (string, error) {
	return decimalText(d.units.String() + "e-" + strconv.Itoa(d.scale))
}

func calculate(args []sqldriver.Value) (sqldriver.Value, error) {
	left, err := parseDecimal(args[0])
	if err != nil {
		return nil, err
	}
	right, err := parseDecimal(args[2])
	if err != nil {
		return nil, err
	}
	operator, _ := args[1].(string)
	if err := left.apply(operator, right); err != nil {
		return nil, err
	}
	return left.text()
}

type decimalSum struct {
	total decimal
	count int
}

func (s *decimalSum) Step(_ *sqlite.FunctionContext, args []sqldriver.Value) error {
	return s.include(args[0], "+", 1)
}

func (s *decimalSum) WindowInverse(_ *sqlite.FunctionContext, args []sqldriver.Value) error {
	return s.include(args[0], "-", -1)
}

func (s *decimalSum) include(stored sqldriver.Value, operator string, count int) error {
	if stored == nil {
		return nil
	}
	d, err := parseDecimal(stored)
	if err != nil {
		return err
	}
	s.count += count
	return s.total.apply(operator, d)
}

func (s *decimalSum) WindowValue(*sqlite.FunctionContext) (sqldriver.Value, error) {
	if s.count == 0 {
		return nil, nil
	}
	return s.total.text()
}

func (*decimalSum) Final(*sqlite.FunctionContext) {}
