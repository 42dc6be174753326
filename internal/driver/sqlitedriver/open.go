package sqlitedriver

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/jmoiron/sqlx"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/steward/steward/internal/core/naming"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver/serial"
)

const openTimeout = 10 * time.Second

// Open opens or creates the database that dsn names.
func Open(dsn string) (*Driver, error) {
	src, err := parseDSN(dsn)
	if err != nil {
		return nil, err
	}
	tempDir, synchronous := "", "full"
	if src.path == "" {
		// SQLite's own databases in memory are either one for each connection, or make readers wait for writers.
		if tempDir, err = os.MkdirTemp("", "steward-sqlite-"); err != nil {
			return nil, fmt.Errorf("making a temporary database: %w", err)
		}
		src.path, synchronous = filepath.Join(tempDir, "memory.db"), "off"
	}
	base, err := sqlite.NewConnector(src.uri(synchronous))
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(tempDir))
	}
	ownTimes := !src.options.Has("_time_format") && !src.options.Has("_time_integer_format")
	db := sqlx.NewDb(sql.OpenDB(connector{base, ownTimes}), "sqlite")
	db.MapperFunc(naming.Snake)
	size := max(8, 2*runtime.GOMAXPROCS(0))
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size)

	d := newDriver(db, tempDir)
	if err := d.start(src); err != nil {
		_ = d.Close()
		return nil, fmt.Errorf("cannot open %s: %w", src.path, explainOpen(src.path, d.Classify(err)))
	}
	return d, nil
}

func (d *Driver) start(src source) error {
	ctx, cancel := context.WithTimeout(context.Background(), openTimeout)
	defer cancel()
	for {
		// Two connections that both turn WAL on can fail at once, without the busy timeout.
		err := d.setUp(ctx, src)
		if code(err)&0xff != sqlite3.SQLITE_BUSY {
			if errors.Is(err, context.DeadlineExceeded) {
				return fmt.Errorf("another connection kept it locked for %v", openTimeout)
			}
			return err
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func (d *Driver) setUp(ctx context.Context, src source) error {
	conn, err := d.DB().Conn(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	if !src.sets("journal_mode", "_journal") {
		// The file remembers the mode. One that cannot be written can still be read in the mode it has.
		if _, err := conn.ExecContext(ctx, "PRAGMA journal_mode = WAL"); err != nil && code(err)&0xff != sqlite3.SQLITE_READONLY {
			return err
		}
	}
	return checkSettings(ctx, conn, true)
}

// explainOpen says what SQLite's "unable to open database file" leaves out.
func explainOpen(path string, err error) error {
	if code(err) == sqlite3.SQLITE_READONLY_DIRECTORY {
		return fmt.Errorf("even a reader must create files in its folder; make that writable, or add ?immutable=1 if nothing will change the file: %w", err)
	}
	if code(err)&0xff != sqlite3.SQLITE_CANTOPEN {
		return err
	}
	if _, statErr := os.Stat(filepath.Dir(path)); errors.Is(statErr, fs.ErrNotExist) {
		return fmt.Errorf("the folder %s does not exist; create it first: %w", filepath.Dir(path), err)
	}
	if info, statErr := os.Stat(path); statErr == nil && info.IsDir() {
		return fmt.Errorf("it is a folder; name a file: %w", err)
	}
	return fmt.Errorf("check that this user may read and write the file and its folder: %w", err)
}

// Wrap uses an existing pool, if it is safe.
func Wrap(db *sqlx.DB) (*Driver, error) {
	if db == nil || db.DB == nil {
		return nil, errors.New("the pool is nil")
	}
	if _, ok := db.Driver().(*sqlite.Driver); !ok {
		return nil, fmt.Errorf(`the pool's driver is %T; open it with the "sqlite" driver of modernc.org/sqlite, or use Open`, db.Driver())
	}
	ctx, cancel := context.WithTimeout(context.Background(), openTimeout)
	defer cancel()
	var file string
	err := db.QueryRowContext(ctx, "SELECT file FROM pragma_database_list WHERE name = 'main'").Scan(&file)
	switch {
	case err != nil:
	case file != "":
		err = serial.CheckNewConn(ctx, db.DB, func(conn *sql.Conn) error { return checkSettings(ctx, conn, true) })
	case db.Stats().MaxOpenConnections != 1:
		err = errors.New(`connections to a database in memory each see their own, or block each other; call SetMaxOpenConns(1), or use Open(":memory:")`)
	default:
		err = checkSettings(ctx, db, false)
	}
	if err != nil {
		return nil, backend{}.Classify(err)
	}
	return newDriver(db, ""), nil
}

type rowQuerier interface {
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

func checkSettings(ctx context.Context, conn rowQuerier, isFile bool) error {
	var foreignKeys, busyTimeout, functions int
	err := conn.QueryRowContext(ctx, `SELECT (SELECT * FROM pragma_foreign_keys), (SELECT * FROM pragma_busy_timeout),
		(SELECT count(*) FROM pragma_collation_list WHERE name = 'steward_decimal'), (SELECT count(*) FROM sqlite_schema)`,
	).Scan(&foreignKeys, &busyTimeout, &functions, new(int))
	if err != nil {
		return err
	}
	var problems []error
	if foreignKeys == 0 {
		problems = append(problems, errors.New("foreign keys are off; put _pragma=foreign_keys(1) in the DSN"))
	}
	if busyTimeout <= 0 && isFile {
		problems = append(problems, errors.New("there is no busy timeout, so a locked database fails at once; put _pragma=busy_timeout(10000) in the DSN"))
	}
	if functions == 0 {
		problems = append(problems, errors.New(`the connections lack Steward's SQL functions; open the pool with the driver registered as "sqlite"`))
	}
	return errors.Join(problems...)
}

type connector struct {
	sqldriver.Connector
	ownTimes bool
}

// extras are the methods of modernc's connection that programs reach through sql.Conn.Raw.
type extras interface {
	sqlite.HookRegisterer
	sqlite.FileControl
	NewBackup(dstURI string) (*sqlite.Backup, error)
	NewRestore(srcURI string) (*sqlite.Backup, error)
	Serialize() ([]byte, error)
	Deserialize(buf []byte) error
}

type conn struct {
	*serial.Session
	extras
	ownTimes bool
}

func (c connector) Connect(ctx context.Context) (sqldriver.Conn, error) {
	raw, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return &conn{serial.NewSession(raw.(serial.RawConn)), raw.(extras), c.ownTimes}, nil
}

// CheckNamedValue gives the times of raw SQL the form that entities' times have, so that the two compare as text.
func (c *conn) CheckNamedValue(arg *sqldriver.NamedValue) (err error) {
	if arg.Value, err = sqldriver.DefaultParameterConverter.ConvertValue(arg.Value); err != nil {
		return err
	}
	if t, ok := arg.Value.(time.Time); ok && c.ownTimes {
		arg.Value, err = formatTime(value.OfTime(t))
	}
	return err
}
