package mapping

import (
	"database/sql"
	sqldriver "database/sql/driver"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"
	"unsafe"

	"github.com/steward/steward/internal/core/value"
)

func (c *Codec) initCustom() {
	c.form, c.traits = formCustom, traitsOf(c.GoType)
	c.Kind, c.Nullable = c.traits.gives, c.traits.nullable
	if c.options.decimal || c.traits.decimal {
		c.Kind = value.Decimal
	}
}

// fromDriver also takes the other numbers and named types that drivers accept from a Valuer.
func fromDriver(x any) (value.Value, bool) {
	x, err := sqldriver.DefaultParameterConverter.ConvertValue(x)
	if b, isBytes := x.([]byte); err != nil || isBytes && b == nil {
		return value.Value{}, err == nil
	}
	return value.From(x)
}

func (c *Codec) getCustom(p unsafe.Pointer) (value.Value, error) {
	x, err := reflect.NewAt(c.GoType, p).Interface().(sqldriver.Valuer).Value()
	if err != nil {
		return value.Value{}, fmt.Errorf("has no value to store: %w", err)
	}
	v, ok := fromDriver(x)
	switch {
	case !ok:
		return v, fmt.Errorf("has a Value method that returned a %T; return one of the types of driver.Value", x)
	case v.Kind == value.Time:
		if t, ok := x.(time.Time); ok {
			return c.instant(t), nil
		}
		return c.instant(v.Time()), nil
	case c.Kind == value.Decimal && !v.IsNull():
		number, err := toDecimal(v)
		if err == nil && c.traits.rigid && withPlaces(number.S, c.traits.places) != v.S {
			err = fmt.Errorf("has a Value method that did not write %d digits after the point, as its Scan needs", c.traits.places)
		}
		return number, err
	}
	return v, nil
}

// setCustom gives Scan the type that Value returns, which is the one it is surest to take, whatever the database gave.
func (c *Codec) setCustom(p unsafe.Pointer, v value.Value) error {
	given := v
	v, err := c.asWritten(v)
	if err != nil {
		return err
	}
	variable := reflect.NewAt(c.GoType, p)
	scan := func(x any) error {
		// Scanning over the old value would keep its map entries, and write to memory that a copy shares.
		variable.Elem().SetZero()
		return variable.Interface().(sql.Scanner).Scan(x)
	}
	x := v.Any()
	if err = scan(x); err == nil {
		return nil
	}
	if text, ok := x.(string); ok && scan([]byte(text)) == nil || v.Kind == value.Bytes && scan(v.S) == nil {
		return nil
	}
	if given.Kind == value.Time && v.Kind != value.Time { // it writes a date or time as text, which its column has parsed
		if scan(given.Time()) == nil || slices.ContainsFunc(timeSpellings(given.Time()), func(text string) bool { return scan(text) == nil }) {
			return nil
		}
	}
	if c.Kind == value.Null && !v.IsNull() { // CreateSchema gave it a text column, whatever it writes
		for _, kind := range []value.Kind{value.Int, value.Float, value.Bool, value.Time} {
			if converted, failed := convert(v, kind); failed == nil && scan(converted.Any()) == nil {
				return nil
			}
		}
	}
	return fmt.Errorf("cannot be scanned: %w", err)
}

// asWritten undoes what a column or the canonical form of a decimal did to a result of Value. What it cannot convert
// is left for Scan to judge.
func (c *Codec) asWritten(v value.Value) (value.Value, error) {
	h := c.traits
	if v.IsNull() || c.Kind == value.Null {
		return v, nil
	}
	switch {
	case c.Kind == value.Decimal && h.decimal && !h.rigid && v.Kind == value.Text && placesIn(v.S) >= h.places:
	case c.Kind == value.Decimal, v.Kind == value.Float && h.gives == value.Text: // SQLite turns numerals into floats
		number, ok := v.S, v.Kind == value.Decimal
		if !ok {
			number, ok = value.CanonicalDecimal(textOf(v))
		}
		if h.rigid && placesIn(number) > h.places {
			return v, fmt.Errorf("has type %s, which cannot hold more than %d digits after the point", c.GoType, h.places)
		} else if ok {
			v = value.OfText(withPlaces(number, h.places))
		}
	}
	if v.Kind != h.gives && h.gives != value.Null {
		if converted, err := convert(v, h.gives); err == nil {
			v = converted
		}
	}
	return v, nil
}

// Equal reports whether the database would store the two values of this codec alike.
func (c *Codec) Equal(a, b value.Value) bool {
	if a == b || a.Kind != b.Kind {
		return a == b
	}
	// A Scanner/Valuer that keeps a document as the database wrote it must not look changed for that reason alone.
	document := a.Kind == value.JSON || c.Base().form == formCustom && strings.HasPrefix(a.S, `{"`) && json.Valid([]byte(a.S))
	return document && sameJSON(a.S, b.S)
}
