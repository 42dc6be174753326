package driver

import (
	"errors"
	"fmt"
)

// Class is the kind of a database's failure, the same on every database.
type Class uint8

// The classes.
const (
	Other         Class = iota
	Duplicate           // a primary or unique key is taken
	Constraint          // a foreign key, NOT NULL, CHECK or exclusion constraint, or a trigger's refusal
	Invalid             // a value that the column or the database cannot hold
	Retryable           // deadlock, serialization failure, busy database, or an expired wait
	Locked              // a lock asked for without waiting is held by another transaction
	ReadOnly            // the transaction, server or file takes no writes
	Unavailable         // no connection could be made, or it was lost before any commit was sent
	CommitUnknown       // the answer to a commit was lost
)

// Error is a classified failure. Its text never holds a password.
type Error struct {
	Class   Class
	Columns []string // of the violated constraint, where the database tells
	Err     error    // the database driver's own error

	Constraint string // the name of the violated index or check, where the database tells
	Denied     bool   // the user lacks a privilege

	// Write and Row say where in a batch it happened, when that is known. Row is -1 for a statement of many rows.
	Write *Write
	Row   int
}

func (e *Error) Error() string { return e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// ErrUnsigned is the cause of an [Error] of class Invalid, for a uint64 that its column would refuse or round.
var ErrUnsigned = errors.New("is above 9223372036854775807; that needs a wider column, such as numeric(20) or bigint unsigned")

// MissingTable adds the cure to a database's complaint that a table does not exist.
func MissingTable(err error) error {
	return fmt.Errorf("%w; create the table with Factory.CreateSchema or your migrations, or correct its name", err)
}

// StaleError names the first row of a Write that matched nothing.
type StaleError struct {
	Write *Write
	Row   int
}

func (e *StaleError) Error() string {
	return fmt.Sprintf("row %d of a write to %s matched nothing", e.Row, e.Write.Shape.Table)
}
