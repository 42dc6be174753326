package main

import (
	"strings"
	"sync"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
)

func TestInstancesThatMigrateTogetherApplyEachMigrationOnce(t *testing.T) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
		dsn := kind.DSN(t)
		instances := make([]*database, 6)
		for i := range instances {
			db, err := openDatabase(dsn)
			must(t, err)
			defer db.Close()
			instances[i] = db
		}
		var wg sync.WaitGroup
		for _, db := range instances {
			wg.Go(func() {
				if err := db.migrate(t.Context()); err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		var versions []int
		must(t, instances[0].DB().Select(&versions, "SELECT version_id FROM goose_db_version ORDER BY id"))
		equal(t, "versions", versions, []int{0, 1, 2})
	})
}

func TestTheShopDoesNotStartOnTablesThatDoNotFit(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		_, err := s.shop.db.DB().Exec("ALTER TABLE members DROP COLUMN nickname")
		must(t, err)
		if _, err := openShop(t.Context(), s.shop.db, pctx.Config{}); err == nil || !strings.Contains(err.Error(), "nickname") {
			t.Errorf("got %v, want an error that names the missing column", err)
		}
	})
}

func TestTheShopDoesNotStartOnAnotherProgramsTables(t *testing.T) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
		db, err := openDatabase(kind.DSN(t))
		must(t, err)
		defer db.Close()
		_, err = db.DB().Exec("CREATE TABLE order_lines (note TEXT)")
		must(t, err)
		if _, err := openShop(t.Context(), db, pctx.Config{}); err == nil || !strings.Contains(err.Error(), "order_lines") {
			t.Errorf("got %v, want an error that names the table", err)
		}
	})
}
