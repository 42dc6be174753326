package integration

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5/pgconn"
	"modernc.org/sqlite"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestAnUpdateWritesAllColumnsUnlessDynamic(t *testing.T) {
	for want, dynamic := range map[string]bool{"mine|ann": false, "mine|theirs": true} {
		t.Run(fmt.Sprint("DynamicUpdate=", dynamic), func(t *testing.T) {
			eachDatabase(t, func(t *testing.T, db *testDB) {
				f := db.factory(pctx.Entity[stamped]{DynamicUpdate: dynamic})
				db.seed(f, &stamped{ID: 1, Owner: "ann"})
				db.run(f, func(ctx context.Context, m *pctx.Manager) {
					find[stamped](ctx, t, m, 1).Title = "mine"
					db.exec(`UPDATE stamped SET owner = 'theirs'`)
				})
				db.wantRows(`SELECT title, owner FROM stamped`, want)
			})
		})
	}
}

func TestDynamicUpdatesOfDifferentColumnsShareAFlush(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[member]{DynamicUpdate: true})
		db.seed(f, &member{ID: 1}, &member{ID: 2}, &member{ID: 3}, &member{ID: 4})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			all, err := repo.MustNew[member, int64](f).FindAll(ctx)
			must(t, err)
			db.exec(`UPDATE "member" SET name = 'kept', age = 9`)
			all[0].Name, all[1].Age, all[2].Name = "a", 2, "c"
			all[3].Name, all[3].Age = "d", 4
		})
		db.wantRows(memberRows, "1|a|9|2", "2|kept|2|2", "3|c|9|2", "4|d|4|2")
	})
}

func TestZeroIsStoredAndOnlyNullYieldsToADefault(t *testing.T) {
	type setting struct {
		ID     int64   `db:"id,pk"`
		Active bool    `db:"active"`
		Quota  int     `db:"quota"`
		Label  string  `db:"label"`
		Colour *string `db:"colour"`
	}
	const rows = `SELECT id, active, quota, label, colour FROM setting ORDER BY id`
	for unset, dynamic := range map[string]bool{"NULL": false, "red": true} {
		t.Run(fmt.Sprint("DynamicInsert=", dynamic), func(t *testing.T) {
			eachDatabase(t, func(t *testing.T, db *testDB) {
				db.exec(`CREATE TABLE setting (id BIGINT PRIMARY KEY, active BOOLEAN NOT NULL DEFAULT TRUE, quota BIGINT NOT NULL DEFAULT 7,
					label VARCHAR(20) NOT NULL DEFAULT 'x', colour VARCHAR(20) DEFAULT 'red')`)
				f := db.mapOnly(pctx.Config{}, pctx.Entity[setting]{DynamicInsert: dynamic, DynamicUpdate: dynamic})
				first := &setting{ID: 1}
				db.seed(f, first, &setting{ID: 2, Colour: new("")}, &setting{3, true, 1, "a", new("blue")})
				db.wantRows(rows, "1|0|0||"+unset, "2|0|0||", "3|1|1|a|blue")
				db.run(f, func(ctx context.Context, m *pctx.Manager) {
					equal(t, "the row read back", find[setting](ctx, t, m, 1), first)
					*find[setting](ctx, t, m, 3) = setting{ID: 3}
				})
				db.wantRows(rows, "1|0|0||"+unset, "2|0|0||", "3|0|0||NULL")
			})
		})
	}
}

