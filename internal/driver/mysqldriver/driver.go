// Package mysqldriver implements the driver seam for MySQL and MariaDB, on go-sql-driver/mysql.
package mysqldriver

import (
	"context"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// Driver is a pool of connections to one MySQL or MariaDB database.
type Driver struct {
	backend
	*serial.Pool
}

var _ driver.Driver = (*Driver)(nil)

// backend is what was learnt of the server and its sessions when the pool was opened.
type backend struct {
	mariaDB       bool
	readCommitted bool // it is the sessions' default, so a transaction need not ask for it
	maxPacket     int
}

func newDriver(db *sqlx.DB, b backend) *Driver {
	return &Driver{backend: b, Pool: serial.NewPool(db, b, serial.Rules{
		MaxRows:   512,
		MaxArgs:   65535,
		MaxBytes:  min(b.maxPacket/4, 1<<20),
		NoColumns: "() VALUES ()",
		// INSERT IGNORE would also pass over broken foreign keys, and store NULLs and long values as something else.
		IgnoreDuplicate:  func(column string) string { return "ON DUPLICATE KEY UPDATE " + column + " = " + column },
		DecimalParameter: decimalParameter,
		Vet:              vet,
		VetUnsigned:      vetUnsigned,
		PositionName:     positionName,
		ReadPosition:     readPosition,
		PrimaryKey: func(ctx context.Context, c *serial.Conn, table string) ([]string, error) {
			return indexColumns(ctx, c, table, "PRIMARY")
		},
	})}
}

// binary is the collation that compares code points, and so minds case, accents and trailing spaces.
func (b backend) binary() string {
	if b.mariaDB {
		return "utf8mb4_nopad_bin"
	}
	return "utf8mb4_0900_bin"
}
