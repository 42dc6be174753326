package mysqldriver

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/core/naming"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

const (
	poolSize     = 25
	checkTimeout = 10 * time.Second
)

// Open connects to the database that dsn names.
func Open(dsn string) (*Driver, error) {
	hosts, err := parseHosts(dsn)
	if err != nil {
		return nil, err
	}
	source, err := newConnector(hosts)
	if err != nil {
		return nil, err
	}
	db := sqlx.NewDb(sql.OpenDB(source), "mysql")
	db.MapperFunc(naming.Snake)
	db.SetMaxOpenConns(poolSize)
	db.SetMaxIdleConns(poolSize)
	db.SetConnMaxIdleTime(5 * time.Minute)
	db.SetConnMaxLifetime(time.Hour)

	ctx, cancel := context.WithTimeout(context.Background(), hosts[0].Timeout+checkTimeout)
	defer cancel()
	conn, err := db.Conn(ctx)
	if err != nil {
		_ = db.Close()
		if len(hosts) == 1 {
			err = fmt.Errorf("cannot connect to %s: %w", hosts[0].Addr, err)
		}
		return nil, &driver.Error{Class: driver.Unavailable, Row: -1, Err: err}
	}
	b, err := inspect(ctx, conn)
	_ = conn.Close()
	if err != nil {
		_ = db.Close()
		return nil, b.Classify(err)
	}
	return newDriver(db, b), nil
}

// Wrap uses an existing pool, if it is safe.
func Wrap(db *sqlx.DB) (*Driver, error) {
	if db == nil || db.DB == nil {
		return nil, errors.New("the pool is nil")
	}
	if _, ok := db.Driver().(*mysql.MySQLDriver); !ok {
		return nil, fmt.Errorf(`the pool's driver is %T; open it with the "mysql" driver of go-sql-driver/mysql, or use Open`, db.Driver())
	}
	ctx, cancel := context.WithTimeout(context.Background(), checkTimeout)
	defer cancel()
	var b backend
	err := serial.CheckNewConn(ctx, db.DB, func(conn *sql.Conn) (err error) {
		b, err = inspect(ctx, conn)
		if errors.Is(err, errNoDatabase) {
			return err
		}
		return errors.Join(err, checkFoundRows(ctx, conn))
	})
	if err != nil {
		return nil, b.Classify(err)
	}
	return newDriver(db, b), nil
}

type connector struct {
	sqldriver.Connector
	timeout time.Duration
}

type conn struct {
	*serial.Session
	sqldriver.NamedValueChecker
}

func (c connector) Connect(ctx context.Context) (sqldriver.Conn, error) {
	// The driver's own timeout ends when the socket is open, though the server may then say nothing.
	limited, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	opened, err := c.connect(limited)
	if err != nil && limited.Err() != nil && ctx.Err() == nil {
		err = &driver.Error{Class: driver.Unavailable, Row: -1, Err: fmt.Errorf("the server did not answer within %v", c.timeout)}
	}
	return opened, err
}

func (c connector) connect(ctx context.Context) (sqldriver.Conn, error) {
	raw, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	session := serial.NewSession(raw.(serial.RawConn))
	// A statement, because MySQL and MariaDB name the variable differently.
	if _, err := session.ExecContext(ctx, "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED", nil); err != nil {
		_ = session.Close()
		return nil, err
	}
	return &conn{session, raw.(sqldriver.NamedValueChecker)}, nil
}
