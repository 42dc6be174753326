package testserver

import (
	"database/sql"
	"os"
	"testing"
)

func TestMain(m *testing.M) { os.Exit(Main(m)) }

func TestEachTestFindsAnEmptyDatabaseWhateverTheLastOneLeft(t *testing.T) {
	Each(t, func(t *testing.T, kind Kind) {
		outer := t
		for range 2 {
			t.Run("test", func(t *testing.T) {
				for range 2 {
					db := kind.Open(outer, kind.DSN(t)).DB()
					if _, err := db.Exec(`CREATE TABLE mine (n INT)`); err != nil {
						t.Fatal(err)
					}
					abandonTransaction(outer, db.DB)
				}
			})
		}
	})
}

func abandonTransaction(t *testing.T, db *sql.DB) {
	tx, err := db.Begin()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = tx.Rollback() })
	if _, err := tx.Exec(`INSERT INTO mine VALUES (1)`); err != nil {
		t.Fatal(err)
	}
}
