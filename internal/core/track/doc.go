// Package track is the memory of a unit of work: its entities and their states, the identity map, both sides of
// associations, and the journal that undoes them. It sends no SQL; what it needs loaded, its caller loads.
//
// # States
//
// Each entity has an [Entry] in one [State], which only Entry.become changes.
//
//	State     Row    Meaning                                       Becomes
//	Reached   no     a cascade leads to it; not persisted yet      New at Persist or a flush, Deleted
//	New       no     the next flush inserts it                     Stored at a flush, Deleted when it is removed
//	Stored    yes    a flush writes what differs from its snapshot Removed
//	Removed   yes    it is to be deleted, and no flush has run     Held or Deleted at a flush, Stored if it is kept
//	Held      yes    likewise, but queries already leave it out    Deleted, Stored if it is kept
//	Deleted   no (*) it was deleted, or removed before its insert  New or Reached if it is kept, (*) Stored
//	Detached  any    the Manager has let go of it                  nothing; a failed savepoint puts it back
//
// Any state can become Detached. (*) A row that was deleted softly is still there, and its entry keeps its snapshot.
//
// A flush that nobody asked for turns Removed into Held and sends no DELETE, since a later edit may yet keep the row.
//
// # One home for each fact
//
//   - Whose child an entity is: its reference. A one-to-many collection only lists the candidates, and their order.
//   - Which links have changed: the logs of the collections at their two ends, which only Entry.link writes.
//   - Which entities go: those passed to Remove, and the orphans. [Tracker.Sweep] derives the rest before each flush.
//   - What is dirty: Entry.change.
//   - What a rollback takes back: the journal.
package track
