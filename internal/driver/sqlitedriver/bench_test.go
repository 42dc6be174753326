package sqlitedriver

import (
	"context"
	"strings"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver/serial/serialtest"
)

// BenchmarkSeam sets the driver beside database/sql with statements prepared beforehand. Neither syncs the file.
func BenchmarkSeam(b *testing.B) {
	const rows = 1000
	ctx, cancel := context.WithCancel(b.Context())
	defer cancel()
	path := tempPath(b)
	db, plain := serialtest.New(b, open(b, path+"?_sync=off")), pool(b, path+safeOptions+"&_sync=off")
	names := serialtest.Names(rows)
	insert, update := serialtest.Batch(serialtest.Insert(names...)), serialtest.Batch(serialtest.Rename("r", serialtest.Sequence(rows)...))
	db.Must(db.Send(insert))
	prepare := func(query string) *sqlx.Stmt {
		stmt, err := plain.Preparex(query)
		db.Must(err)
		b.Cleanup(func() { _ = stmt.Close() })
		return stmt
	}
	compare := func(name, reset string, seam, baseline func() error) {
		for i, run := range []func() error{seam, baseline} {
			b.Run(name+"/"+[]string{"seam", "sqlx"}[i], func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if reset != "" {
						b.StopTimer()
						db.Exec(reset)
						b.StartTimer()
					}
					if err := run(); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}

	for name, last := range map[string]int64{"Find1": 1, "Load1000": rows} {
		const query = "SELECT id, name, version FROM items WHERE id <= ?"
		read, stmt := serialtest.Statement(query, value.OfInt(last)), prepare(query)
		read.Steps[0].Query.Row = func([]value.Value) error { return nil }
		compare(name, "", func() error { return db.Send(read) }, func() error {
			var items []struct {
				ID, Version int64
				Name        string
			}
			return stmt.SelectContext(ctx, &items, last)
		})
	}

	rename := prepare("UPDATE items SET name = ?, version = ? WHERE id = ? AND version = ?")
	compare("Update1000", "UPDATE items SET version = 1, name = id", func() error { return db.Send(update) }, func() error {
		tx := plain.MustBegin()
		stmt := tx.Stmtx(rename)
		for i, name := range names {
			stmt.MustExec(name, 2, i+1, 1)
		}
		return tx.Commit()
	})

	many := prepare("INSERT INTO items (name, version) VALUES (?, ?)" + strings.Repeat(", (?, ?)", rows-1) + " RETURNING id")
	compare("Insert1000", "DELETE FROM items", func() error { return db.Send(insert) }, func() error {
		var args []any
		for _, name := range names {
			args = append(args, name, 1)
		}
		return many.SelectContext(ctx, new([]int64), args...)
	})
}
