package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/plan"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// diff turns the changes into rows of values, and describes each to the planner.
func (f *flushing) diff() error {
	cells := 0
	for i := range f.changes {
		cells += len(f.changes[i].e.kind().Columns)
	}
	free := carve(&f.cells, cells)[:cells]
	f.rows = slices.Grow(f.rows, len(f.changes))[:len(f.changes)]
	for i := range f.changes {
		c := &f.changes[i]
		k := c.e.kind()
		c.row, free = free[:len(k.Columns):len(k.Columns)], free[len(k.Columns):]
		f.mask = slices.Grow(f.mask[:0], len(k.Columns))[:len(k.Columns)]
		var err error
		if c.op == Delete {
			err = f.diffDelete(c, k)
		} else {
			err = f.diffWrite(c, k)
		}
		if err != nil {
			return err
		}
		f.rows[i] = plan.Change{Op: c.shape.Op, Table: k.index, Key: f.plannedKey(c.e), Shape: c.shape.id, Links: f.linksOf(c, k)}
	}
	f.deferDeletes()
	f.diffJoins()
	return nil
}

// deferDeletes puts last the deletes from a table that plain columns may refer to, unless that table also takes new
// values, which the deletes may be there to free.
func (f *flushing) deferDeletes() {
	for start, end := 0, 0; start < len(f.changes); start = end {
		k, onlyDeletes := f.changes[start].e.kind(), true
		for end = start; end < len(f.changes) && f.rows[end].Table == k.index; end++ {
			onlyDeletes = onlyDeletes && f.rows[end].Op == driver.Delete
		}
		for i := start; i < end && onlyDeletes && k.guessed; i++ {
			f.rows[i].Late = true
		}
	}
}

// plannedKey returns an entity's key, in which a part that the database is yet to make is the slot that will hold it.
func (f *flushing) plannedKey(e *entry) value.Value {
	k := e.kind()
	switch {
	case !e.key.IsNull():
		return e.key
	case k.Auto != nil:
		return value.Value{Kind: value.Pending, N: int64(e.slot)}
	}
	parts := make([]value.Value, len(k.Key))
	for i, c := range k.Key {
		if c.Ref != nil {
			parts[i] = f.plannedRef(c.Ref, e.ptr).Part(c.Part)
		} else {
			parts[i], _ = c.Get(e.ptr) // Persist has read it
		}
	}
	return value.Key(parts)
}

func (f *flushing) plannedRef(a *mapping.Assoc, entity mapping.Ptr) value.Value {
	if state := a.State(entity); state.Target.IsNil() || !state.Key.IsNull() {
		return state.Key
	}
	return f.plannedTarget(a.Target, a.State(entity).Target)
}

func (f *flushing) plannedTarget(t *mapping.Type, target mapping.Ptr) value.Value {
	key, set := t.KeyOf(target)
	if !set {
		if e := f.tableFor(t).entryOf(target); e.managed() {
			return f.plannedKey(e)
		}
	}
	return key
}

func (f *flushing) diffDelete(c *change, k *entityType) error {
	if err := c.checkVersion(k); err != nil {
		return err
	}
	for i, column := range k.Columns {
		c.row[i], f.mask[i] = c.e.snap.Get(column), false
	}
	if c.shape = k.remove; k.deleted == nil {
		return nil
	}
	// The row stays, so it takes what has been assigned to its plain fields, as by a hook that notes who deleted it.
	for i, column := range k.Columns {
		if column.Ref != nil || column.IsKey || column == k.deleted || k.ServerManaged(column) || k.isTenant(column) || !column.Changed(c.e.ptr, c.e.snap) {
			continue
		}
		v, err := column.Get(c.e.ptr)
		if err != nil {
			return misuse(&mapping.ColumnError{Type: k.Type, Column: column, Err: err})
		}
		c.row[i], f.mask[i] = v, true
		if err := c.checkColumn(k, column); err != nil {
			return err
		}
	}
	if c.row[k.deleted.Index].IsNull() {
		f.stamp(c, k.deleted)
	}
	err := f.advance(c, k)
	c.shape = k.shapeFor(updating, f.mask)
	return err
}