func TestADefaultSurvivesTheNextUpdate(t *testing.T) {
	type job struct {
		ID    int64            `db:"id,pk,auto"`
		Tries int              `db:"tries"`
		Queue sql.Null[string] `db:"queue"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		key := db.pick("INTEGER PRIMARY KEY", "BIGSERIAL PRIMARY KEY", "BIGINT PRIMARY KEY AUTO_INCREMENT")
		db.exec(`CREATE TABLE job (id ` + key + `, tries BIGINT NOT NULL, queue VARCHAR(20) NOT NULL DEFAULT 'main')`)
		db.run(db.mapOnly(pctx.Config{}, pctx.Entity[job]{DynamicInsert: true}), func(ctx context.Context, m *pctx.Manager) {
			e := &job{}
			must(t, m.Persist(ctx, e))
			must(t, m.Flush(ctx))
			e.Tries++
		})
		db.wantRows(`SELECT tries, queue FROM job`, "1|main")
	})
}

func TestAGeneratedColumnIsReadBackAndNeverWritten(t *testing.T) {
	type square struct {
		ID   int64 `db:"id,pk"`
		Side int64 `db:"side"`
		Area int64 `db:"area,generated"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE square (id BIGINT PRIMARY KEY, side BIGINT NOT NULL, area BIGINT GENERATED ALWAYS AS (side * side) STORED)`)
		a, b := &square{ID: 2, Side: 2}, &square{ID: 1, Side: 3}
		db.run(db.mapOnly(pctx.Config{}, pctx.Entity[square]{}), func(ctx context.Context, m *pctx.Manager) {
			must(t, errors.Join(m.Persist(ctx, a), m.Persist(ctx, b), m.Flush(ctx)))
			equal(t, "areas after the insert", []int64{a.Area, b.Area}, []int64{4, 9})
			a.Side, b.Side = 4, 5
		})
		equal(t, "areas after the update", []int64{a.Area, b.Area}, []int64{16, 25})
	})
}

func TestNamesAreQuotedAndValuesAreBound(t *testing.T) {
	type odd struct {
		ID      int64  `db:"select,pk,auto"`
		Mixed   string `db:"MixedCase,unique,size=60"`
		Spaced  string `db:"two words?"`
		Quoted  string "db:\"a\\\"b`c'd\""
		Marks   string `db:"$1 :x %s */"`
		Version int    `db:"group,version"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factoryWith(pctx.Config{CommentSQL: true}, pctx.Entity[odd]{Table: "Order By?"})
		must(t, f.ValidateSchema(db.ctx))
		const text = `'); DROP TABLE x; -- \' "$1" ? :x`
		db.seed(f, &odd{Mixed: "a"}, &odd{Mixed: "b"})
		rows := repo.MustNew[odd, int64](f)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			all, err := rows.FindAll(ctx)
			must(t, err)
			for _, e := range all {
				e.Mixed, e.Spaced, e.Quoted, e.Marks = e.Mixed+text, text, text, text
			}
		})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			e := find[odd](ctx, t, m, 2)
			equal(t, "row", *e, odd{2, "b" + text, text, text, text, 2})
			must(t, m.Remove(ctx, e))
		})
		if strings.Contains(db.sent.String(), "DROP") {
			t.Errorf("a value is in the SQL:\n%s", db.sent)
		}
	})
}

func TestStatementsSplitToFitTheDatabase(t *testing.T) {
	type wide struct {
		ID                  int64 `db:"id,pk"`
		A, B, C, D, E, F, G int
	}
	const n = 9000 // more than 65,535 values
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[wide]{})
		var entities []any
		var ids []int64
		for i := range 8 * n {
			ids = append(ids, int64(8*n-i))
		}
		for i := range n {
			entities = append(entities, &wide{ID: int64(i + 1), G: 1})
		}
		db.seed(f, entities...)
		each := func(edit func(ctx context.Context, m *pctx.Manager, e *wide)) {
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				found, err := repo.MustNew[wide, int64](f).FindAllByID(ctx, ids)
				must(t, err)
				equal(t, "first row", found[0].ID, n)
				for _, e := range found {
					edit(ctx, m, e)
				}
			})
		}
		each(func(_ context.Context, _ *pctx.Manager, e *wide) { e.A = int(e.ID) })
		db.wantRows(`SELECT count(*) FROM wide WHERE a = id AND g = 1`, fmt.Sprint(n))
		each(func(ctx context.Context, m *pctx.Manager, e *wide) { must(t, m.Remove(ctx, e)) })
		db.wantRows(`SELECT count(*) FROM wide`, "0")
	})
}

func TestAFlushLargerThanOnePacketSucceeds(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[memo]{})
		body := strings.Repeat(`'\`, 1<<19) // doubles if it is escaped
		var entities []any
		for i := range 20 {
			entities = append(entities, &memo{ID: int64(i + 1), Body: body})
		}
		db.seed(f, entities...)
		db.wantRows(`SELECT count(*) FROM memo WHERE length(body) = 1048576`, "20")
	})
}

func TestAUniqueValueIsFreedBeforeItIsTaken(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.seed(f, &ticket{Code: "a"}, &ticket{Code: "b"}, &ticket{Code: "c"}, &ticket{Code: "go"})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			all, err := repo.MustNew[ticket, int64](f).FindAll(ctx)
			must(t, err)
			must(t, m.Persist(ctx, &ticket{Code: "go"}))
			must(t, m.Persist(ctx, &ticket{Code: "a"}))
			all[0].Code, all[1].Code, all[2].Code = "b", "c", "d"
			must(t, m.Remove(ctx, all[3]))
		})
		db.wantRows(`SELECT code FROM ticket ORDER BY id`, "b", "c", "d", "go", "a")
	})
}

func TestNullableUniqueValuesAreSwappedThroughNull(t *testing.T) {
	type seat struct {
		ID       int64  `db:"id,pk"`
		Position *int   `db:"position,unique"`
		Label    string `db:"label"`
		Version  int    `db:"version,version"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[seat]{})
		db.seed(f, &seat{ID: 1, Position: new(1)}, &seat{ID: 2, Position: new(2)}, &seat{ID: 3, Position: new(3)}, &seat{ID: 4}, &seat{ID: 5})
		edit := func(change func(s []*seat)) {
			db.run(f, func(ctx context.Context, _ *pctx.Manager) {
				all, err := repo.MustNew[seat, int64](f).FindAll(ctx)
				must(t, err)
				change(all)
			})
		}
		edit(func(s []*seat) { s[0].Position, s[1].Position = s[1].Position, s[0].Position })
		edit(func(s []*seat) { *s[0].Position, *s[1].Position, *s[2].Position = 1, 3, 2 })
		edit(func(s []*seat) { s[3].Label, s[4].Label = "x", "y" })
		db.wantRows(`SELECT "position", label, version FROM seat ORDER BY id`, "1||3", "3||3", "2||2", "NULL|x|2", "NULL|y|2")
	})
}

