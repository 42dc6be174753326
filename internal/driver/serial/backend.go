// Package serial is what the SQLite and MySQL drivers share: it sends a [driver.Batch] one statement at a time through
// the interfaces of database/sql/driver, and keeps each connection's statements prepared. It links neither database.
package serial

import (
	"context"
	sqldriver "database/sql/driver"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Backend is what differs between the databases.
type Backend interface {
	driver.Dialect

	// Bind converts an argument, or refuses it. The column is nil unless the value belongs to a Write.
	Bind(v value.Value, column *driver.Column) (sqldriver.Value, error)
	// Diagnose classifies the failure of a statement. The shape is nil unless the statement belongs to a Write.
	Diagnose(ctx context.Context, c *Conn, err error, statement string, shape *driver.Shape) error
	// Classify classifies a failure whose statement is not known.
	Classify(err error) error

	// Begin begins a transaction.
	Begin(ctx context.Context, c *Conn, tx driver.Tx) error
	// InTransaction asks the database whether the transaction is still open.
	InTransaction(ctx context.Context, c *Conn) (bool, error)
	// Undecided reports whether a statement that commits may have done so in spite of this error.
	Undecided(err error) bool
	// Finish undoes what Begin did to the connection, after rolling back unless the transaction has committed.
	Finish(ctx context.Context, c *Conn, tx driver.Tx, committed bool) error

	// KeySource says how to learn the keys of an insert with a generated key.
	KeySource(ctx context.Context, c *Conn, w *driver.Write) (KeySource, error)
}

// Rules are the facts about a database that shape its statements.
type Rules struct {
	// Embedded is set for a database in this process, where a statement costs no round trip, and watching a context
	// costs more than a write by key does.
	Embedded bool

	MaxRows  int // in one statement; a power of two
	MaxArgs  int // in one statement
	MaxBytes int // in the arguments of a statement of several rows

	NoColumns        string                     // follows the table in an insert that names no column
	IgnoreDuplicate  func(column string) string // ends an insert; it is given a quoted column of the table
	DecimalParameter string                     // a parameter that a decimal column compares with exactly

	// ManySpellings is set where a column keeps a time or a decimal as it was written, so that = can miss an equal one.
	ManySpellings bool

	// ReadPosition, if not nil, corrects each value in a column of a result that is named PositionName, given its type.
	ReadPosition func(sqlType string, v value.Value) value.Value
	PositionName string

	// Vet, if not nil, refuses a shape whose live columns would take its values for something else. Once a shape has
	// passed, it is not asked again.
	Vet func(ctx context.Context, c *Conn, s *driver.Shape) error
	// VetUnsigned, if not nil, refuses a live column that would not keep a uint64 above the signed range. It is asked
	// when a shape first writes one there.
	VetUnsigned func(ctx context.Context, c *Conn, table, column string) error

	// PrimaryKey, if not nil, returns a live table's key, and allows MySQL's updates of several rows by it.
	PrimaryKey func(ctx context.Context, c *Conn, table string) ([]string, error)
}

// KeySource is a way to learn generated keys.
type KeySource uint8

// The sources.
const (
	Returning    KeySource = iota // each row is a statement that returns its key
	LastInsertID                  // each row is a statement whose result has its key
	Consecutive                   // the table gives each row its largest key plus one, and nobody else can insert
	RandomUUID                    // the database cannot say which UUID it made, so the driver makes it
)
