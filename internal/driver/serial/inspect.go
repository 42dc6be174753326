package serial

import (
	"context"
	"database/sql"
)

// CheckNewConn runs check on a connection that the pool has just opened. One that it already had could pass on
// settings that a statement gave to it alone, which the pool's next connection would lack.
func CheckNewConn(ctx context.Context, db *sql.DB, check func(*sql.Conn) error) error {
	stats := db.Stats()
	if limit := stats.MaxOpenConnections; limit > 0 && stats.OpenConnections >= limit {
		db.SetMaxOpenConns(limit + 1)
		defer db.SetMaxOpenConns(limit)
	}
	for range stats.Idle {
		held, err := db.Conn(ctx)
		if err != nil {
			return err
		}
		defer func() { _ = held.Close() }()
	}
	conn, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	defer Destroy(conn)
	return check(conn)
}
