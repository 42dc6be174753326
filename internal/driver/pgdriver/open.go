package pgdriver

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/jmoiron/sqlx"
	"github.com/jmoiron/sqlx/reflectx"

	"github.com/steward/steward/internal/core/naming"
)

const (
	poolSize       = 16
	connectTimeout = 5 * time.Second
	inspectTimeout = 30 * time.Second
	// longIdle is how long a quiet socket is trusted: a firewall may drop a connection and tell neither end.
	longIdle = time.Minute
)

// Open makes a pool and checks that the server answers.
func Open(dsn string) (*Driver, error) {
	d, err := newPool(dsn)
	if err != nil {
		return nil, err
	}
	if err := d.inspect(); err != nil {
		d.db.Close()
		return nil, err
	}
	return d, nil
}

// newPool makes no connection.
func newPool(dsn string) (*Driver, error) {
	config, err := pgx.ParseConfig(dsn)
	if err != nil {
		return nil, dsnError(err)
	}
	// Such names are the rest of a password whose reserved characters were not escaped, and errors would show them.
	if strings.Contains(config.Host, "@") && !strings.HasPrefix(config.Host, "/") && !strings.HasPrefix(config.Host, "@") ||
		strings.Contains(dsn, "://") && config.Password == "" && strayAt(dsn) {
		return nil, errors.New("the DSN has an @ after its host; " + dsnHint)
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	for name := range config.RuntimeParams {
		if strings.EqualFold(name, "client_encoding") || strings.EqualFold(name, "datestyle") {
			delete(config.RuntimeParams, name)
		}
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	config.RuntimeParams["DateStyle"] = "ISO"

	db := sqlx.NewDb(sql.OpenDB(newConnector(config)), "pgx")
	db.Mapper = reflectx.NewMapperFunc("db", naming.Snake)
	db.SetMaxOpenConns(poolSize)
	db.SetMaxIdleConns(poolSize)
	return &Driver{db: db, poolChecks: true, named: config.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement}, nil
}

// Wrap checks an existing pool and changes none of its settings.
func Wrap(db *sqlx.DB) (*Driver, error) {
	if db == nil || db.DB == nil {
		return nil, errors.New("the pool is nil")
	}
	d := &Driver{db: db}
	if err := d.inspect(); err != nil {
		return nil, err
	}
	return d, nil
}

const dsnHint = "write it as postgres://user:password@host:5432/database, with reserved characters percent-encoded"

// strayAt reports whether a URL that seems to be host:port has an @ further on, as user:123/abc@host has.
func strayAt(dsn string) bool {
	_, rest, _ := strings.Cut(dsn, "://")
	end := strings.IndexAny(rest, "/?#")
	if end < 0 || strings.Contains(rest[:end], "@") || !strings.Contains(rest[:end], ":") {
		return false
	}
	before, _, found := strings.Cut(rest[end:], "@")
	return found && !strings.Contains(before, "=")
}

// dsnError drops pgx's error, which quotes the DSN and can mask the password only where it can find it.
func dsnError(err error) error {
	var parse *pgconn.ParseConfigError
	if errors.As(err, &parse) {
		bare := *parse
		bare.ConnString = ""
		_, reason, _ := strings.Cut(bare.Error(), ": ")
		reason, _, _ = strings.Cut(reason, " (")
		if cause := parse.Unwrap(); cause != nil && strings.Contains(reason, "TLS") {
			reason += ": " + cause.Error() // names a mode or a file
		}
		return fmt.Errorf("the DSN is not valid: %s; %s", reason, dsnHint)
	}
	return errors.New("the DSN is not valid; " + dsnHint)
}

// shouldPing spares a checkout its round trip unless there is a reason to doubt the connection.
func shouldPing(_ context.Context, p stdlib.ShouldPingParams) bool {
	idle := p.IdleDuration
	if idle == math.MaxInt64 {
		idle = 0 // pgx counts a connection's first reuse from the zero time
	}
	switch sessionOf(p.Conn).peek() {
	case socketQuiet:
		return idle > longIdle
	case socketUnknown:
		return idle > time.Second
	}
	return true
}

// settingsSQL also finds a collation that folds the case of all Unicode, should the database's own know only ASCII.
const settingsSQL = `SELECT current_setting('server_version_num')::int, current_setting('client_encoding'), current_setting('DateStyle'),
	current_setting('default_transaction_isolation'), current_setting('extra_float_digits')::int,
	COALESCE((SELECT min(collname::text) FROM pg_catalog.pg_collation WHERE collname IN ('C.utf8', 'pg_c_utf8', 'und-x-icu')
		AND current_setting('server_encoding') = 'UTF8' AND octet_length(lower(convert_from(decode('c8ba', 'hex'), 'SQL_ASCII') COLLATE "default")) = 2), 'default')`

// inspect learns how the pool's connections are set up, and refuses what would corrupt values.
func (d *Driver) inspect() error {
	ctx, cancel := context.WithTimeout(context.Background(), inspectTimeout)
	defer cancel()
	leased, err := d.db.Conn(ctx)
	if parse := new(pgconn.ParseConfigError); errors.As(err, &parse) { // sql.Open leaves the DSN unread
		return dsnError(err)
	}
	if err != nil {
		return connectFailure(err)
	}
	defer leased.Close()
	err = leased.Raw(func(raw any) error {
		c, ok := raw.(*stdlib.Conn)
		if !ok {
			return fmt.Errorf(`the pool's connections are %T, not pgx's; open it with sqlx.Open("pgx", dsn) from github.com/jackc/pgx/v5/stdlib, or use postgres.Open. `+
				`Steward writes to the socket itself, so a wrapper such as otelsql would hear nothing; trace with pctx/otelpctx or Config.Observers`, raw)
		}
		d.named = c.Conn().Config().DefaultQueryExecMode == pgx.QueryExecModeCacheStatement
		return nil
	})
	if err != nil {
		return err
	}
	d.readCommitted, d.foldCollation, err = d.checkSettings(leased.QueryRowContext(ctx, settingsSQL, pgx.QueryExecModeExec))
	return err
}

// checkSettings reads the answer to settingsSQL.
func (d *Driver) checkSettings(row *sql.Row) (readCommitted bool, foldCollation string, err error) {
	var version, floatDigits int
	var encoding, dateStyle, isolation string
	err = row.Scan(&version, &encoding, &dateStyle, &isolation, &floatDigits, &foldCollation)
	switch {
	case err != nil:
		err = d.Classify(err)
	case version < 130000:
		err = fmt.Errorf("the server is PostgreSQL %d; use 13 or later", version/10000)
	case encoding != "UTF8":
		err = fmt.Errorf("the pool's client_encoding is %s, which would garble text; add client_encoding=UTF8 to its DSN", encoding)
	case !strings.HasPrefix(dateStyle, "ISO"):
		err = fmt.Errorf("the pool's DateStyle is %q, in which times are ambiguous; add datestyle=ISO to its DSN", dateStyle)
	case floatDigits < 1:
		err = fmt.Errorf("extra_float_digits is %d, which rounds floats as they are read; add extra_float_digits=1 to the DSN", floatDigits)
	case sqlx.BindType(d.db.DriverName()) != sqlx.DOLLAR:
		err = fmt.Errorf(`sqlx does not know that the driver %q takes $1 placeholders; make the pool with sqlx.NewDb(db, "pgx")`, d.db.DriverName())
	}
	return isolation == "read committed", foldCollation, err
}

func init() {
	sqlx.BindDriver("pgx/v5", sqlx.DOLLAR) // pgx's second name, which sqlx does not know
}