func (f *flushing) diffWrite(c *change, k *entityType) error {
	e := c.e
	if err := k.Values(e.ptr, c.row); err != nil {
		return misuse(err)
	}
	for _, a := range k.refs {
		key := f.plannedRef(a, e.ptr)
		for i, column := range a.Columns {
			c.row[column.Index] = key.Part(i)
		}
	}
	for i, column := range k.Columns {
		f.mask[i] = c.op == Insert || c.row[i].Kind == value.Pending || column.Changed(e.ptr, e.snap)
		if f.mask[i] && !k.ServerManaged(column) {
			if err := c.checkColumn(k, column); err != nil {
				return err
			}
		}
	}
	if err := f.checkIdentity(c, k); err != nil {
		return err
	}
	switch {
	case k.Created == nil:
	case c.op == Insert && !c.continues():
		f.stamp(c, k.Created)
	case c.op == Update && k.Created.IsZero(e.ptr): // as when the whole struct has been assigned
		c.row[k.Created.Index] = e.snap.Get(k.Created)
	}
	if err := f.advance(c, k); err != nil {
		return err
	}
	switch {
	case c.old == nil && (k.dynamicInsert || k.Auto != nil && !e.key.IsNull()):
		for i, column := range k.Columns {
			f.mask[i] = !k.dynamicInsert || !c.row[i].IsNull() || column.Ref != nil && len(column.Ref.Columns) > 1
		}
		if e.key.IsNull() {
			c.shape = k.shapeFor(inserting, f.mask)
		} else {
			c.shape = k.shapeFor(insertingKey, f.mask)
		}
	case c.old == nil:
		c.shape = k.insertAll
	case c.op == Update && k.dynamicUpdate:
		// The planner may set this column to NULL for a moment, to free the others' values.
		for _, unique := range k.Uniques {
			if spare := nullableOf(unique); spare != nil && slices.ContainsFunc(unique, func(c *mapping.Column) bool { return f.mask[c.Index] }) {
				f.mask[spare.Index] = true
			}
		}
		c.shape = k.shapeFor(updating, f.mask)
	default:
		c.shape = k.updateAll
	}
	return nil
}

func (c *change) checkColumn(k *entityType, column *mapping.Column) error {
	v := c.row[column.Index]
	if c.op == Update && column.IsKey {
		return c.keyChanged(column)
	}
	if c.op == Update && k.isTenant(column) {
		return k.foreign(column)
	}
	err := column.Check(v)
	switch {
	case err == nil, v.IsNull() && c.old == nil && k.dynamicInsert && column.Ref == nil:
		return nil
	case v.IsNull():
		return also(invalidField(k.Type, column.Field, "required", err.Error()), ErrConstraint)
	}
	return invalidField(k.Type, column.Field, "value", err.Error())
}

func (c *change) keyChanged(column *mapping.Column) error {
	return fault(ErrUsage, "the key of %s was changed, in %s; a key is fixed, so remove the entity and persist another", c.e, column.Field)
}

// checkIdentity refuses an entity that has been given another key, version or tenant behind the Manager's back.
func (f *flushing) checkIdentity(c *change, k *entityType) error {
	if k.Auto != nil && (c.e.key.IsNull() && !k.Auto.IsZero(c.e.ptr) || c.op == Update && f.mask[k.Auto.Index]) {
		return c.keyChanged(k.Auto)
	}
	if c.op == Update {
		return c.checkVersion(k)
	}
	if !c.e.key.IsNull() {
		if key, _ := k.KeyOf(c.e.ptr); key != c.e.key {
			return c.keyChanged(k.Key[0])
		}
	}
	return c.e.checkTenant(c.e.scopeContext(f.ctx))
}

