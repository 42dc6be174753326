// Command launcher starts a database server in Docker for package testserver. It takes postgres, mariadb or pgbouncer as
// its argument, prints the server's DSN on one line, and removes the server when its standard input closes. If
// STEWARD_TLS is set, the server requires TLS.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/steward/steward/internal/testing/testdocker"
)

var servers = map[string]func(testdocker.Transport, context.Context) (*testdocker.Server, error){
	"postgres":  testdocker.Transport.Postgres,
	"mariadb":   testdocker.Transport.MariaDB,
	"pgbouncer": testdocker.Transport.PgBouncer,
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "launcher:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 1 || servers[args[0]] == nil {
		return errors.New("give one argument: postgres, mariadb or pgbouncer")
	}
	server, err := servers[args[0]](os.Getenv("STEWARD_TLS") != "", context.Background())
	if err != nil {
		return err
	}
	if _, err = fmt.Println(server.DSN); err == nil {
		_, err = io.Copy(io.Discard, os.Stdin)
	}
	return errors.Join(err, server.Remove())
}
