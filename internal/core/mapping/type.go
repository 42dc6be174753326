package mapping

import (
	"errors"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Type is an entity's struct type, mapped.
type Type struct {
	Name    string
	GoType  reflect.Type
	Columns []*Column
	Key     []*Column
	Uniques [][]*Column
	Assocs  []*Assoc

	Defaults []*Column // those tagged default

	Version, Created, Updated *Column // each nil if there is none
	Auto                      *Column // the key, if the database makes it
	UUID                      *Column // the key, if Persist makes it

	detached []*Column // columns whose snapshot needs memory or a Value of its own
	deep     int       // how many of those are kept as Values
	lossy    atomic.Bool
	zeros    zeroRows
	keyType  reflect.Type
	keyForms sync.Map // reflect.Type to *KeyForm
	dtos     sync.Map // reflect.Type to *DTO

	problems []error
	linked   bool

	ops   operations
	spare sync.Pool // of blocks for an Arena
}

// operations are typed, and so faster than their counterparts in reflect. Of sets them.
type operations struct {
	alloc func(n int) unsafe.Pointer
	zero  func(first unsafe.Pointer, n int)
	clone func(dst, src unsafe.Pointer)
}

// Column is one column and the field that holds it.
type Column struct {
	driver.Column
	Field  string // the Go name; Outer.Inner inside a struct tagged embed
	GoType reflect.Type
	Tag    reflect.StructTag
	Index  int // in Type.Columns
	Codec  *Codec

	IsKey    bool
	Indexed  bool
	Required bool
	// StatesDefault says that the tag gives the default, so that the live column is taken to have the same.
	StatesDefault bool

	// Ref is the reference whose key this column holds, or the Part-th part of it. Codec is then the target key's.
	Ref  *Assoc
	Part int

	offset uintptr
	within *optional
	member uintptr
	plain  value.Kind // Int for an int64, Text for a string, Bool for a bool; else Null
	slot   int        // in a snapshot's Values, or -1
	groups []string
	lossy  atomic.Bool
}

var (
	ready    sync.Map // reflect.Type to *Type, for those that Of has returned
	building sync.Mutex
	known    = map[reflect.Type]*Type{}
)

// Of returns the mapping of T, or an error that lists all that is wrong with it and with the types it leads to.
func Of[T any]() (*Type, error) {
	// The work is left to a function that is not generic, or it would be compiled again for every entity type.
	if t, ok := ready.Load(reflect.TypeFor[T]()); ok {
		return t.(*Type), nil
	}
	return build(reflect.TypeFor[T](), operations{
		alloc: func(n int) unsafe.Pointer {
			if n == 1 {
				return unsafe.Pointer(new(T))
			}
			return unsafe.Pointer(unsafe.SliceData(make([]T, n)))
		},
		zero:  func(first unsafe.Pointer, n int) { clear(unsafe.Slice((*T)(first), n)) },
		clone: func(dst, src unsafe.Pointer) { *(*T)(dst) = *(*T)(src) },
	})
}

func build(goType reflect.Type, ops operations) (*Type, error) {
	building.Lock()
	defer building.Unlock()
	t := declare(goType)
	reached := t.Reachable()
	for _, step := range []func(*Type){(*Type).linkRefs, (*Type).linkCollections, (*Type).linkOpposites, (*Type).finish} {
		for _, each := range reached {
			if !each.linked {
				step(each)
			}
		}
	}
	var problems []error
	for _, each := range reached {
		each.linked = true
		problems = append(problems, each.problems...)
	}
	if problems != nil {
		return nil, &TypeError{Type: t, err: errors.Join(problems...)}
	}
	if t.ops.alloc == nil {
		t.ops = ops
	}
	ready.Store(goType, t)
	return t, nil
}

// TypeError lists what is wrong with a type and those it leads to. Only the names and associations of Type can be used.
type TypeError struct {
	Type *Type
	err  error
}

func (e *TypeError) Error() string { return e.err.Error() }

// Reachable returns t and every type that its associations lead to.
func (t *Type) Reachable() []*Type {
	types, seen := []*Type{t}, map[*Type]bool{t: true}
	for i := 0; i < len(types); i++ {
		for _, a := range types[i].Assocs {
			if !seen[a.Target] {
				seen[a.Target] = true
				types = append(types, a.Target)
			}
		}
	}
	return types
}

// New returns a zero entity.
func (t *Type) New() Ptr { return Ptr{t.ops.alloc(1)} }

// Copy returns a shallow copy of an entity. Setting a column of the copy leaves the original as it is.
func (t *Type) Copy(entity Ptr) Ptr {
	out := t.New()
	t.ops.clone(out.p, entity.p)
	return out
}

// Interface returns the entity as a typed pointer.
func (t *Type) Interface(entity Ptr) any { return reflect.NewAt(t.GoType, entity.p).Interface() }

// Column returns the column with this name, or nil.
func (t *Type) Column(name string) *Column {
	for _, c := range t.Columns {
		if c.Name == name {
			return c
		}
	}
	return nil
}

// Field returns the column held by the field with this Go name, or nil.
func (t *Type) Field(name string) *Column {
	for _, c := range t.Columns {
		if c.Field == name {
			return c
		}
	}
	return nil
}

// ServerManaged reports whether the flush or the database gives the column its value.
func (t *Type) ServerManaged(c *Column) bool {
	return c == t.Version || c == t.Created || c == t.Updated || c == t.Auto || c.Generated
}

// Values fills row, which has a place for each column, with the entity's values.
func (t *Type) Values(entity Ptr, row []value.Value) (err error) {
	for i, c := range t.Columns {
		switch field := entity.at(c.offset); c.plain {
		case value.Int:
			row[i] = value.OfInt(*(*int64)(field))
		case value.Text:
			row[i] = value.OfText(*(*string)(field))
		case value.Bool:
			row[i] = value.OfBool(*(*bool)(field))
		default:
			if row[i], err = c.Get(entity); err != nil {
				return &ColumnError{Type: t, Column: c, Err: err}
			}
		}
	}
	return nil
}

// Fill sets every column of the entity from a row in the order of Columns.
func (t *Type) Fill(entity Ptr, row []value.Value) error {
	for i, c := range t.Columns {
		var err error
		// The commonest forms are spelled out, as in Dirty.
		switch v := &row[i]; {
		case c.plain == value.Int && v.Kind == value.Int:
			*(*int64)(entity.at(c.offset)) = v.N
		case c.plain == value.Text && v.Kind == value.Text:
			*(*string)(entity.at(c.offset)) = v.S
		case c.plain == value.Bool && (v.Kind == value.Bool || v.Kind == value.Int && (v.N == 0 || v.N == 1)):
			*(*bool)(entity.at(c.offset)) = v.N != 0
		case c.Ref == nil:
			if v.Kind != c.Kind {
				t.noteConversion(c, v)
			}
			if c.within != nil {
				err = c.within.fill(entity, c, row)
			} else {
				err = c.Codec.set(entity.at(c.offset), *v)
			}
		case c.Part == 0:
			var key value.Value
			if key, err = c.Ref.KeyIn(row); key != c.Ref.Key(entity) {
				c.Ref.State(entity).SetKey(key)
			}
		}
		if err != nil {
			return &ColumnError{Type: t, Column: c, Err: err}
		}
	}
	return nil
}

// ColumnError is a value that cannot pass between a field and its column.
type ColumnError struct {
	Type   *Type
	Column *Column
	Err    error
}

func (e *ColumnError) Error() string { return e.Type.Name + "." + e.Column.Field + " " + e.Err.Error() }
func (e *ColumnError) Unwrap() error { return e.Err }

// Get returns the column's value in the entity.
func (c *Column) Get(entity Ptr) (value.Value, error) {
	if c.plain == value.Int {
		return value.OfInt(*(*int64)(entity.at(c.offset))), nil
	}
	if c.Ref != nil {
		return c.Ref.Key(entity).Part(c.Part), nil
	}
	if field := c.field(entity); field != nil {
		return c.Codec.get(field)
	}
	return value.Value{}, nil
}

// Set assigns the column's field, which is not a reference. The field shares no memory with its old value.
func (c *Column) Set(entity Ptr, v value.Value) error {
	if c.plain == value.Int && v.Kind == value.Int && v.Form == value.Plain {
		*(*int64)(entity.at(c.offset)) = v.N
		return nil
	}
	if c.within != nil {
		return c.within.set(entity, c, v)
	}
	return c.Codec.set(entity.at(c.offset), v)
}

// Settle makes a time field hold exactly what the database will return for it, which is v.
func (c *Column) Settle(entity Ptr, v value.Value) error {
	if c.Ref != nil || v.Kind != value.Time {
		return nil
	}
	codec, field := c.Codec, c.field(entity)
	if codec.form == formPointer {
		// Whoever shares the pointer should go on sharing it, or their later changes would be missed. But it may be
		// another column's too, which must not lose the digits that it keeps.
		if target := *(*unsafe.Pointer)(field); codec.keepsInstant() || codec.inner.form == formTime && value.OfTime(*(*time.Time)(target)).N == v.N {
			codec, field = codec.inner, target
		}
	}
	return codec.set(field, v)
}

// Locate returns the column or association whose field the selector points to.
func Locate[T, V any](selector func(*T) *V) (*Type, *Column, *Assoc, error) {
	t, err := Of[T]()
	if err != nil {
		return nil, nil, nil, err
	}
	if selector == nil {
		return nil, nil, nil, errors.New("the selector of a field of " + t.Name + " is nil")
	}
	probe := new(T)
	t.fillOptionals(PtrOf(probe))
	field, goType := unsafe.Pointer(selector(probe)), reflect.TypeFor[V]()
	for _, a := range t.Assocs {
		if PtrOf(probe).at(a.offset) == field && a.goType == goType {
			return t, nil, a, nil
		}
	}
	for _, c := range t.Columns {
		if c.field(PtrOf(probe)) == field && c.GoType == goType {
			return t, c, nil, nil
		}
	}
	return nil, nil, nil, errors.New("the selector must return the address of a mapped field of the " + t.Name + " it is given")
}

// FieldOfPath returns a Go path, as validation gives it, without the embedded structs at its start, which is how columns
// and associations are named.
func (t *Type) FieldOfPath(path string) string {
	for goType := t.GoType; ; {
		head, rest, more := strings.Cut(path, ".")
		f, ok := goType.FieldByName(head)
		if !more || !ok || !f.Anonymous || withoutPointer(f.Type).Kind() != reflect.Struct {
			return path
		}
		goType, path = withoutPointer(f.Type), rest
	}
}
