// Package containers starts database servers in Docker, through testcontainers, for package pctxtest. It is a package of
// its own so that suites on SQLite compile no Docker code.
//
// With a local daemon, servers are published and reached on 127.0.0.1 alone and testcontainers' reaper is off. To that
// end the first start sets TESTCONTAINERS_HOST_OVERRIDE and TESTCONTAINERS_RYUK_DISABLED for the process, unless they
// are set already. The servers do not wait for the disk, so they are for tests only.
package containers

import (
	"context"
	"errors"

	"github.com/steward/steward/internal/testing/testdocker"
	"github.com/steward/steward/pctx/pctxtest"
)

// Server is a [pctxtest.Server] that runs in containers.
type Server struct {
	*pctxtest.Server
	running testdocker.Server
}

// Close removes the containers and their volumes.
func (s *Server) Close() error {
	var err error
	if s.Server != nil {
		err = s.Server.Close()
	}
	return errors.Join(err, s.running.Remove())
}

// Postgres starts the image that POSTGRES_IMAGE names, or postgres:15.
func Postgres(ctx context.Context) (*Server, error) {
	return launch(ctx, testdocker.Postgres, pctxtest.Postgres)
}

// PgBouncer starts PostgreSQL as [Postgres] does, behind the image that PGBOUNCER_IMAGE names, or edoburu/pgbouncer. The
// pooler is in transaction mode and takes its server connections in turn, which exposes code that relies on session
// state. The Server's DSNs use no named statements.
func PgBouncer(ctx context.Context) (*Server, error) {
	return launch(ctx, testdocker.PgBouncer, pctxtest.Postgres)
}

// MariaDB starts the image that MARIADB_IMAGE names, or mariadb:10.11.
func MariaDB(ctx context.Context) (*Server, error) {
	return launch(ctx, testdocker.MariaDB, pctxtest.MySQL)
}

func launch(ctx context.Context, start func(context.Context) (*testdocker.Server, error),
	connect func(dsn string) (*pctxtest.Server, error)) (*Server, error) {
	running, err := start(ctx)
	if err != nil {
		return nil, err
	}
	inner, err := connect(running.DSN)
	if err != nil {
		return nil, errors.Join(err, running.Remove())
	}
	return &Server{Server: inner, running: *running}, nil
}
