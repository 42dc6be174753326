package driver

import (
	"sync/atomic"
	"time"

	"github.com/steward/steward/internal/core/value"
)

// Batch is work for one connection. With neither Begin nor Commit it runs in the connection's open transaction, or in
// none. With both, a driver may leave out BEGIN and COMMIT around a lone statement, which is atomic by itself.
type Batch struct {
	Begin         *Tx // begin before the first step
	Steps         []Step
	Commit        bool // commit after the last step
	CommitTimeout time.Duration

	// Keys has a slot for each key that the database will make. An insert fills the slots that its Write names, and an
	// argument of kind Pending in a later Write stands for the key in slot N.
	Keys []value.Value

	Comment string      // if not empty, goes before each step's SQL as a comment; it never holds comment marks
	Trace   func(Trace) // if not nil, hears of every statement sent, BEGIN and COMMIT included, in order

	Committed bool // set by Send when the server has confirmed the commit
}

// Step is a Query or a Write.
type Step struct {
	Query *Query
	Write *Write
}

// Query is a statement whose text is given, with the dialect's placeholders. It may or may not return rows.
type Query struct {
	SQL  string
	Args []value.Value

	// Brief says that it reads a few rows by their keys, so a database in this process need not watch for a cancellation.
	Brief bool

	// Columns, if not nil, receives the names of the result's columns before any row.
	Columns func(names []string) error
	// Row, if not nil, receives each row. The slice is reused, but its values may be kept. An error from it or from
	// Columns ends Send and is returned as it is, and leaves the connection and its transaction usable.
	Row func(row []value.Value) error

	Affected int64 // set by Send: the rows matched by an UPDATE or DELETE that has no Row
}

// Op is what a Write does.
type Op uint8

// The operations.
const (
	Insert Op = iota
	Update
	Delete
)

// Shape is all that decides the text of a Write. It is long-lived and shared, and only its Cache ever changes.
type Shape struct {
	Op    Op
	Table string   // unquoted; a dot separates a schema from the name
	Set   []Column // the columns inserted or assigned; an insert may have none
	Where []Column // compared with =, never to NULL: the key, then the version if there is one

	// Generated is the key column that the database fills on insert, if there is one.
	Generated *Column
	// Returning lists columns to read back from each inserted or updated row. A database with no RETURNING selects
	// them by Key.
	Returning []Column
	Key       []Column

	// Lenient makes it no failure to insert a row whose key exists, or to update or delete no row or many. Otherwise an
	// update or delete that matches no row fails the batch with a [StaleError], and nothing is committed.
	Lenient bool

	// Cache is the driver's, for the text it derives from the shape. A shape is only ever sent to one kind of driver.
	Cache atomic.Value
}

// Write is one shape applied to rows that do not depend on each other, except that they should lock in the order given.
type Write struct {
	Shape *Shape
	Rows  int
	Args  []value.Value // for each row, its Set values and then its Where values

	Slots    []int         // with a Generated key: for each row, the slot of Batch.Keys that receives it
	Returned []value.Value // set by Send: for each row, its Returning values
}

// Width is the number of arguments of one row.
func (s *Shape) Width() int { return len(s.Set) + len(s.Where) }

// Row returns the arguments of row i.
func (w *Write) Row(i int) []value.Value {
	width := w.Shape.Width()
	return w.Args[i*width : (i+1)*width]
}

// Trace reports one statement that was sent.
type Trace struct {
	SQL      string
	Args     []value.Value // in the order of its placeholders, an array as a Tuple; valid during the call
	Columns  []*Column     // for a Write, the column of each argument (nil for one that has none); else nil
	Rows     int64         // returned or affected
	NewTrip  bool          // it is the first statement of a round trip
	Start    time.Time
	Duration time.Duration // until its answer; in a pipeline, from the answer before it
	Err      error
}
