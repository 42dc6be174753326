// Package pctx tracks the entities that one unit of work touches and writes their changes together.
//
// Build one [Factory] at start-up. Entities are plain structs with db tags: load one, assign to its fields, and the
// next flush writes what changed. A [Manager] is the persistence context of one unit of work. Most programs never make
// one themselves: [Factory.Run] and the middleware package put it in the context, where repositories find it.
//
// Within a Manager, one row is one pointer. Persist, Remove and assignments send nothing until a flush: at
// [Manager.Flush], at [Manager.Commit], or before a query that they could affect. No connection is held until the first
// write or lock.
//
// A Factory is shared by the whole program. A Manager serialises calls from several goroutines, but cannot guard the
// fields of entities. After a failed flush the transaction can only roll back, which detaches every entity.
package pctx