// checkVersion takes a version that was assigned to a managed entity, as from a form, for the one that the caller saw.
func (c *change) checkVersion(k *entityType) error {
	if k.Version != nil && k.Version.Changed(c.e.ptr, c.e.snap) {
		given, _ := k.Version.Get(c.e.ptr) // one that cannot be stored is wrong all the same
		return versionMismatch(c.e, given, c.e.snap.Get(k.Version))
	}
	return nil
}

func versionMismatch(e *entry, given, current value.Value) error {
	return also(fault(ErrStale, "%s is at version %s, not %s; reload it and retry", e, current, given), ErrVersionMismatch)
}

// advance sets the version and the updated stamp of a row that is written.
func (f *flushing) advance(c *change, k *entityType) error {
	if k.Updated != nil {
		f.stamp(c, k.Updated)
	}
	if k.Version == nil {
		return nil
	}
	next := value.OfInt(1)
	if c.op != Insert {
		next.N += c.e.snap.Get(k.Version).N
	} else if c.continues() {
		next.N += c.row[k.Version.Index].N
	}
	c.row[k.Version.Index], f.mask[k.Version.Index] = next, true
	if k.Version.GoType.Size() < 8 && k.Version.Codec.Decode(next) == nil {
		return fault(ErrUsage, "the version of %s has outgrown its type, %s; make it an int64", c.e, k.Version.GoType)
	}
	return nil
}

// stamp puts the time of the flush in a column.
func (f *flushing) stamp(c *change, column *mapping.Column) {
	if f.now.IsNull() {
		f.now = value.OfTime(f.factory.config.Now())
	}
	c.row[column.Index], f.mask[column.Index] = column.Codec.Cut(f.now), true
}

func nullableOf(columns []*mapping.Column) *mapping.Column {
	if i := slices.IndexFunc(columns, func(c *mapping.Column) bool { return c.Nullable && !c.Generated }); i >= 0 {
		return columns[i]
	}
	return nil
}

// linksOf returns the foreign keys and unique values that a change moves. Their tags count from 0 and from -1.
func (f *flushing) linksOf(c *change, k *entityType) []plan.Link {
	const block = 256
	if len(k.refs)+len(k.Uniques) == 0 {
		return nil
	}
	if most := len(k.refs) + len(k.Uniques); cap(f.edges)-len(f.edges) < most {
		f.edges = make([]plan.Link, 0, most*min(block, len(f.changes)))
	}
	start := len(f.edges)
	add := func(l plan.Link, columns []*mapping.Column) {
		if c.old != nil {
			l.Old = combine(columns, c.old.snap.Get)
		}
		if c.shape.Op != driver.Delete {
			l.New = combine(columns, func(column *mapping.Column) value.Value { return c.row[column.Index] })
		}
		if l.Old != l.New {
			f.edges = append(f.edges, l)
		}
	}
	for i, a := range k.refs {
		add(plan.Link{Space: int32(f.factory.typeOf(a.Target).index), Tag: int32(i), Nullable: !a.Required}, a.Columns)
	}
	for i, unique := range k.Uniques {
		add(plan.Link{Space: k.firstUnique + int32(i), Tag: int32(-1 - i), Unique: true, Nullable: nullableOf(unique) != nil}, unique)
	}
	return f.edges[start:len(f.edges):len(f.edges)]
}

// taggedColumns returns the columns to set to NULL to break the link with this tag.
func (k *entityType) taggedColumns(tag int32) []*mapping.Column {
	if tag >= 0 {
		return k.refs[tag].Columns
	}
	return []*mapping.Column{nullableOf(k.Uniques[-1-tag])}
}

// combine returns the values of some columns as one, which is NULL if any is.
func combine(columns []*mapping.Column, get func(*mapping.Column) value.Value) value.Value {
	if len(columns) == 1 {
		return get(columns[0])
	}
	parts := make([]value.Value, len(columns))
	for i, c := range columns {
		if parts[i] = get(c); parts[i].IsNull() {
			return value.Value{}
		}
	}
	return value.Join(parts)
}
