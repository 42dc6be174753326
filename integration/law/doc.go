// Package law tests that the same edits give the same rows.
//
// What a unit of work commits must not depend on:
//
//  1. a query, a read-only query or a stream between two edits;
//  2. what was loaded, or whether the other end of an association is in the Manager;
//  3. a savepoint that failed, or one that wrapped some of the edits and succeeded;
//  4. which side of an association was edited, and by which call;
//  5. an earlier attempt with the same objects that was rolled back;
//  6. whether the edits were made on managed entities, or on detached ones that were then merged;
//
// nor on an added Flush, except that this makes a deletion real.
//
// TestTheSameEditsGiveTheSameRows makes random programs, rewrites each in these ways, and compares what the forms
// commit. It shrinks a difference to the few lines that cause it. The tests in cases_test.go are such programs, by hand.
//
//	STEWARD_LAW_PROGRAMS  how many programs to run; 300 on SQLite and 30 on a server by default
//	STEWARD_LAW_SEED      the seed of the first; each further program takes the next
//	STEWARD_LAW_SHOW      how many differences to shrink and show; 3 by default
//	STEWARD_LAW_ONLY      show only those whose heading holds this text, such as "savepoint" or "base: memory"
//
// A program passes through the files in this order:
//
//	entities, access   the mapping, and calls on it that need not know the types
//	model, generate    the rows in memory, and random edits that are valid for them
//	rewrite            the forms of a program
//	script             a form as calls on the library, with spell, link, dto, aside, attempt and detached
//	session, database  running those calls; resetting and reading the rows with plain SQL
//	snapshot, check    the rows by label, and what must hold for them
//	shrink, exceptions the smallest program that still differs, and the differences that the manual allows
package law
