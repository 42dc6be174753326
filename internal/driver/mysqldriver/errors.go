package mysqldriver

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"net"
	"regexp"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

const (
	erUnknownCommand              = 1047 // Galera: "WSREP has not yet prepared node for application use"
	erDuplicate                   = 1062
	erTableAccessDenied           = 1142
	erNoSuchTable                 = 1146
	erLockWaitTimeout             = 1205
	erNotSupportedYet             = 1235
	erCantChangeTxCharacteristics = 1568
)

var classes = func() map[uint16]driver.Class {
	classes := map[uint16]driver.Class{}
	for class, numbers := range map[driver.Class][]uint16{
		driver.Duplicate: {1022, erDuplicate, 1169, 1586},
		// NULL, no default, foreign keys, a trigger's SIGNAL, and CHECK on MySQL and on MariaDB.
		driver.Constraint: {1048, 1263, 1364, 1216, 1217, 1451, 1452, 1644, 3819, 4025},
		// Out of range, truncated, malformed, too long, in another character set, and bad JSON.
		driver.Invalid: {1264, 1265, 1292, 1300, 1366, 1367, 1406, 1441, 1690, 1977, 3140, 3854, 3988},
		// Changed since the snapshot, deadlock (Galera's failed certification too), Group Replication's conflict, and
		// the statement timeouts of MariaDB and MySQL.
		driver.Retryable: {1020, erLockWaitTimeout, 1213, 1615, 3101, 1969, 3024},
		driver.Locked:    {3572},
		driver.ReadOnly:  {1036, 1290, 1792, 1836},
		// Too many connections, shutdown, network failures, and a connection killed or timed out.
		driver.Unavailable: {1040, erUnknownCommand, 1053, 1152, 1154, 1156, 1158, 1159, 1160, 1161, 1184, 1203, 1927, 4031},
	} {
		for _, n := range numbers {
			classes[n] = class
		}
	}
	return classes
}()

// interruptions can strike part of the way through a commit: failures of the disk, the storage engine or the binary log,
// KILL QUERY, and statement timeouts.
var interruptions = map[uint16]bool{1026: true, 1030: true, 1105: true, 1180: true, 1317: true, 1598: true, 1969: true, 3024: true, 3100: true}

// number returns the server's number for an error, or zero.
func number(err error) uint16 {
	if e, ok := errors.AsType[*mysql.MySQLError](err); ok {
		return e.Number
	}
	return 0
}

var (
	quotedValue  = regexp.MustCompile(`(?s)(Duplicate entry|value:) '.*'( for (?:key|column) )`)
	duplicateKey = regexp.MustCompile(`(?s).* for key '(.*)'$`)
	oneColumn    = regexp.MustCompile("(?:^Column|^Field|for column) (?:'(.*?)'|(?:`.*?`\\.)*`(.*?)`)(?: at row| cannot| doesn't)")
	failedCheck  = regexp.MustCompile("^CONSTRAINT `(.*)` failed for |^Check constraint '(.*)' is violated")
	foreignKey   = regexp.MustCompile("FOREIGN KEY \\(`(.*?)`\\) REFERENCES")
)

// withoutValue is an error whose text leaves out the value that the server quoted, which may be a secret.
type withoutValue struct{ error }

func (e withoutValue) Error() string { return quotedValue.ReplaceAllString(e.error.Error(), "$1$2") }
func (e withoutValue) Unwrap() error { return e.error }

// Classify implements [driver.Driver].
func (backend) Classify(err error) error {
	if _, done := errors.AsType[*driver.Error](err); done || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	e := &driver.Error{Err: err, Row: -1}
	_, network := errors.AsType[*net.OpError](err)
	switch cause, fromServer := errors.AsType[*mysql.MySQLError](err); {
	case errors.Is(err, mysql.ErrPktTooLarge) || number(err) == 1153:
		e.Class = driver.Invalid
	case number(err) == erNoSuchTable:
		e.Err = driver.MissingTable(err)
	case fromServer:
		e.Class, e.Err = classes[cause.Number], withoutValue{err}
		message := quotedValue.ReplaceAllString(cause.Message, "$1$2")
		e.Denied = cause.Number == erTableAccessDenied
		if match := failedCheck.FindStringSubmatch(message); match != nil {
			e.Constraint = strings.ReplaceAll(match[1], "``", "`") + match[2]
		} else if match := duplicateKey.FindStringSubmatch(message); match != nil && cause.Number == erDuplicate {
			e.Constraint = match[1]
		} else if match := oneColumn.FindStringSubmatch(message); match != nil {
			e.Columns = []string{match[1] + match[2]}
		} else if match := foreignKey.FindStringSubmatch(message); match != nil && cause.Number == 1452 {
			e.Columns = strings.Split(match[1], "`, `")
		}
	case network, errors.Is(err, mysql.ErrInvalidConn), errors.Is(err, sqldriver.ErrBadConn), errors.Is(err, sql.ErrConnDone),
		errors.Is(err, mysql.ErrMalformPkt), errors.Is(err, mysql.ErrPktSync):
		e.Class, e.Err = driver.Unavailable, fmt.Errorf("no connection to the server: %w", err)
	default:
		return err
	}
	return e
}

// Diagnose implements serial.Backend.
func (b backend) Diagnose(ctx context.Context, c *serial.Conn, err error, statement string, shape *driver.Shape) error {
	classified := b.Classify(err)
	e, ok := errors.AsType[*driver.Error](classified)
	switch {
	case !ok:
	case number(err) == erLockWaitTimeout && strings.HasSuffix(strings.TrimSpace(statement), " NOWAIT"):
		e.Class = driver.Locked // MariaDB has no number of its own for it
	case number(err) == erDuplicate && shape != nil:
		if match := duplicateKey.FindStringSubmatch(err.Error()); match != nil {
			// MySQL puts the table before the index's name. If the look-up fails, the error is still right without it.
			_, table := serial.SplitTable(shape.Table)
			e.Constraint = strings.TrimPrefix(match[1], table+".")
			e.Columns, _ = indexColumns(ctx, c, shape.Table, e.Constraint)
		}
	}
	return classified
}
