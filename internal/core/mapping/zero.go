package mapping

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/steward/steward/internal/core/value"
)

// A zero key or version marks a new entity, but other programs store rows that have them. This file remembers which
// instances were read from such rows, for as long as they live, so that they are known again once they are detached.

type zeroRows struct {
	some, version atomic.Bool // there are instances; some row has had version 0

	mu        sync.RWMutex
	instances map[uintptr]zeroRow
	pruneAt   int
}

type zeroRow struct {
	entity Weak
	key    value.Value
}

// NoteRead must follow the reading of a row into a new instance.
func (t *Type) NoteRead(entity Ptr, key value.Value) {
	z, made := &t.zeros, t.Auto
	unversioned := t.Version != nil && t.Version.IsZero(entity)
	if unversioned && !z.version.Load() {
		z.version.Store(true)
	}
	// A whole table may be at version 0. Where the database makes the key, that tells a stored entity from a new one for free.
	if made != nil && !made.IsZero(entity) {
		return
	}
	if made == nil && !unversioned && slices.ContainsFunc(t.Key, func(c *Column) bool { return c.Ref != nil || !c.IsZero(entity) }) {
		return
	}
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.instances == nil {
		z.instances = map[uintptr]zeroRow{}
		z.some.Store(true)
	}
	if len(z.instances) > z.pruneAt {
		maps.DeleteFunc(z.instances, func(_ uintptr, row zeroRow) bool { return row.entity.Ptr().IsNil() })
		z.pruneAt = 2 * len(z.instances)
	}
	z.instances[entity.Address()] = zeroRow{entity.Weak(), key}
}

func (z *zeroRows) has(entity Ptr, key value.Value) bool {
	if !z.some.Load() {
		return false
	}
	z.mu.RLock()
	defer z.mu.RUnlock()
	row, found := z.instances[entity.Address()]
	return found && row.key == key && row.entity.Ptr() == entity
}

// WasReadAsZero reports whether this very instance was read from a row that looks new, and still has its key.
func (t *Type) WasReadAsZero(entity Ptr) bool {
	return t.zeros.some.Load() && t.keepsZeroKey(entity)
}

func (t *Type) keepsZeroKey(entity Ptr) bool {
	key, _ := t.KeyOf(entity)
	return t.zeros.has(entity, key)
}

// HasMadeKey reports whether the entity has a key that the database has made, which may be 0.
func (t *Type) HasMadeKey(entity Ptr) bool {
	return t.Auto != nil && (!t.Auto.IsZero(entity) || t.WasReadAsZero(entity))
}

// StoredAtVersionZero reports whether an entity whose version is 0 has had a row all the same. Of one whose key the
// database has made, that is taken to be so once any row of its type has been seen at version 0.
func (t *Type) StoredAtVersionZero(entity Ptr) bool {
	return t.WasReadAsZero(entity) || t.zeros.version.Load() && t.HasMadeKey(entity)
}
