package mapping

import (
	"bytes"
	"slices"
	"time"
	"unsafe"

	"github.com/steward/steward/internal/core/value"
)

// Snapshot is an entity's columns as the database has them. It is a copy of the struct, in which pointers and byte
// slices have been copied too, and a Value for each column whose inside only its codec knows.
type Snapshot struct {
	copy   Ptr
	values *value.Value // the first of Type.deep
}

// IsZero reports whether no snapshot has been taken.
func (s Snapshot) IsZero() bool { return s.copy.IsNil() }

// Arena hands out the memory for snapshots of one type in blocks, which costs less than an allocation for each.
type Arena struct {
	block      Ptr
	used, size int32
	full       []unsafe.Pointer // the blocks of the largest size
}

const largestBlock = 64

func (a *Arena) next(t *Type) Ptr {
	if a.used == a.size {
		a.used, a.size = 0, min(max(1, 4*a.size), largestBlock)
		if a.size < largestBlock {
			a.block = Ptr{t.ops.alloc(int(a.size))}
		} else {
			block, _ := t.spare.Get().(unsafe.Pointer)
			if block == nil {
				block = t.ops.alloc(largestBlock)
			}
			a.block, a.full = Ptr{block}, append(a.full, block)
		}
	}
	a.used++
	return Ptr{a.block.at(uintptr(a.used-1) * t.GoType.Size())}
}

// Forget leaves the blocks handed out so far to the garbage collector.
func (a *Arena) Forget() { a.full = nil }

// Recycle gives the arena's memory to later ones. None of its snapshots may be used again.
func (a *Arena) Recycle(t *Type) {
	for _, block := range a.full {
		t.ops.zero(block, largestBlock)
		t.spare.Put(block)
	}
	*a = Arena{}
}

func (t *Type) planSnapshots() {
	for _, c := range t.Columns {
		if c.Ref == nil && c.Codec.alwaysLossy() {
			t.markLossy(c)
		}
		switch base := c.Codec.Base().form; {
		case c.Ref != nil:
			t.detached = append(t.detached, c)
		case c.Codec.opaque() || c.within != nil || c.Kind == value.Decimal || c.Codec.inner != nil && c.Codec.inner.inner != nil:
			c.slot = t.deep
			t.deep++
			t.detached = append(t.detached, c)
		case c.Codec.form == formString, c.Codec.form == formBool, c.Codec.form == formInt && c.Codec.size == 8 && c.Form == value.Plain:
			c.plain = c.Kind
		case base == formBytes || c.Codec.form == formPointer || c.Codec.inner != nil && c.Codec.inner.form == formPointer:
			t.detached = append(t.detached, c)
		}
	}
}

// Take records the entity's columns in s, reusing the memory of an earlier snapshot.
func (t *Type) Take(s *Snapshot, entity Ptr, arena *Arena) error {
	if s.IsZero() {
		s.copy = arena.next(t)
		if t.deep > 0 {
			s.values = unsafe.SliceData(make([]value.Value, t.deep))
		}
	}
	t.ops.clone(s.copy.p, entity.p)
	for _, c := range t.detached {
		if c.Ref != nil {
			c.Ref.State(s.copy).Key = c.Ref.Key(entity)
			continue
		}
		v, err := c.Get(entity)
		switch {
		case err != nil:
		case c.slot >= 0:
			*s.value(c) = v
		case !v.IsNull():
			err = c.Set(s.copy, v)
		}
		if err != nil {
			return &ColumnError{Type: t, Column: c, Err: err}
		}
	}
	return nil
}

// value is sound because Take allocated a Value for every slot.
func (s Snapshot) value(c *Column) *value.Value { return &unsafe.Slice(s.values, c.slot+1)[c.slot] }

// Get returns a column's value when the snapshot was taken.
func (s Snapshot) Get(c *Column) value.Value {
	if c.slot >= 0 {
		return *s.value(c)
	}
	v, _ := c.Get(s.copy) // it was stored, so it converts
	return v
}

// Ref returns the key that a reference had when the snapshot was taken.
func (s Snapshot) Ref(a *Assoc) value.Value { return a.State(s.copy).Key }

// ClearRef records that the database has set a reference to NULL.
func (s Snapshot) ClearRef(a *Assoc) { a.State(s.copy).SetKey(value.Value{}) }

// Values returns the whole row.
func (s Snapshot) Values(t *Type) []value.Value {
	row := make([]value.Value, len(t.Columns))
	for i, c := range t.Columns {
		row[i] = s.Get(c)
	}
	return row
}

