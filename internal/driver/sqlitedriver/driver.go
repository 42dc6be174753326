// Package sqlitedriver implements the driver seam on modernc.org/sqlite.
package sqlitedriver

import (
	"errors"
	"os"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// Driver is a pool of connections to one SQLite database.
type Driver struct {
	backend
	*serial.Pool

	tempDir string // holds the database that stands for one in memory
}

var _ driver.Driver = (*Driver)(nil)

// backend is the stateless part of the driver.
type backend struct{}

func newDriver(db *sqlx.DB, tempDir string) *Driver {
	return &Driver{tempDir: tempDir, Pool: serial.NewPool(db, backend{}, serial.Rules{
		Embedded:         true,
		MaxRows:          128,
		MaxArgs:          32766, // SQLITE_MAX_VARIABLE_NUMBER
		MaxBytes:         4 << 20,
		NoColumns:        "DEFAULT VALUES",
		IgnoreDuplicate:  func(string) string { return "ON CONFLICT DO NOTHING" },
		DecimalParameter: "?",
		ManySpellings:    true,
	})}
}

// Close implements [driver.Driver].
func (d *Driver) Close() error {
	err := d.Pool.Close()
	if d.tempDir != "" {
		err = errors.Join(err, os.RemoveAll(d.tempDir))
	}
	return err
}
