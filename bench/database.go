package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/wait"

	"github.com/steward/steward/bench/internal/peer"
	"github.com/steward/steward/internal/testing/testdocker"
	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/pctx/sqlite"
)

// database is a seeded database of the benchmark's own.
type database struct {
	*fixture
	cfg   peer.Config
	about string // version and durability, for the report
}

// databases makes each kind of database when it is first wanted, and removes them all at the end.
type databases struct {
	made     map[bool]*database
	cleanups []func() error
}

func (d *databases) later(cleanup func() error) { d.cleanups = append(d.cleanups, cleanup) }

func (d *databases) close() (err error) {
	for _, cleanup := range slices.Backward(d.cleanups) {
		err = errors.Join(err, cleanup())
	}
	return err
}

func (d *databases) open(ctx context.Context, postgres bool) (*database, error) {
	if db := d.made[postgres]; db != nil {
		return db, nil
	}
	create, driver := d.createSQLite, "sqlite3"
	if postgres {
		create, driver = d.createPostgres, "pgx"
	}
	db, err := create(ctx)
	if err != nil {
		return nil, err
	}
	pool, err := db.cfg.Pool()
	if err != nil {
		return nil, err
	}
	d.later(pool.Close)
	if db.fixture, err = newFixture(ctx, sqlx.NewDb(pool, driver), postgres); err != nil {
		return nil, fmt.Errorf("seeding the database: %w", err)
	}
	if d.made == nil {
		d.made = map[bool]*database{}
	}
	d.made[postgres] = db
	return db, nil
}

// createSQLite asks Steward's own connection for its pragmas, so that the peers cannot run with different ones.
func (d *databases) createSQLite(ctx context.Context) (*database, error) {
	dir, err := os.MkdirTemp("", "steward-bench")
	if err != nil {
		return nil, err
	}
	d.later(func() error { return os.RemoveAll(dir) })
	path := filepath.Join(dir, "bench.db")
	ours, err := sqlite.Open(path)
	if err != nil {
		return nil, err
	}
	defer ours.Close()

	query, values := url.Values{"_txlock": {"immediate"}}, map[string]string{}
	for _, name := range []string{
		"busy_timeout", "journal_mode", "synchronous", "foreign_keys", "cache_size", "temp_store", "mmap_size", "wal_autocheckpoint",
	} {
		var value string
		if err := ours.DB().GetContext(ctx, &value, "PRAGMA "+name); err != nil {
			return nil, fmt.Errorf("reading pragma %s: %w", name, err)
		}
		query.Add("_pragma", name+"("+value+")")
		values[name] = value
	}
	var version string
	err = ours.DB().GetContext(ctx, &version, "SELECT sqlite_version()")
	return &database{
		cfg:   peer.Config{DSN: path, Pragmas: query.Encode()},
		about: fmt.Sprintf("SQLite %s in a file, journal_mode=%s, synchronous=%s", version, values["journal_mode"], values["synchronous"]),
	}, err
}

func (d *databases) createPostgres(ctx context.Context) (db *database, err error) {
	dsn := os.Getenv("STEWARD_POSTGRES_DSN")
	if dsn == "" {
		if dsn, err = d.startPostgres(ctx); err != nil {
			return nil, fmt.Errorf("%w; set STEWARD_POSTGRES_DSN, or pass -on sqlite", err)
		}
	}
	address, err := url.Parse(dsn)
	if err != nil || address.Hostname() == "" || slices.ContainsFunc([]string{"host", "port", "dbname", "database"}, address.Query().Has) {
		return nil, errors.New("STEWARD_POSTGRES_DSN must have the form postgres://user:password@host:port/database")
	}
	admin, err := peer.Config{Postgres: true, DSN: dsn}.Pool()
	if err != nil {
		return nil, err
	}
	d.later(admin.Close)
	name := "steward_bench_" + strings.ToLower(rand.Text())
	if _, err := admin.ExecContext(ctx, "CREATE DATABASE "+name); err != nil {
		return nil, fmt.Errorf("creating a database to work in: %w", err)
	}
	d.later(func() error {
		_, err := admin.ExecContext(context.WithoutCancel(ctx), "DROP DATABASE "+name+" WITH (FORCE)")
		return err
	})
	address.Path = "/" + name
	db = &database{cfg: peer.Config{Postgres: true, DSN: address.String()}}
	err = admin.QueryRowContext(ctx, `SELECT format('PostgreSQL %s, fsync=%s, synchronous_commit=%s',
		split_part(current_setting('server_version'), ' ', 1), current_setting('fsync'), current_setting('synchronous_commit'))`,
	).Scan(&db.about)
	return db, err
}

// startPostgres starts the server that the test suite would.
func (d *databases) startPostgres(ctx context.Context) (string, error) {
	password := rand.Text()
	c, err := testdocker.Start(ctx, cmp.Or(os.Getenv("POSTGRES_IMAGE"), "postgres:15"), "5432/tcp",
		testcontainers.WithEnv(map[string]string{"POSTGRES_PASSWORD": password}),
		testcontainers.WithCmd("postgres", "-c", "fsync=off", "-c", "full_page_writes=off", "-c", "max_connections=300"),
		// The image starts the server twice, the first time to initialise it.
		testcontainers.WithWaitStrategyAndDeadline(2*time.Minute,
			wait.ForLog("ready to accept connections").WithOccurrence(2), wait.ForListeningPort("5432/tcp")))
	if err != nil {
		return "", err
	}
	d.later(c.Remove)
	return fmt.Sprintf("postgres://postgres:%s@%s/postgres?sslmode=disable", password, c.Addr), nil
}

// throughRelay puts a relay in front of a PostgreSQL database.
func throughRelay(cfg peer.Config) (peer.Config, *wiretap.Relay, error) {
	address, err := url.Parse(cfg.DSN)
	if err != nil {
		return cfg, nil, err
	}
	relay, err := wiretap.Start(net.JoinHostPort(address.Hostname(), cmp.Or(address.Port(), "5432")))
	if err != nil {
		return cfg, nil, err
	}
	address.Host = relay.Addr()
	cfg.DSN = address.String()
	return cfg, relay, nil
}