// Dirty reports whether the database would store any column of the entity differently from the snapshot.
func (t *Type) Dirty(entity Ptr, s Snapshot) bool {
	for _, c := range t.Columns {
		if !c.plainlySame(entity, s) && c.Changed(entity, s) {
			return true
		}
	}
	return false
}

// plainlySame compares the commonest forms. It is small enough to be inlined, as a call for each column would double
// the cost of a scan.
func (c *Column) plainlySame(entity Ptr, s Snapshot) bool {
	a, b := unsafe.Add(entity.p, c.offset), unsafe.Add(s.copy.p, c.offset)
	if c.plain == value.Int {
		return *(*int64)(a) == *(*int64)(b)
	}
	if c.plain == value.Text {
		return *(*string)(a) == *(*string)(b)
	}
	return c.plain == value.Bool && *(*bool)(a) == *(*bool)(b)
}

// Changed reports whether the database would store the column differently from the snapshot. A value that cannot be
// stored at all has changed.
func (c *Column) Changed(entity Ptr, s Snapshot) bool {
	switch {
	case c.plain != value.Null:
		return !c.plainlySame(entity, s)
	case c.Ref != nil:
		return c.Ref.Changed(entity, s)
	case c.slot >= 0:
		v, err := c.Get(entity)
		return err != nil || !c.Codec.Equal(*s.value(c), v) && !c.unedited(entity, s, v)
	}
	return !c.Codec.same(entity.at(c.offset), s.copy.at(c.offset))
}

// Changed reports whether a reference points to another row than in the snapshot.
func (a *Assoc) Changed(entity Ptr, s Snapshot) bool {
	now, was := a.State(entity), a.State(s.copy)
	if now.Target.IsNil() || !now.Key.IsNull() {
		return now.Key != was.Key
	}
	// The key of a target that has none yet reads as zero, which may be a row's.
	key, set := a.Target.KeyOf(now.Target)
	return key != was.Key || !set && now.Target != was.Target
}

// same compares two variables whose form is neither JSON nor custom.
func (c *Codec) same(a, b unsafe.Pointer) bool {
	switch c.form {
	case formString:
		return *(*string)(a) == *(*string)(b)
	case formFloat:
		if c.size == 4 {
			return sameFloat(float64(*(*float32)(a)), float64(*(*float32)(b)))
		}
		return sameFloat(*(*float64)(a), *(*float64)(b))
	case formBytes:
		x, y := *(*[]byte)(a), *(*[]byte)(b)
		return (x == nil) == (y == nil) && bytes.Equal(x, y)
	case formTime:
		x, y := (*time.Time)(a), (*time.Time)(b)
		return *x == *y || c.instant(*x) == c.instant(*y) //nolint:staticcheck // == is only a short cut
	case formUUID:
		return *(*[16]byte)(a) == *(*[16]byte)(b)
	case formPointer:
		a, b = *(*unsafe.Pointer)(a), *(*unsafe.Pointer)(b)
		return c.inner.sameOrNull(a, b, a != nil, b != nil)
	case formNull:
		return c.inner.sameOrNull(a, b, *(*bool)(unsafe.Add(a, c.valid)), *(*bool)(unsafe.Add(b, c.valid)))
	default:
		return loadInt(a, c.size) == loadInt(b, c.size)
	}
}

func (c *Codec) sameOrNull(a, b unsafe.Pointer, hasA, hasB bool) bool {
	if c.form == formBytes { // a nil slice is NULL however it is wrapped
		hasA, hasB = hasA && *(*[]byte)(a) != nil, hasB && *(*[]byte)(b) != nil
	}
	return hasA == hasB && (!hasA || c.same(a, b))
}

// CloneSnapshot returns a snapshot that a later Take into s does not change.
func (t *Type) CloneSnapshot(s Snapshot) Snapshot {
	if s.IsZero() {
		return s
	}
	return Snapshot{copy: t.Copy(s.copy), values: unsafe.SliceData(slices.Clone(unsafe.Slice(s.values, t.deep)))}
}

// Readable returns the entity's values, with NULL for any that cannot be stored, and whether all can.
func (t *Type) Readable(entity Ptr) (row []value.Value, all bool) {
	row, all = make([]value.Value, len(t.Columns)), true
	for i, c := range t.Columns {
		if v, err := c.Get(entity); err == nil {
			row[i] = v
		} else {
			all = false
		}
	}
	return row, all
}
