package containers_test

import (
	"context"
	"log"
	"os"
	"testing"

	"github.com/steward/steward/pctx/pctxtest/containers"
)

var (
	server *containers.Server
	m      *testing.M // the argument of TestMain
)

// This is the body of a package's TestMain. Each test then takes an empty database with server.Database(t). It needs
// Docker, so it is compiled but not run.
func ExamplePostgres() {
	var err error
	if server, err = containers.Postgres(context.Background()); err != nil {
		log.Fatal(err)
	}
	code := m.Run()
	if err := server.Close(); err != nil {
		log.Fatal(err)
	}
	os.Exit(code)
}
