package mapping

import (
	"cmp"
	"database/sql"
	sqldriver "database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"github.com/google/uuid"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// form is how a Go type is laid out in memory. Each cast of an unsafe.Pointer in a codec is sound because the form was
// chosen from the type that the pointer points to.
type form uint8

const (
	formBool form = iota
	formInt
	formUint
	formFloat
	formString
	formBytes
	formTime
	formUUID
	formPointer // to inner
	formNull    // a struct of inner, then a Valid flag
	formJSON
	formCustom // a Scanner and Valuer
	formText   // a TextMarshaler and TextUnmarshaler
	formList   // a slice of element
)

// Codec converts between one Go type and column values. It serves binding, scanning, snapshots and comparison.
type Codec struct {
	GoType   reflect.Type
	Kind     value.Kind
	Nullable bool

	form    form
	size    uintptr // of a number
	inner   *Codec
	valid   uintptr       // offset of the Valid flag
	tick    int64         // microseconds to which times are cut
	traits  *valuerTraits // of a Scanner and Valuer
	element *Codec
	stored  value.Form // of its values
	member  string     // the name of its field, if that is in an optional struct
	options codecOptions
}

type codecOptions struct {
	json, decimal bool
	notNull       bool // JSON stores a nil map or slice as the document null, and a nil list is an empty one
	listed        bool // it is the element of a list
	precision     int
	unix          value.Form
	declared      declared
}

var (
	timeType     = reflect.TypeFor[time.Time]()
	durationType = reflect.TypeFor[time.Duration]()
	ipType       = reflect.TypeFor[net.IP]()
	scannerType  = reflect.TypeFor[sql.Scanner]()
	valuerType   = reflect.TypeFor[sqldriver.Valuer]()
)

// IsNullStruct reports whether goType is sql.Null[T] or one of its older kin.
func IsNullStruct(goType reflect.Type) bool {
	return goType == reflect.TypeFor[uuid.NullUUID]() ||
		goType.Kind() == reflect.Struct && goType.PkgPath() == "database/sql" && strings.HasPrefix(goType.Name(), "Null")
}

// isScalarStruct reports whether a struct is one value rather than a group of fields.
func isScalarStruct(goType reflect.Type) bool {
	return goType.ConvertibleTo(timeType) || reflect.PointerTo(goType).Implements(valuerType) || goType.Implements(valuerType)
}

// NewCodec returns the codec of a type that has no tag to say more about it.
func NewCodec(goType reflect.Type) (*Codec, error) {
	return newCodec(goType, codecOptions{precision: 6})
}

func newCodec(goType reflect.Type, options codecOptions) (*Codec, error) {
	c := &Codec{GoType: goType, size: goType.Size(), options: options, tick: int64(math.Pow10(6 - options.precision))}
	pointer, kind := reflect.PointerTo(goType), goType.Kind()
	scans, values := pointer.Implements(scannerType), pointer.Implements(valuerType)
	switch {
	case IsNullStruct(goType):
		c.form, c.valid = formNull, goType.Field(1).Offset
		return c.wrap(goType.Field(0).Type)
	case options.json || goType == reflect.TypeFor[json.RawMessage]():
		return c, c.initJSON()
	case kind == reflect.Pointer && goType.Elem().Kind() != reflect.Pointer && !IsAssoc(goType.Elem()):
		c.form = formPointer
		return c.wrap(goType.Elem())
	case goType == reflect.TypeFor[uuid.UUID]():
		c.form, c.Kind = formUUID, value.UUID
	case scans && values:
		c.initCustom()
	case scans || values:
		return nil, fmt.Errorf("has type %s, which is only one of sql.Scanner and driver.Valuer; implement both", goType)
	default:
		if !c.initBasic() && !c.initText() && !c.initList() {
			return nil, unsupported(goType)
		}
	}
	c.stored = c.storedForm()
	if options.decimal && (c.form == formString || c.form == formText) {
		c.Kind = value.Decimal
	} else if options.decimal && c.Kind != value.Decimal && c.Kind != value.Float && c.Kind != value.Int {
		return nil, fmt.Errorf("is tagged as a decimal but is a %s; use a string or a decimal type", goType)
	}
	return c, nil
}

func unsupported(goType reflect.Type) error {
	if goType.Kind() == reflect.Pointer && IsAssoc(goType.Elem()) {
		return errors.New("is a pointer to an association; use the pctx.Ref or pctx.Many itself")
	}
	return fmt.Errorf("has type %s, which no column can hold; tag it json, implement sql.Scanner and driver.Valuer, "+
		`use pctx.Ref or pctx.Many for entities, or skip it with db:"-"`, goType)
}

func (c *Codec) wrap(goType reflect.Type) (*Codec, error) {
	inner, err := newCodec(goType, c.options)
	if err != nil {
		return nil, err
	}
	c.inner, c.Kind, c.Nullable = inner, inner.Kind, true
	return c, nil
}

func (c *Codec) initBasic() bool {
	switch kind := c.GoType.Kind(); {
	case kind == reflect.Bool:
		c.form, c.Kind = formBool, value.Bool
	case kind >= reflect.Int && kind <= reflect.Int64:
		c.form, c.Kind = formInt, value.Int
	case kind >= reflect.Uint && kind <= reflect.Uint64:
		c.form, c.Kind = formUint, value.Int
	case kind == reflect.Float32 || kind == reflect.Float64:
		c.form, c.Kind = formFloat, value.Float
	case kind == reflect.String:
		c.form, c.Kind = formString, value.Text
	case kind == reflect.Slice && c.GoType.Elem().Kind() == reflect.Uint8:
		c.form, c.Kind, c.Nullable = formBytes, value.Bytes, true
	case kind == reflect.Array && c.GoType.Len() == 16 && c.GoType.Elem().Kind() == reflect.Uint8:
		c.form, c.Kind = formUUID, value.UUID
	case kind == reflect.Struct && (c.GoType.ConvertibleTo(timeType) || wrapsTime(c.GoType)):
		c.form, c.Kind = formTime, value.Time
	default:
		return false
	}
	return true
}

// storedForm follows from the Go type and what the tag says of the column.
func (c *Codec) storedForm() value.Form {
	switch declared := c.options.declared; {
	case c.GoType == durationType && (declared.interval || declared.clock):
		return value.Interval
	case c.GoType == durationType:
		return value.Duration
	case c.GoType == ipType && declared.textual:
		return value.AddressText
	case c.GoType == ipType:
		return value.Address
	case c.form == formUUID && declared.packed:
		return value.Packed
	case c.Kind == value.Time && declared.clock:
		return value.Clock
	case c.form == formTime:
		return c.options.unix
	}
	return value.Plain
}

// opaque reports whether only the codec can tell what a variable stores, so that a copy of it is no snapshot.
func (c *Codec) opaque() bool {
	form := c.Base().form
	return form == formJSON || form == formCustom || form == formText || form == formList
}

// Base returns the codec inside any pointer or sql.Null.
func (c *Codec) Base() *Codec {
	for c.inner != nil {
		c = c.inner
	}
	return c
}

// describe fills in what the Go type says about the column.
func (c *Codec) describe(column *driver.Column) {
	base := c.Base()
	switch column.Kind, column.Form = c.Kind, base.stored; base.form {
	case formText:
		if column.Custom = true; isAddress(base.GoType) {
			column.Form = value.Address
		}
	case formList:
		column.Composite, column.Element = true, &driver.Column{Scale: c.options.precision, Date: c.options.declared.date}
		base.element.describe(column.Element)
	case formInt:
		column.Bits = max(16, 8*int(base.size))
	case formUint:
		column.Bits = min(64, 16*int(base.size))
	case formFloat:
		column.Bits = 8 * int(base.size)
	case formCustom:
		kind := base.GoType.Kind()
		column.Custom, column.Composite = true, kind == reflect.Slice || kind == reflect.Array || kind == reflect.Map
		if c.Kind == value.Int || c.Kind == value.Float {
			column.Bits = 64
		}
	default:
	}
}

// Get returns the value of the variable at p.
func (c *Codec) Get(p Ptr) (value.Value, error) { return c.get(p.p) }

// Set assigns the variable at p.
func (c *Codec) Set(p Ptr, v value.Value) error { return c.set(p.p, v) }

func (c *Codec) get(p unsafe.Pointer) (value.Value, error) {
	switch c.form {
	case formInt:
		return value.Value{Kind: value.Int, Form: c.stored, N: loadInt(p, c.size)}, nil
	case formString:
		if c.Kind == value.Decimal {
			return toDecimal(value.OfText(cmp.Or(*(*string)(p), "0")))
		}
		return value.OfText(*(*string)(p)), nil
	case formBool:
		return value.OfBool(*(*bool)(p)), nil
	case formUint:
		n := uint64(loadInt(p, c.size)) & (math.MaxUint64 >> (64 - 8*c.size))
		if n > math.MaxInt64 {
			return value.Value{Kind: value.Decimal, Form: value.Unsigned, S: strconv.FormatUint(n, 10)}, nil
		}
		return value.Value{Kind: value.Int, Form: c.stored, N: int64(n)}, nil
	case formFloat:
		if c.size == 4 {
			return value.OfFloat(float64(*(*float32)(p))), nil
		}
		return value.OfFloat(*(*float64)(p)), nil
	case formBytes:
		if b := *(*[]byte)(p); b != nil {
			return value.Value{Kind: value.Bytes, Form: c.stored, S: string(b)}, nil
		}
	case formTime:
		return c.instant(*(*time.Time)(p)), nil
	case formUUID:
		return value.Value{Kind: value.UUID, Form: c.stored, S: (*uuid.UUID)(p).String()}, nil
	case formPointer:
		if target := *(*unsafe.Pointer)(p); target != nil {
			return c.inner.get(target)
		}
	case formNull:
		if *(*bool)(unsafe.Add(p, c.valid)) {
			return c.inner.get(p)
		}
	case formJSON:
		return c.getJSON(p)
	case formCustom:
		return c.getCustom(p)
	case formText:
		return c.getText(p)
	case formList:
		return c.getList(p)
	}
	return value.Value{}, nil
}

func (c *Codec) set(p unsafe.Pointer, v value.Value) error {
	if v.IsNull() {
		return c.setNull(p)
	}
	switch c.form {
	case formPointer:
		target := c.inner.alloc()
		if err := c.inner.set(target, v); err != nil {
			return err
		}
		*(*unsafe.Pointer)(p) = target
		return nil
	case formNull:
		*(*bool)(unsafe.Add(p, c.valid)) = true
		return c.inner.set(p, v)
	case formCustom:
		return c.setCustom(p, v)
	case formText:
		return c.setText(p, v)
	case formList:
		return c.setList(p, v)
	default:
	}
	if v.Kind != c.Kind || v.Form != c.stored {
		if n, ok := c.unsigned(v); ok {
			*(*uint64)(p) = n
			return nil
		}
		var err error
		if v, err = c.convert(v); err != nil {
			return err
		}
	}
	switch c.form {
	case formInt, formUint:
		if spare := 64 - 8*c.size; c.form == formInt && v.N<<spare>>spare != v.N || c.form == formUint && (v.N < 0 || v.N>>(8*c.size) != 0) {
			return fmt.Errorf("has type %s, which cannot hold the number; use a wider type", c.GoType)
		}
		storeInt(p, c.size, v.N)
	case formString:
		*(*string)(p) = v.S
	case formBool:
		*(*bool)(p) = v.N != 0
	case formFloat:
		if c.size == 4 {
			*(*float32)(p) = float32(v.Float())
		} else {
			*(*float64)(p) = v.Float()
		}
	case formBytes:
		*(*[]byte)(p) = append([]byte{}, v.S...)
	case formTime:
		*(*time.Time)(p) = v.Time()
	case formUUID:
		id, err := uuid.Parse(v.S)
		*(*uuid.UUID)(p) = id
		return err
	default:
		return c.setJSON(p, v.S)
	}
	return nil
}

func (c *Codec) setNull(p unsafe.Pointer) error {
	switch {
	case c.form == formPointer:
		*(*unsafe.Pointer)(p) = nil
	case c.form == formCustom:
		return c.setCustom(p, value.Value{})
	case c.Nullable || c.form == formJSON || c.form == formList:
		reflect.NewAt(c.GoType, p).Elem().SetZero()
	default:
		return fmt.Errorf("has type %s, which cannot hold NULL; use a pointer or sql.Null", c.GoType)
	}
	return nil
}

// alloc returns a new zero variable.
func (c *Codec) alloc() unsafe.Pointer {
	switch c.form {
	case formString:
		return unsafe.Pointer(new(string))
	case formBool, formInt, formUint, formFloat:
		return unsafe.Pointer(new(int64))
	case formTime:
		return unsafe.Pointer(new(time.Time))
	default:
		return reflect.New(c.GoType).UnsafePointer()
	}
}

// Normalize returns v, as a database gave it, as the value that a variable read from it would have.
func (c *Codec) Normalize(v value.Value) (value.Value, error) {
	if v.IsNull() || v.Kind == c.Kind && (v.Kind == value.Int || v.Kind == value.Text) && !c.opaque() && v.Form == c.Base().stored {
		return v, nil
	}
	held := c.alloc()
	if err := c.set(held, v); err != nil {
		return v, err
	}
	return c.get(held)
}

// Decode returns v as a value of the codec's type, or nil if it is NULL or does not fit.
func (c *Codec) Decode(v value.Value) any {
	held := reflect.New(c.GoType)
	if v.IsNull() || c.set(held.UnsafePointer(), v) != nil {
		return nil
	}
	return held.Elem().Interface()
}

// Encode returns the value of x, which is nil, of the codec's type, or of a type that [Codec.For] accepts.
func (c *Codec) Encode(x any) (value.Value, error) {
	if x == nil {
		return value.Value{}, nil
	}
	v := reflect.ValueOf(x)
	other, err := c.For(v.Type())
	if err != nil {
		return value.Value{}, err
	}
	return other.get(addressable(v))
}

// For returns a codec with the same stored form for another Go type: the same apart from a pointer or sql.Null around
// it, or of the same basic kind. For a field of an optional struct, a pointer to a struct stands for its field of that name.
func (c *Codec) For(goType reflect.Type) (*Codec, error) {
	if goType == c.GoType {
		return c, nil
	}
	if other, err := newCodec(goType, c.options); err == nil && other.Base().follow(c.Base()) {
		return other, nil
	}
	if f, ok := c.memberIn(goType); ok {
		return c.For(f.Type)
	}
	return nil, fmt.Errorf("has type %s, not %s", c.GoType, goType)
}

// follow makes a new codec give values in the form of another, and reports whether it can.
func (c *Codec) follow(model *Codec) bool {
	c.stored = model.stored
	switch {
	case model.form == formJSON:
		return withoutPointer(model.GoType) == withoutPointer(c.GoType)
	case model.GoType == c.GoType:
		return true
	case model.Kind != c.Kind, model.form == formCustom, c.form == formCustom:
		return false
	case model.form == formList:
		return c.element.Base().follow(model.element.Base())
	}
	return model.form != formText || c.form != formText
}

func withoutPointer(goType reflect.Type) reflect.Type {
	if goType.Kind() == reflect.Pointer {
		return goType.Elem()
	}
	return goType
}

func loadInt(p unsafe.Pointer, size uintptr) int64 {
	switch size {
	case 8:
		return *(*int64)(p)
	case 4:
		return int64(*(*int32)(p))
	case 2:
		return int64(*(*int16)(p))
	}
	return int64(*(*int8)(p))
}

func storeInt(p unsafe.Pointer, size uintptr, n int64) {
	switch size {
	case 8:
		*(*int64)(p) = n
	case 4:
		*(*int32)(p) = int32(n)
	case 2:
		*(*int16)(p) = int16(n)
	default:
		*(*int8)(p) = int8(n)
	}
}
