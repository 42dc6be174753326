package mapping

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/value"
)

// DTO is a struct type matched, field by field, with an entity's.
type DTO struct {
	Entity *Type
	GoType reflect.Type
	Fields []DTOField
}

// DTOField is one field of a DTO. It stands for a Column, or for an Assoc: as keys, or with Elem as nested DTOs.
type DTOField struct {
	Name   string
	JSON   string
	Index  []int
	Column *Column
	Assoc  *Assoc
	Elem   *DTO

	offset uintptr
	goType reflect.Type
	codec  *Codec
	key    *KeyForm

	// A pointer to a struct is one DTOField for each column of an optional struct. All have the pointer's Index, offset
	// and goType, and differ in member.
	member *reflect.StructField
}

// DTOOf matches the fields of a struct type with those of an entity, by name.
func DTOOf(t *Type, goType reflect.Type) (*DTO, error) {
	if dto, ok := t.dtos.Load(goType); ok {
		return dto.(*DTO), nil
	}
	dto, err := matchDTO(t, goType, map[dtoPair]*DTO{})
	if err == nil {
		t.dtos.Store(goType, dto)
	}
	return dto, err
}

// InspectDTO returns the match and the address of a DTO that a caller gave, as a struct or a pointer to one.
func InspectDTO(t *Type, x any) (*DTO, Ptr, error) {
	v := reflect.Indirect(reflect.ValueOf(x))
	if !v.IsValid() {
		return nil, Ptr{}, fmt.Errorf("the DTO for %s is nil; pass a struct or a pointer to one", t.Name)
	}
	dto, err := DTOOf(t, v.Type())
	return dto, Ptr{addressable(v)}, err
}

type dtoPair struct {
	entity *Type
	dto    reflect.Type
}

func matchDTO(t *Type, goType reflect.Type, begun map[dtoPair]*DTO) (*DTO, error) {
	if goType.Kind() != reflect.Struct {
		return nil, fmt.Errorf("the DTO for %s is a %s; use a struct", t.Name, goType)
	}
	if dto := begun[dtoPair{t, goType}]; dto != nil {
		return dto, nil
	}
	dto := &DTO{Entity: t, GoType: goType}
	begun[dtoPair{t, goType}] = dto
	return dto, dto.matchFields(goType, place{}, nil, begun)
}

func (d *DTO) matchFields(goType reflect.Type, at place, index []int, begun map[dtoPair]*DTO) error {
	var problems []error
	for f := range goType.Fields() {
		name := at.field + mergeName(f)
		field := DTOField{
			Name: f.Name, JSON: at.column + jsonName(f), Index: append(index[:len(index):len(index)], f.Index...),
			offset: at.offset + f.Offset, goType: f.Type,
		}
		group := f.Type.Kind() == reflect.Struct && d.Entity.Field(name) == nil
		switch {
		case f.Tag.Get("merge") == "-":
		case group && f.Anonymous:
			problems = append(problems, d.matchFields(f.Type, place{field.offset, at.field, at.column}, field.Index, begun))
		case f.Anonymous && d.Entity.embedsOptional(f.Type) && !d.Entity.hasGroup(name):
			problems = append(problems, d.complaint(f, errors.New(`is an embedded pointer; give the DTO its fields, or name it and tag it embed in the entity`)))
		case d.GoType == d.Entity.GoType && d.Entity.Field(name) == nil && !d.Entity.hasGroup(name):
			// An entity used as its own DTO stands for its columns only.
		case f.Anonymous && f.Type.Kind() == reflect.Pointer && !f.IsExported() && promotesFields(f.Type.Elem()):
			problems = append(problems, d.complaint(f, errors.New(`is an embedded pointer; embed the struct itself, or skip it with merge:"-"`)))
		case !f.IsExported() && f.Tag.Get("merge") != "":
			problems = append(problems, d.complaint(f, errors.New("is tagged but not exported; export it, or remove the tag")))
		case !f.IsExported():
		case group && d.Entity.hasGroup(name):
			problems = append(problems, d.matchFields(f.Type, place{field.offset, name + ".", field.JSON + "/"}, field.Index, begun))
		case isStructPointer(f.Type) && d.Entity.hasOptional(name):
			problems = append(problems, d.matchOptional(field, name))
		default:
			if err := d.match(&field, name, begun); err != nil {
				problems = append(problems, d.complaint(f, err))
			}
			d.Fields = append(d.Fields, field)
		}
	}
	return errors.Join(problems...)
}

