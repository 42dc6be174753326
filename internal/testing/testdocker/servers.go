package testdocker

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver with which a start is awaited
	"github.com/moby/moby/api/types/network"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/wait"
)

const startTimeout = 2 * time.Minute

// Server is a database server that is ready for connections. It does not wait for the disk.
type Server struct {
	// DSN connects as a user who may create databases.
	DSN string

	containers []*Container
}

// Remove removes the server's containers and their volumes. A second call does nothing.
func (s *Server) Remove() error {
	var errs []error
	for _, c := range s.containers {
		errs = append(errs, c.Remove())
	}
	s.containers = nil
	return errors.Join(errs...)
}

// Postgres starts the image that POSTGRES_IMAGE names, or postgres:15.
func Postgres(ctx context.Context) (*Server, error) { return Plain.Postgres(ctx) }

// PgBouncer starts [Postgres] behind a pooler in transaction mode, from the image that PGBOUNCER_IMAGE names.
func PgBouncer(ctx context.Context) (*Server, error) { return Plain.PgBouncer(ctx) }

// MariaDB starts the image that MARIADB_IMAGE names, or mariadb:10.11.
func MariaDB(ctx context.Context) (*Server, error) { return Plain.MariaDB(ctx) }

// Postgres is [Postgres] over this transport.
func (t Transport) Postgres(ctx context.Context) (*Server, error) {
	password := rand.Text()
	c, err := t.startPostgres(ctx, password)
	if err != nil {
		return nil, err
	}
	return &Server{DSN: t.postgresDSN(c.Addr, password), containers: []*Container{c}}, nil
}

func (t Transport) startPostgres(ctx context.Context, password string) (*Container, error) {
	return Start(ctx, cmp.Or(os.Getenv("POSTGRES_IMAGE"), "postgres:15"), "5432/tcp", append([]testcontainers.ContainerCustomizer{
		testcontainers.WithEnv(map[string]string{"POSTGRES_PASSWORD": password}),
		testcontainers.WithCmd("postgres", "-c", "fsync=off", "-c", "full_page_writes=off", "-c", "max_connections=300"),
		answers("5432/tcp", func(addr string) string { return t.postgresDSN(addr, password) }),
	}, t.forPostgres()...)...)
}

func (t Transport) postgresDSN(addr, password string) string {
	return fmt.Sprintf("postgres://postgres:%s@%s/postgres?sslmode=%s", password, addr, t.pick("disable", "require"))
}

func file(path, text string) testcontainers.ContainerFile {
	return testcontainers.ContainerFile{ContainerFilePath: path, Reader: strings.NewReader(text), FileMode: 0o644}
}

func answers(port string, dsn func(addr string) string) testcontainers.ContainerCustomizer {
	return testcontainers.WithWaitStrategyAndDeadline(startTimeout,
		wait.ForSQL(port, "pgx", func(host string, port network.Port) string {
			return dsn(net.JoinHostPort(host, port.Port()))
		}).WithStartupTimeout(startTimeout))
}

const pgBouncerConfig = `[databases]
* = host=%s port=5432
[pgbouncer]
listen_addr = 0.0.0.0
listen_port = 6432
unix_socket_dir =
auth_type = scram-sha-256
auth_file = /etc/pgbouncer/userlist.txt
pool_mode = transaction
max_client_conn = 500
default_pool_size = 50
server_round_robin = 1
log_connections = 0
log_disconnections = 0
`

// PgBouncer is [PgBouncer] over this transport.
func (t Transport) PgBouncer(ctx context.Context) (*Server, error) {
	password := rand.Text()
	server, err := t.startPostgres(ctx, password)
	if err != nil {
		return nil, err
	}
	ip, err := server.ContainerIP(ctx)
	if err != nil {
		return nil, errors.Join(err, server.Remove())
	}
	dsn := func(addr string) string { return t.postgresDSN(addr, password) + "&default_query_exec_mode=exec" }
	pooler, err := Start(ctx, cmp.Or(os.Getenv("PGBOUNCER_IMAGE"), "edoburu/pgbouncer"), "6432/tcp", append(t.forPgBouncer(),
		testcontainers.WithFiles(
			file("/etc/pgbouncer/pgbouncer.ini", fmt.Sprintf(pgBouncerConfig, ip)+t.pick("", pgBouncerTLS)),
			file("/etc/pgbouncer/userlist.txt", fmt.Sprintf("%q %q\n", "postgres", password))),
		testcontainers.WithEntrypoint("pgbouncer"),
		testcontainers.WithCmd("/etc/pgbouncer/pgbouncer.ini"),
		answers("6432/tcp", dsn))...)
	if err != nil {
		return nil, errors.Join(err, server.Remove())
	}
	return &Server{DSN: dsn(pooler.Addr), containers: []*Container{pooler, server}}, nil
}

// MariaDB is [MariaDB] over this transport.
func (t Transport) MariaDB(ctx context.Context) (*Server, error) {
	password := rand.Text()
	c, err := Start(ctx, cmp.Or(os.Getenv("MARIADB_IMAGE"), "mariadb:10.11"), "3306/tcp", append([]testcontainers.ContainerCustomizer{
		testcontainers.WithEnv(map[string]string{"MARIADB_ROOT_PASSWORD": password, "MARIADB_DATABASE": "test"}),
		testcontainers.WithCmd("--max-connections=300", "--innodb-flush-log-at-trx-commit=0",
			"--loose-innodb-file-per-table=0", "--loose-debug-no-sync"),
		// The server that prepares the data folder prints "port: 0".
		testcontainers.WithWaitStrategyAndDeadline(startTimeout, wait.ForLog("port: 3306").WithStartupTimeout(startTimeout)),
	}, t.forMariaDB()...)...)
	if err != nil {
		return nil, err
	}
	return &Server{DSN: fmt.Sprintf("mysql://root:%s@%s/test%s", password, c.Addr, t.pick("", "?tls=skip-verify")), containers: []*Container{c}}, nil
}
