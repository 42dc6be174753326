package mapping

import (
	"reflect"
	"unsafe"
	"weak"
)

// Ptr points to a struct or variable whose type its holder knows. Every accessor in this package is sound only because
// it is given a Ptr to the type that it was built for.
type Ptr struct{ p unsafe.Pointer }

// PtrOf returns v as a Ptr.
func PtrOf[T any](v *T) Ptr { return Ptr{unsafe.Pointer(v)} }

// As returns p, which must point to a T, as that.
func As[T any](p Ptr) *T { return (*T)(p.p) }

// Slice returns a new slice of ps, which must each point to a T.
func Slice[T any](ps []Ptr) []*T {
	out := make([]*T, len(ps))
	for i, p := range ps {
		out[i] = As[T](p)
	}
	return out
}

// Ptrs returns the pointers in vs that are not nil.
func Ptrs[T any](vs []*T) []Ptr {
	out := make([]Ptr, 0, len(vs))
	for _, v := range vs {
		if v != nil {
			out = append(out, PtrOf(v))
		}
	}
	return out
}

// Inspect returns the type that x points to and its address. The type is nil if x is not a pointer.
func Inspect(x any) (reflect.Type, Ptr) {
	v := reflect.ValueOf(x)
	if v.Kind() != reflect.Pointer {
		return nil, Ptr{}
	}
	return v.Type().Elem(), Ptr{v.UnsafePointer()}
}

// IsNil reports whether p points nowhere.
func (p Ptr) IsNil() bool { return p.p == nil }

// Address identifies p without keeping it alive.
func (p Ptr) Address() uintptr { return uintptr(p.p) }

// at is sound because offset was measured on the type that p points to.
func (p Ptr) at(offset uintptr) unsafe.Pointer { return unsafe.Add(p.p, offset) }

// Weak is a Ptr that does not keep its target alive.
type Weak struct{ w weak.Pointer[byte] }

// Weak returns a weak form of p.
func (p Ptr) Weak() Weak { return Weak{weak.Make((*byte)(p.p))} }

// Ptr returns the pointer, which is nil once its target has been collected.
func (w Weak) Ptr() Ptr { return Ptr{unsafe.Pointer(w.w.Value())} }

// addressable returns the address of v, or of a copy if it has none.
func addressable(v reflect.Value) unsafe.Pointer {
	if !v.CanAddr() {
		held := reflect.New(v.Type()).Elem()
		held.Set(v)
		v = held
	}
	return v.Addr().UnsafePointer()
}
