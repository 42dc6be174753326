package sqlitedriver

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// code returns the extended result code of a SQLite error, or zero.
func code(err error) int {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		return e.Code()
	}
	return 0
}

// Diagnose implements serial.Backend.
func (b backend) Diagnose(_ context.Context, _ *serial.Conn, err error, _ string, _ *driver.Shape) error {
	return b.Classify(err)
}

var (
	failedColumns = regexp.MustCompile(`(?s)(?:UNIQUE|NOT NULL) constraint failed: (.*) \(\d+\)$`)
	failedName    = regexp.MustCompile(`(?s)(?:CHECK constraint failed: (.*)|UNIQUE constraint failed: index '(.*)') \(\d+\)$`)
	failedSize    = regexp.MustCompile(`(?s)CHECK constraint failed: ` + sizeCheck + `(.*) \(\d+\)$`)
)

// Classify implements [driver.Driver].
func (backend) Classify(err error) error {
	if _, done := errors.AsType[*driver.Error](err); done {
		return err
	}
	if errors.Is(err, sql.ErrConnDone) {
		return &driver.Error{Class: driver.Unavailable, Err: err, Row: -1}
	}
	cause, ok := errors.AsType[*sqlite.Error](err)
	if !ok {
		return err
	}
	e := &driver.Error{Err: err, Row: -1}
	switch message := cause.Error(); cause.Code() & 0xff {
	case sqlite3.SQLITE_CONSTRAINT:
		e.Class, e.Columns = classifyConstraint(cause.Code(), message)
		if match := failedName.FindStringSubmatch(message); match != nil {
			e.Constraint = match[1] + strings.ReplaceAll(match[2], "''", "'")
		}
	case sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL:
		e.Class = driver.Retryable
	case sqlite3.SQLITE_READONLY:
		e.Class, e.Err = driver.ReadOnly, fmt.Errorf("the transaction, the database file or its folder is read-only: %w", err)
	case sqlite3.SQLITE_TOOBIG, sqlite3.SQLITE_MISMATCH:
		e.Class = driver.Invalid
	case sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_NOTADB:
		e.Class = driver.Unavailable
	case sqlite3.SQLITE_IOERR:
		e.Err = fmt.Errorf("the disk is full or failing, or the file has reached a size limit: %w", err)
	case sqlite3.SQLITE_ERROR:
		if strings.Contains(message, errOverflow.Error()) || strings.Contains(message, errNotDecimal.Error()) {
			e.Class = driver.Invalid
		} else if strings.Contains(message, "no such table: ") {
			e.Err = driver.MissingTable(err)
		}
	}
	return e
}

func classifyConstraint(code int, message string) (driver.Class, []string) {
	switch code {
	case sqlite3.SQLITE_CONSTRAINT_UNIQUE, sqlite3.SQLITE_CONSTRAINT_PRIMARYKEY, sqlite3.SQLITE_CONSTRAINT_ROWID:
		return driver.Duplicate, columnsIn(message)
	case sqlite3.SQLITE_CONSTRAINT_NOTNULL:
		return driver.Constraint, columnsIn(message)
	case sqlite3.SQLITE_CONSTRAINT_DATATYPE:
		return driver.Invalid, nil
	}
	if match := failedSize.FindStringSubmatch(message); match != nil {
		return driver.Invalid, match[1:]
	}
	return driver.Constraint, nil
}

// columnsIn reads the columns from a message that ends "table.a, table.b". That of an expression's index has none.
func columnsIn(message string) []string {
	match := failedColumns.FindStringSubmatch(message)
	if match == nil || strings.HasPrefix(match[1], "index '") {
		return nil
	}
	table, columns, _ := strings.Cut(match[1], ".")
	return strings.Split(columns, ", "+table+".")
}
