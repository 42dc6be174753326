package main

import (
	"errors"
	"fmt"

	"github.com/pressly/goose/v3"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/postgres"
)

// openReplicas opens the replica that dsn names, if any. Nothing else in the shop knows of it: the
// read-only routes use it, and the middleware sees to it that a client reads its own writes.
func (db *database) openReplicas(dsn string) ([]*pctx.Database, error) {
	if dsn == "" {
		return nil, nil
	}
	if db.dialect != goose.DialectPostgres {
		return nil, errors.New("-replica or REPLICA_URL works only with PostgreSQL; give -db postgres://… too")
	}
	replica, err := postgres.OpenReplica(dsn)
	if err != nil {
		return nil, fmt.Errorf("opening the replica: %w", err)
	}
	return []*pctx.Database{replica}, nil
}
