package mysqldriver

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"errors"

	"github.com/go-sql-driver/mysql"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// Begin implements serial.Backend.
func (b backend) Begin(ctx context.Context, c *serial.Conn, tx driver.Tx) error {
	level := ""
	switch {
	case tx.Isolation == sql.LevelSerializable:
		level = "SERIALIZABLE"
	case tx.Isolation == sql.LevelRepeatableRead:
		level = "REPEATABLE READ"
	case !b.readCommitted:
		level = "READ COMMITTED"
	}
	begin := "BEGIN"
	if tx.ReadOnly {
		begin = "START TRANSACTION READ ONLY"
	}
	if level == "" {
		return c.Control(ctx, begin)
	}
	err := c.Control(ctx, "SET TRANSACTION ISOLATION LEVEL "+level)
	if err == nil {
		err = c.Control(ctx, begin)
	}
	if err != nil {
		c.Discard() // the level would apply to the next lease's transaction
	}
	return err
}

// InTransaction implements serial.Backend, by a statement that a transaction refuses. Only MariaDB has a variable for it.
func (backend) InTransaction(ctx context.Context, c *serial.Conn) (bool, error) {
	err := c.Exec(ctx, "SET TRANSACTION READ ONLY")
	if number(err) == erCantChangeTxCharacteristics {
		return true, nil
	}
	c.Discard()
	return false, err
}

// Undecided implements serial.Backend.
func (backend) Undecided(err error) bool {
	switch n := number(err); n {
	case 0:
		// The driver gives these two only when it has sent nothing, or the server has refused.
		return !errors.Is(err, sqldriver.ErrBadConn) && !errors.Is(err, mysql.ErrPktTooLarge)
	case erUnknownCommand: // a Galera node refuses before it starts
		return false
	default:
		return classes[n] == driver.Unavailable || interruptions[n]
	}
}

// Finish implements serial.Backend.
func (backend) Finish(ctx context.Context, c *serial.Conn, _ driver.Tx, committed bool) error {
	if committed {
		return nil
	}
	return c.Exec(ctx, "ROLLBACK")
}

// KeySource implements serial.Backend. An insert of several rows reports only its first key, and the others depend on
// the auto-increment step and lock mode, which Galera changes as nodes come and go.
func (backend) KeySource(_ context.Context, _ *serial.Conn, w *driver.Write) (serial.KeySource, error) {
	if w.Shape.Generated.Kind == value.Int {
		return serial.LastInsertID, nil
	}
	return serial.RandomUUID, nil
}
