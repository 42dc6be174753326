// Package track is the memory of a unit of work: its entities and their states, the identity map, both sides of
// associations, and the journal that undoes them. It sends no SQL; what it needs loaded, its caller loads.
//
// # States
//
// Each entity has an [Entry] in one [State]. A load starts it as Stored, and Entry.become moves it on from there.
//
//	State     Row    Meaning                                         Becomes
//	Reached   no     a cascade leads to it; not persisted yet        New at Persist or a flush; Removed
//	New       no     the next flush inserts it                       Stored at a flush; Removed; Reached (**)
//	Stored    yes    a flush writes what differs from its snapshot   Removed
//	Removed   maybe  it is to be deleted, and no flush has run       Held or Deleted at a flush; kept
//	Held      maybe  likewise, but queries already leave it out      Deleted; kept
//	Deleted   no (*) it was deleted, or removed before its insert    Detached at the commit; kept
//	Detached  any    the Manager has let go of it                    nothing
//
// An entity that is kept becomes Stored if it has a row, and otherwise New or Reached. Detach and Clear make any entity
// Detached, except a Held one with a row, whose delete a query has already seen. A failed savepoint puts back the state
// that it began with.
//
// (*) A row that was deleted softly is still there, and its entry keeps its snapshot.
// (**) When it is removed while a new parent still cascades to it.
//
// A flush that nobody asked for turns Removed into Held and sends no DELETE, since a later edit may yet keep the row.
//
// # One home for each fact
//
//   - Whose child an entity is: its reference. A one-to-many collection only lists the candidates, and their order.
//   - Which links have changed: the logs of the collections at their two ends.
//   - Which entities go: those passed to Remove, and the orphans. [Tracker.Sweep] derives the rest before each flush.
//   - What is dirty: Entry.change.
//   - What a rollback takes back: the journal.
package track