func mergeName(f reflect.StructField) string { return cmp.Or(f.Tag.Get("merge"), f.Name) }

func jsonName(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	return cmp.Or(strings.TrimPrefix(name, "-"), f.Name)
}

// matchOptional matches the fields of a pointer to a struct with those of the entity's optional struct of this name.
func (d *DTO) matchOptional(pointer DTOField, name string) error {
	var problems []error
	for f := range pointer.goType.Elem().Fields() {
		field, member := pointer, name+"."+mergeName(f)
		if !f.IsExported() || mergeName(f) == "-" || d.GoType == d.Entity.GoType && d.Entity.Field(member) == nil {
			continue
		}
		if err := d.match(&field, member, nil); err != nil {
			problems = append(problems, d.complaint(reflect.StructField{Name: pointer.Name + "." + f.Name}, err))
		}
		d.Fields = append(d.Fields, field)
	}
	return errors.Join(problems...)
}

func (t *Type) hasOptional(name string) bool {
	return slices.ContainsFunc(t.Columns, func(c *Column) bool { return c.within != nil && c.Field == name+"."+c.Codec.member })
}

func (t *Type) embedsOptional(pointer reflect.Type) bool {
	return slices.ContainsFunc(t.Columns, func(c *Column) bool { return c.within != nil && reflect.PointerTo(c.within.goType) == pointer })
}

func (d *DTO) complaint(f reflect.StructField, err error) error {
	return fmt.Errorf("%s.%s %w", cmp.Or(d.GoType.Name(), "DTO"), f.Name, err)
}

func promotesFields(goType reflect.Type) bool {
	return goType.Kind() == reflect.Struct && slices.ContainsFunc(reflect.VisibleFields(goType), reflect.StructField.IsExported)
}

func (t *Type) hasGroup(name string) bool {
	for _, c := range t.Columns {
		if strings.HasPrefix(c.Field, name+".") {
			return true
		}
	}
	return false
}

func (d *DTO) match(f *DTOField, name string, begun map[dtoPair]*DTO) (err error) {
	if c := d.Entity.Field(name); c != nil && c.Ref == nil {
		f.Column = c
		if f.codec, err = c.Codec.For(f.goType); err != nil {
			return fmt.Errorf("does not fit: %s.%s %w; give both the same type", d.Entity.Name, c.Field, err)
		}
		if member, ok := c.Codec.memberIn(f.goType); ok && f.codec.GoType != f.goType {
			f.member, f.Name, f.JSON = &member, member.Name, f.JSON+"/"+jsonName(member)
		}
		return nil
	}
	for _, a := range d.Entity.Assocs {
		if name == a.Field || !a.Many && name == a.Field+"ID" || a.Many && isKeyList(name, a.Field) {
			f.Assoc = a
			return f.matchAssoc(begun)
		}
	}
	return fmt.Errorf("matches no mapped field of %s; rename it, name the field with a merge tag, or skip it with merge:\"-\"", d.Entity.Name)
}

// isKeyList accepts TagIDs for Tags, AddressIDs for Addresses and CategoryIDs for Categories.
func isKeyList(name, field string) bool {
	stem, ok := strings.CutSuffix(name, "IDs")
	return ok && (field == stem || field == stem+"s" || field == stem+"es" || field == strings.TrimSuffix(stem, "y")+"ies")
}

func (f *DTOField) matchAssoc(begun map[dtoPair]*DTO) (err error) {
	elem := withoutPointer(f.goType)
	if f.goType == f.Assoc.goType && f.Assoc.IsRef() {
		return nil
	}
	if f.Assoc.Many {
		if elem.Kind() != reflect.Slice {
			return fmt.Errorf("stands for the collection %s; make it a slice of DTOs or of keys", f.Assoc)
		}
		elem = withoutPointer(elem.Elem())
	}
	if f.key, err = f.Assoc.Target.KeyForm(elem); err == nil {
		return nil
	}
	if elem.Kind() != reflect.Struct || isScalarStruct(elem) {
		return fmt.Errorf("does not fit %s: %w; use the key's type, or a nested DTO", f.Assoc, err)
	}
	f.Elem, err = matchDTO(f.Assoc.Target, elem, begun)
	return err
}

