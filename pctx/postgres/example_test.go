package postgres_test

import (
	"fmt"
	"log"
	"os"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/pctx/postgres"
)

func ExampleOpen() {
	db, err := postgres.Open(os.Getenv("DATABASE_URL")) // postgres://user:password@host:5432/database
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	db.DB().SetMaxOpenConns(32)
	db.DB().SetMaxIdleConns(32)
}

// An error names the fault in a DSN without quoting it, so it is safe to log.
func ExampleOpen_badDSN() {
	_, err := postgres.Open("postgres://shop:secret@localhost:port/shop")
	fmt.Println(err)
	// Output:
	// postgres: the DSN is not valid: invalid port; write it as postgres://user:password@host:5432/database, with reserved characters percent-encoded
}

func ExampleWrap() {
	pool, err := sqlx.Open("pgx", os.Getenv("DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}
	db, err := postgres.Wrap(pool)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
}
