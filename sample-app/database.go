package main

import (
	"errors"
	"strings"

	"github.com/pressly/goose/v3"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/mysql"
	"github.com/steward/steward/pctx/postgres"
	"github.com/steward/steward/pctx/sqlite"
)

// database is an open pool and what kind it is. A program for one database needs only that driver's Open.
type database struct {
	*pctx.Database
	engine
	label string // safe to print, which a server's DSN is not
}

type engine struct {
	open       func(dsn string) (*pctx.Database, error)
	dialect    goose.Dialect
	migrations string
	alone      exclusion
}

var (
	sqliteEngine   = engine{sqlite.Open, goose.DialectSQLite3, "migrations/sqlite", firstWins}
	postgresEngine = engine{postgres.Open, goose.DialectPostgres, "migrations/postgres", underAdvisoryLock}
	mysqlEngine    = engine{mysql.Open, goose.DialectMySQL, "migrations/mysql", underLease}
)

func openDatabase(dsn string) (*database, error) {
	var db database
	switch scheme, _, isURL := strings.Cut(dsn, "://"); {
	case !isURL || scheme == "file":
		path, _, _ := strings.Cut(dsn, "?")
		db.engine, db.label = sqliteEngine, "SQLite, "+path
	case scheme == "postgres" || scheme == "postgresql":
		db.engine, db.label = postgresEngine, "PostgreSQL"
	case scheme == "mysql" || scheme == "mariadb":
		db.engine, db.label = mysqlEngine, "MySQL or MariaDB"
	default:
		return nil, errors.New("-db or DATABASE_URL is an unknown kind of URL; give a file's path, postgres://… or mysql://…")
	}
	var err error
	if db.Database, err = db.open(dsn); err != nil {
		return nil, err
	}
	return &db, nil
}
