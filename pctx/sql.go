package pctx

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/rowbuffer"
	"github.com/steward/steward/internal/driver"
)

// SQL runs statements in a Manager's transaction, and works with the functions of sqlx, such as GetContext. It is good
// until that transaction ends.
//
// Its statements bypass the identity map, scopes and hooks; use [Manager.Refresh] on an entity whose row they change. A
// result is read whole before it is returned. A statement that the database refuses dooms the transaction.
type SQL interface {
	sqlx.ExtContext
}

// SQL flushes as a query does, begins the transaction on the database, and returns a way to run SQL in it.
func (m *Manager) SQL(ctx context.Context) (SQL, error) {
	return locked(ctx, m, func() (SQL, error) {
		if err := m.tx.open(); err != nil {
			return nil, err
		}
		if err := m.flushForSQL(ctx, beforeSQL); err != nil {
			return nil, err
		}
		if err := m.send(ctx, &driver.Batch{}, request{cause: rawCause}); err != nil {
			err = translate(ctx, err, "begin")
			m.tx.doom(err)
			return nil, err
		}
		return &rawSQL{manager: m, serial: m.tx.serial}, nil
	})
}

var (
	rawCause  = cause{verb: "raw SQL"}
	beforeSQL = flushRequest{cause: cause{verb: "flush before SQL"}}
)

type rawSQL struct {
	manager *Manager
	serial  int
	hook    context.Context // that of OnBegin, if the handle was made for it
}

func (s *rawSQL) pool() *sqlx.DB             { return s.manager.factory.primary.DB() }
func (s *rawSQL) DriverName() string         { return s.pool().DriverName() }
func (s *rawSQL) Rebind(query string) string { return s.pool().Rebind(query) }

func (s *rawSQL) BindNamed(query string, arg any) (string, []any, error) {
	return s.pool().BindNamed(query, arg)
}

// run sends one statement through fn, which returns the number of rows.
func (s *rawSQL) run(ctx context.Context, query string, args []any, fn func(*sql.Conn, string) (int64, error)) error {
	m, outer := s.manager, ctx
	if s.hook != nil {
		outer = s.hook
	}
	return m.do(outer, func() error {
		if m.tx.serial != s.serial {
			return fault.New(ErrNoTransaction, "the transaction that this SQL handle belongs to has ended; call Manager.SQL again")
		}
		if err := errors.Join(m.tx.failure(), fault.Cancelled(ctx)); err != nil {
			return err
		}
		if err := m.sendHeld(outer, beforeSQL); err != nil {
			return err
		}
		if m.factory.config.CommentSQL {
			query = "/* " + rawCause.String() + " */ " + query
		}
		start := time.Now()
		m.tx.wrote = !m.tx.options.ReadOnly
		m.tracker.NoteBlindWrite(nil)
		rows, err := fn(m.tx.conn.SQL(), query)
		if err != nil {
			err = m.factory.primary.Classify(err)
		}
		if m.traced(ctx) {
			m.trips++
			m.report(ctx, Event{SQL: query, Args: slices.Clone(args), Rows: rows, Start: start, Duration: time.Since(start), Cause: rawCause.String(), Err: err})
		}
		if err != nil {
			err = translate(ctx, err, rawCause.String())
			m.tx.doom(err)
		}
		return err
	})
}

func (s *rawSQL) ExecContext(ctx context.Context, query string, args ...any) (result sql.Result, _ error) {
	err := s.run(ctx, query, args, func(conn *sql.Conn, query string) (rows int64, err error) {
		if result, err = conn.ExecContext(ctx, query, args...); err == nil {
			rows, _ = result.RowsAffected() // only the log wants it
		}
		return rows, err
	})
	return result, err
}

// buffer runs a query and returns a database that plays back its outcome.
func (s *rawSQL) buffer(ctx context.Context, query string, args []any) *sqlx.DB {
	var result *rowbuffer.Result
	err := s.run(ctx, query, args, func(conn *sql.Conn, query string) (int64, error) {
		rows, err := conn.QueryContext(ctx, query, args...) //nolint:sqlclosecheck,rowserrcheck // Read does both
		if err == nil {
			result, err = rowbuffer.Read(rows)
		}
		if err != nil {
			return 0, err
		}
		return int64(result.Len()), nil
	})
	if err != nil {
		result = &rowbuffer.Result{Err: err}
	}
	db := sqlx.NewDb(result.Open(), s.DriverName())
	db.Mapper = s.pool().Mapper
	return db
}

func (s *rawSQL) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	db := s.buffer(ctx, query, args)
	defer db.Close()
	return db.Query("")
}

func (s *rawSQL) QueryxContext(ctx context.Context, query string, args ...any) (*sqlx.Rows, error) {
	db := s.buffer(ctx, query, args)
	defer db.Close()
	return db.Queryx("")
}

func (s *rawSQL) QueryRowxContext(ctx context.Context, query string, args ...any) *sqlx.Row {
	db := s.buffer(ctx, query, args)
	defer db.Close()
	return db.QueryRowx("")
}