func swapTicketCodes(db *testDB, f *pctx.Factory) error {
	db.seed(f, &ticket{Code: "a"}, &ticket{Code: "b"})
	return db.try(f, func(ctx context.Context, m *pctx.Manager) error {
		a, b := find[ticket](ctx, db.t, m, 1), find[ticket](ctx, db.t, m, 2)
		a.Code, b.Code = b.Code, a.Code
		return m.Persist(ctx, &memo{ID: 1})
	})
}

func TestASwapOfRequiredUniqueValuesIsWholeOrRefused(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		switch err := swapTicketCodes(db, f); {
		case err == nil:
			db.wantRows(`SELECT code FROM ticket ORDER BY id`, "b", "a")
		case errors.Is(err, pctx.ErrDuplicate) || errors.Is(err, pctx.ErrConstraint):
			db.wantRows(`SELECT code FROM ticket ORDER BY id`, "a", "b")
			db.wantRows(`SELECT id FROM memo`)
		default:
			t.Errorf("the swap failed with an untyped error: %v", err)
		}
	})
}

func TestASwapSucceedsUnderADeferredConstraint(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		if !db.is(onPostgres) {
			t.Skip("only PostgreSQL defers a unique constraint")
		}
		db.exec(`CREATE TABLE ticket (id BIGSERIAL PRIMARY KEY, code TEXT NOT NULL UNIQUE DEFERRABLE INITIALLY DEFERRED, version BIGINT NOT NULL)`)
		f := db.factory(pctx.Entity[ticket]{}, pctx.Entity[memo]{})
		must(t, swapTicketCodes(db, f))
		e := &ticket{Code: "a"}
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, e) }), pctx.ErrDuplicate)
		equal(t, "entity whose commit failed", *e, ticket{Code: "a"})
		db.wantRows(`SELECT code FROM ticket ORDER BY id`, "b", "a")
	})
}

func TestConstraintViolationsAreTypedAndKeepTheDriversError(t *testing.T) {
	type account struct {
		ID      int64   `db:"id,pk"`
		Email   string  `db:"email,unique"`
		Balance int64   `db:"balance"`
		Region  *string `db:"region"`
		Parent  *int64  `db:"parent"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE account (id BIGINT PRIMARY KEY, email VARCHAR(40) NOT NULL UNIQUE, balance BIGINT NOT NULL CHECK (balance >= 0),
			region VARCHAR(9) NOT NULL, parent BIGINT, FOREIGN KEY (parent) REFERENCES account (id))`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[account]{})
		eu := new("eu")
		db.seed(f, &account{ID: 1, Email: "private@example.com", Region: eu})
		for name, c := range map[string]struct {
			row  account
			want error
		}{
			"unique":      {account{ID: 2, Email: "private@example.com", Region: eu}, pctx.ErrDuplicate},
			"check":       {account{ID: 2, Email: "private", Balance: -1, Region: eu}, pctx.ErrConstraint},
			"not null":    {account{ID: 2, Email: "private"}, pctx.ErrConstraint},
			"foreign key": {account{ID: 2, Email: "private", Region: eu, Parent: new(int64(9))}, pctx.ErrConstraint},
		} {
			t.Run(name, func(t *testing.T) {
				err := db.try(f, func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &c.row) })
				wantErr(t, err, c.want, "account")
				violation, ok := errors.AsType[*pctx.ConstraintError](err)
				if !ok || !db.isDriverError(err) {
					t.Fatalf("%v hides the ConstraintError or the driver's error", err)
				}
				if name == "unique" {
					equal(t, "fields", violation.Fields, []string{"Email"})
				}
				if strings.Contains(err.Error(), "private") {
					t.Errorf("a field's value is in the error: %v", err)
				}
			})
		}
	})
}

func (db *testDB) isDriverError(err error) bool {
	switch {
	case db.is(onSQLite):
		return errors.As(err, new(*sqlite.Error))
	case db.is(onPostgres):
		return errors.As(err, new(*pgconn.PgError))
	default:
		return errors.As(err, new(*mysql.MySQLError))
	}
}