// Interface returns the DTO at p as a typed pointer.
func (d *DTO) Interface(p Ptr) any { return reflect.NewAt(d.GoType, p.p).Interface() }

func (f *DTOField) variable(dto Ptr) reflect.Value {
	return reflect.NewAt(f.goType, dto.at(f.offset)).Elem()
}

// Value returns what a field that stands for a column holds. A nil pointer for a column that cannot be NULL is absent.
func (f *DTOField) Value(dto Ptr) (v value.Value, present bool, err error) {
	variable := f.variable(dto)
	if f.member != nil {
		if variable.IsNil() {
			return v, true, nil
		}
		variable = variable.Elem().FieldByIndex(f.member.Index)
	}
	if variable.Kind() == reflect.Pointer && variable.Type() != f.Column.GoType && f.Column.Codec.inner == nil && variable.IsNil() {
		return v, false, nil
	}
	v, err = f.codec.get(variable.Addr().UnsafePointer())
	return v, true, err
}

// SetValue assigns a field that stands for a column. NULL leaves it as it is.
func (f *DTOField) SetValue(dto Ptr, v value.Value) error {
	if v.IsNull() {
		return nil
	}
	variable := f.variable(dto)
	if f.member != nil {
		if variable.IsNil() {
			variable.Set(reflect.New(f.goType.Elem()))
		}
		variable = variable.Elem().FieldByIndex(f.member.Index)
	}
	return f.codec.set(variable.Addr().UnsafePointer(), v)
}

// Elems returns the keys or nested DTOs in a field that stands for an association. A nil list is absent, and so is a
// nil pointer for a reference that is required. A nil pointer inside a list is a nil Ptr.
func (f *DTOField) Elems(dto Ptr) (elems []Ptr, present bool) {
	v := reflect.Indirect(f.variable(dto))
	switch {
	case !v.IsValid():
		return nil, !f.Assoc.Many && !f.Assoc.Required
	case !f.Assoc.Many:
		return []Ptr{{v.Addr().UnsafePointer()}}, true
	}
	elems = make([]Ptr, v.Len())
	for i := range elems {
		if elem := reflect.Indirect(v.Index(i)); elem.IsValid() {
			elems[i] = Ptr{elem.Addr().UnsafePointer()}
		}
	}
	return elems, !v.IsNil()
}

// MakeElems gives a field that stands for an association n zero keys or nested DTOs, and returns them.
func (f *DTOField) MakeElems(dto Ptr, n int) []Ptr {
	fill := func(v reflect.Value) reflect.Value {
		if v.Kind() == reflect.Pointer {
			v.Set(reflect.New(v.Type().Elem()))
		}
		return reflect.Indirect(v)
	}
	if f.Assoc.Many {
		list := fill(f.variable(dto))
		list.Set(reflect.MakeSlice(list.Type(), n, n))
		for i := range n {
			fill(list.Index(i))
		}
	} else if n > 0 {
		fill(f.variable(dto))
	}
	elems, _ := f.Elems(dto)
	return elems
}

// Key returns the key in one of the Elems of a field with no Elem. A zero key for a reference is NULL, unless it
// is a pointer or the reference holds that row already.
func (f *DTOField) Key(elem Ptr, holds func(value.Value) bool) (value.Value, error) {
	if f.key == nil {
		return As[RefState](elem).KeyOf(f.Assoc.Target), nil
	}
	key, err := f.key.Get(elem)
	if !f.Assoc.Many && f.goType.Kind() != reflect.Pointer && reflect.NewAt(f.key.goType, elem.p).Elem().IsZero() && !holds(key) {
		return value.Value{}, nil
	}
	return key, err
}

// SetKey assigns one of the Elems of a field with no Elem.
func (f *DTOField) SetKey(elem Ptr, key value.Value) error {
	if f.key == nil {
		As[RefState](elem).SetKey(key)
		return nil
	}
	return f.key.Set(elem, key)
}
