package pgdriver

import (
	"context"
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/steward/steward/internal/driver"
)

// OpenReplica is [Open] for a server that may be down. Its settings are then checked when it is first asked for its lag.
func OpenReplica(dsn string) (*Driver, error) {
	d, err := newPool(dsn)
	if err != nil {
		return nil, err
	}
	switch err := d.inspect(); {
	case err == nil:
	case isDown(err):
		d.foldCollation = "default"
		d.unseen.Store(true)
	default:
		d.db.Close()
		return nil, err
	}
	return d, nil
}

// isDown tells a server that is away, starting or full from one that has refused the user or the database.
func isDown(err error) bool {
	if server, ok := errors.AsType[*pgconn.PgError](err); ok {
		return strings.HasPrefix(server.Code, "57P") || strings.HasPrefix(server.Code, "53") || strings.HasPrefix(server.Code, "08")
	}
	failed, ok := errors.AsType[*driver.Error](err)
	return ok && failed.Class == driver.Unavailable
}

// Position returns the primary's position in its write-ahead log, which is past every commit that it has confirmed.
func (d *Driver) Position(ctx context.Context) (string, error) {
	// The flushed position would be short of a commit made under SET LOCAL synchronous_commit = off, of which this session
	// cannot know. This one may be too far, which only keeps reads on the primary for longer.
	const query = `SELECT pg_current_wal_insert_lsn()::text`
	var position string
	err := d.db.GetContext(ctx, &position, query)
	return position, d.Classify(err)
}

// promotedSQL is true on a server that has left recovery for a timeline of its own, and so no longer follows any other.
const promotedSQL = `CASE WHEN pg_is_in_recovery() THEN false ELSE left(pg_walfile_name(pg_current_wal_lsn()), 8) <> '00000001' END`

var errPromoted = errors.New("it has been promoted, and no longer follows a primary")

var positionPattern = regexp.MustCompile(`^[0-9A-Fa-f]{1,8}/[0-9A-Fa-f]{1,8}$`)

// Reached reports whether this server has replayed the log up to a position. A malformed position is never reached, and
// nor is any by a promoted server, whose own log may have passed it.
func (d *Driver) Reached(ctx context.Context, position string) (bool, error) {
	if !positionPattern.MatchString(position) {
		return false, nil
	}
	const query = `SELECT NOT ` + promotedSQL + `
		AND COALESCE(CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_insert_lsn() END >= $1::text::pg_lsn, false)`
	var reached bool
	err := d.db.GetContext(ctx, &reached, query, position)
	return reached, d.Classify(err)
}

// Lag returns the age of the last transaction that this server replayed. It is zero on a primary, and on a replica that
// is connected to its primary and has replayed all it has received. On a promoted server it is an error.
func (d *Driver) Lag(ctx context.Context) (time.Duration, error) {
	if d.unseen.Load() {
		if _, _, err := d.checkSettings(d.db.QueryRowContext(ctx, settingsSQL, pgx.QueryExecModeExec)); err != nil {
			return 0, err
		}
		d.unseen.Store(false)
	}
	const query = `SELECT CASE WHEN NOT pg_is_in_recovery()
		OR pg_last_wal_replay_lsn() >= pg_last_wal_receive_lsn()
			AND EXISTS (SELECT FROM pg_catalog.pg_stat_wal_receiver WHERE COALESCE(status, 'streaming') = 'streaming') THEN 0
		ELSE greatest(0, extract(epoch FROM clock_timestamp() - COALESCE(pg_last_xact_replay_timestamp(), pg_postmaster_start_time()))) END::float8, ` + promotedSQL
	var seconds float64
	var promoted bool
	err := d.db.QueryRowContext(ctx, query).Scan(&seconds, &promoted)
	if promoted {
		return 0, errPromoted
	}
	return time.Duration(seconds * float64(time.Second)), d.Classify(err)
}
