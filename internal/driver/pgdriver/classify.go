package pgdriver

import (
	"context"
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/steward/steward/internal/driver"
)

func failure(class driver.Class, err error) *driver.Error {
	return &driver.Error{Class: class, Err: err, Row: -1}
}

func isConnectError(err error) bool {
	var connect *pgconn.ConnectError
	return errors.As(err, &connect)
}

// connectFailure explains a timeout, which pgx reports as that of whichever step was waiting, such as TLS.
func connectFailure(err error) *driver.Error {
	if connect, ok := errors.AsType[*pgconn.ConnectError](err); ok && errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("the server did not answer in time (connect_timeout is %v): %w", connect.Config.ConnectTimeout, err)
	}
	return failure(driver.Unavailable, err)
}

// Classify wraps an error of the server or of the connection to it.
func (d *Driver) Classify(err error) error {
	var (
		classified *driver.Error
		server     *pgconn.PgError
		network    *net.OpError
	)
	switch {
	case err == nil, errors.As(err, &classified), errors.Is(err, context.Canceled):
	case isConnectError(err):
		return failure(driver.Unavailable, err)
	case errors.As(err, &server):
		return classifyServer(server, err)
	case errors.Is(err, context.DeadlineExceeded):
	case errors.As(err, &network), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, sqldriver.ErrBadConn), errors.Is(err, pgconn.ErrConnClosed):
		return failure(driver.Unavailable, err)
	}
	return err
}

// classifyServer classifies e, and reports it as shown, which is e or wraps it.
func classifyServer(e *pgconn.PgError, shown error) *driver.Error {
	err := failure(classOf(e), shown)
	err.Constraint, err.Denied = e.ConstraintName, e.Code == "42501"
	switch {
	case e.Code == "42P01" && e.Routine == "parserOpenTable": // a wrong alias has the same code
		err.Err = driver.MissingTable(shown)
	case e.Code == "23505" || e.Code == "23503" || e.Code == "23P01" || e.Code == "23001":
		err.Columns = keyColumns(e.Detail)
	case e.ColumnName != "":
		err.Columns = []string{e.ColumnName}
	}
	return err
}

func classOf(e *pgconn.PgError) driver.Class {
	switch e.Code {
	case "23505":
		return driver.Duplicate
	case "P0001", "44000": // RAISE EXCEPTION; a view's CHECK OPTION
		return driver.Constraint
	case "42501":
		if e.Routine == "ExecWithCheckOptions" { // a row-level security policy has the same code as a missing privilege
			return driver.Constraint
		}
	case "54000": // too large for an index, among other limits
		return driver.Invalid
	case "40001", "40P01", "57014": // the last is statement_timeout
		return driver.Retryable
	case "55P03":
		if e.Routine == "ProcessInterrupts" { // lock_timeout has the same code as NOWAIT
			return driver.Retryable
		}
		return driver.Locked
	case "25006":
		return driver.ReadOnly
	}
	switch {
	case strings.HasPrefix(e.Code, "23"):
		return driver.Constraint
	case strings.HasPrefix(e.Code, "22"):
		return driver.Invalid
	case endsSession(e):
		return driver.Unavailable
	}
	return driver.Other
}

// keyColumnPattern matches the first of a list of names. A name may be inside a function, as in lower(email::text).
var keyColumnPattern = regexp.MustCompile(`^(?:\w+\(+)?("(?:[^"]|"")+"|[^\s"(),:]+)(?:\)*::[\w ]+)?\)*(?:, |$)`)

// keyColumns reads the names from a detail such as "Key (a, b)=(1, 2) already exists", in whatever language.
func keyColumns(detail string) []string {
	head, _, found := strings.Cut(detail, ")=(")
	_, list, opened := strings.Cut(head, "(")
	if !found || !opened {
		return nil
	}
	var names []string
	for list != "" {
		match := keyColumnPattern.FindStringSubmatch(list)
		if match == nil {
			return nil
		}
		name := match[1]
		if name[0] == '"' {
			name = strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)
		}
		names, list = append(names, name), list[len(match[0]):]
	}
	return names
}
