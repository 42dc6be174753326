package mapping

import (
	"database/sql"
	sqldriver "database/sql/driver"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"unsafe"

	"github.com/steward/steward/internal/value"
)

// initCustom learns what a Scanner/Valuer type stores by asking it.
func (c *Codec) initCustom() {
	c.form = formCustom
	zero, ok := c.probe(reflect.New(c.GoType))
	sample := zero
	if !ok || zero.IsNull() {
		c.Nullable, sample = true, c.sample()
	}
	c.Kind = sample.Kind
	_, numeric := value.CanonicalDecimal(textOf(sample))
	_, ordered := reflect.PointerTo(c.GoType).MethodByName("Cmp")
	named := strings.Contains(strings.ToLower(c.GoType.Name()), "decimal")
	pointed := strings.Contains(sample.S, ".") // as in 0.00
	if c.options.decimal || sample.Kind != value.Int && (named || numeric && sample.Kind != value.Float && (ordered || pointed)) {
		c.Kind = value.Decimal
	}
}

// probe asks for a value that the type's author may never have meant to be asked for.
func (c *Codec) probe(variable reflect.Value) (v value.Value, ok bool) {
	defer func() { ok = recover() == nil && ok }()
	x, err := variable.Interface().(sqldriver.Valuer).Value()
	v, ok = fromDriver(x)
	return v, ok && err == nil
}

// sample finds a value that is not NULL for a type whose zero value is.
func (c *Codec) sample() value.Value {
	variable := reflect.New(c.GoType)
	switch v := variable.Elem(); v.Kind() {
	case reflect.Slice:
		v.Set(reflect.MakeSlice(c.GoType, 1, 1))
	case reflect.Map:
		v.Set(reflect.MakeMap(c.GoType))
	case reflect.String:
		v.SetString("a")
	case reflect.Struct:
		if valid, ok := c.GoType.FieldByName("Valid"); ok && valid.Type.Kind() == reflect.Bool {
			if flag, err := v.FieldByIndexErr(valid.Index); err == nil && flag.CanSet() {
				flag.SetBool(true)
			}
		}
	default:
		if v.CanInt() {
			v.SetInt(1)
		}
	}
	v, _ := c.probe(variable)
	return v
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
		return c.Cut(v), nil
	case c.Kind == value.Decimal && !v.IsNull():
		return toDecimal(v)
	}
	return v, nil
}

// setCustom gives Scan the type that Value returns, which is the one it is surest to take, whatever the database gave.
func (c *Codec) setCustom(p unsafe.Pointer, v value.Value) error {
	if !v.IsNull() && v.Kind != c.Kind && c.Kind != value.Null {
		if converted, err := convert(v, c.Kind); err == nil && (c.Kind != value.Decimal || v.Kind != value.Text) {
			v = converted
		}
	}
	variable := reflect.NewAt(c.GoType, p)
	scan := func(x any) error {
		// Scanning over the old value would keep its map entries, and write to memory that a copy shares.
		variable.Elem().SetZero()
		return variable.Interface().(sql.Scanner).Scan(x)
	}
	x := v.Any()
	err := scan(x)
	if err == nil {
		return nil
	}
	if text, ok := x.(string); ok && scan([]byte(text)) == nil || v.Kind == value.Bytes && scan(v.S) == nil {
		return nil
	}
	return fmt.Errorf("cannot be scanned: %w", err)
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
