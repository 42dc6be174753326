package integration

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// These tests use tables that CreateSchema did not make.

func TestColumnsOfOtherTypesThanOursWork(t *testing.T) {
	type legacy struct {
		ID     int64           `db:"id,pk"`
		Mood   string          `db:"mood"`
		Token  string          `db:"token"`
		Day    time.Time       `db:"day"`
		Moment time.Time       `db:"moment"`
		Price  decimal.Decimal `db:"price"`
		Ratio  float64         `db:"ratio"`
		Doc    []int           `db:"doc,json"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		if db.is(onPostgres) {
			db.exec(`CREATE TYPE mood AS ENUM ('sad', 'glad')`)
		}
		db.exec(`CREATE TABLE legacy (id INTEGER PRIMARY KEY, day DATE NOT NULL, price NUMERIC(10, 2) NOT NULL, ratio NUMERIC(5, 3) NOT NULL, doc TEXT, ` +
			db.pick(`mood TEXT NOT NULL, token TEXT NOT NULL, moment DATETIME NOT NULL)`,
				`mood mood NOT NULL, token uuid NOT NULL, moment timestamp NOT NULL)`,
				`mood ENUM('sad', 'glad') NOT NULL, token CHAR(36) NOT NULL, moment TIMESTAMP(6) NOT NULL)`))
		f := db.mapOnly(pctx.Config{}, pctx.Entity[legacy]{})
		row := func(id int64, n int) *legacy {
			day := time.Date(2024, 2, n, 0, 0, 0, 0, time.UTC)
			return &legacy{id, []string{"sad", "glad"}[n%2], fmt.Sprintf("00000000-0000-0000-0000-%012d", n), day,
				day.Add(time.Hour + time.Microsecond), decimal.New(int64(101*n), -2), float64(n) / 8, []int{n}}
		}
		db.seed(f, row(1, 1))
		db.seed(f, row(2, 1), row(3, 1))
		for n := 1; n <= 2; n++ {
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				for id := int64(1); id <= 3; id++ {
					e := find[legacy](ctx, t, m, id)
					equal(t, "row", fmt.Sprint(e), fmt.Sprint(row(id, n)))
					if *e = *row(id, n+1); id == 1 {
						must(t, m.Flush(ctx))
					}
				}
			})
		}
	})
}

func TestAValueTooBigForItsLiveColumnIsRefusedAndNotCut(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onSQLite, "SQLite's columns have no size")
		db.exec(`CREATE TABLE "member" (id INTEGER PRIMARY KEY, name VARCHAR(3) NOT NULL, age SMALLINT NOT NULL, version INTEGER NOT NULL)`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[member]{})
		db.seed(f, &member{ID: 1, Name: "ann", Age: 30}, &member{ID: 2, Name: "bob", Age: 40})
		for _, bad := range []member{{Name: "private"}, {Age: 1 << 16}} {
			for rows := int64(1); rows <= 2; rows++ {
				for _, insert := range []bool{true, false} {
					err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
						for id := int64(1); id <= rows; id++ {
							e := &member{ID: id + 2}
							if !insert {
								e = find[member](ctx, t, m, id)
							}
							e.Name, e.Age = bad.Name, bad.Age
							must(t, m.Persist(ctx, e))
						}
						return nil
					})
					wantErr(t, err, pctx.ErrInvalid, "member")
				}
			}
		}
		db.wantMembersUnchanged()
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, errors.Join(m.Persist(ctx, &member{ID: 3}), m.Flush(ctx)))
			wantErr(t, errOf(pctx.Find[member](ctx, m, int64(1<<32+1))), pctx.ErrNotFound)
			must(t, errOf(repo.MustNew[member, int64](f).FindAllByID(ctx, []int64{1<<32 + 1, 2})))
		})
	})
}

func TestAValueIsFreedBeforeOneThatTheDatabaseTakesAsEqual(t *testing.T) {
	type tag struct {
		ID   int64  `db:"id,pk"`
		Slug string `db:"slug,unique"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE tag (id BIGINT PRIMARY KEY, slug VARCHAR(20) ` + db.pick("COLLATE NOCASE", "", "COLLATE utf8mb4_general_ci") + ` NOT NULL)`)
		db.exec(`CREATE UNIQUE INDEX tag_slug ON tag (` + db.pick("slug", "lower(slug)", "slug") + `)`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[tag]{})
		db.seed(f, &tag{5, "Go"}, &tag{6, "Rust"})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, errors.Join(m.Persist(ctx, &tag{1, "go"}), m.Persist(ctx, &tag{2, "rust"}), m.Remove(ctx, find[tag](ctx, t, m, 5))))
			find[tag](ctx, t, m, 6).Slug = "zig"
		})
		db.wantRows(`SELECT slug FROM tag ORDER BY id`, "go", "rust", "zig")
	})
}

func TestAMigrationUnderARunningPoolIsSurvived(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.DB().SetMaxOpenConns(1)
		retry := pctx.RunOptions{Retry: pctx.Retry{Attempts: 2}}
		for _, migration := range []string{
			`SELECT 1`,
			`ALTER TABLE "member" ADD COLUMN added INTEGER`,
			db.pick(`ALTER TABLE "member" DROP COLUMN added`, `ALTER TABLE "member" ALTER name TYPE varchar(50)`, `ALTER TABLE "member" MODIFY name VARCHAR(50) NOT NULL`),
		} {
			db.exec(migration)
			must(t, f.RunWith(db.ctx, retry, editMember(f, 1, func(e *member) { e.Age++ })))
		}
		db.wantRows(`SELECT age FROM "member" WHERE id = 1`, "33")
	})
}

func TestAMissingTableIsAnErrorThatLeavesNoHalfCommit(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.exec(`DROP TABLE ticket`)
		err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			must(t, errors.Join(m.Persist(ctx, &memo{ID: 1}), m.Flush(ctx)))
			if _, err := pctx.Find[ticket](ctx, m, 1); err == nil || errors.Is(err, pctx.ErrNotFound) || !strings.Contains(err.Error(), "ticket") {
				t.Errorf("Find gave %v, want an error that names the table", err)
			}
			return nil
		})
		equal(t, "the row is committed", len(db.rows(`SELECT id FROM memo`)) == 1, err == nil)
	})
}

func TestAnAssignmentToAColumnThatIsNeverWrittenIsNotLostInSilence(t *testing.T) {
	type receipt struct {
		ID      int64     `db:"id,pk"`
		Number  int64     `db:"number,generated"`
		Created time.Time `db:"created,created"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE receipt (id BIGINT PRIMARY KEY, number BIGINT NOT NULL DEFAULT 7, created ` + db.pick("DATETIME", "timestamptz", "DATETIME(6)") + ` NOT NULL)`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[receipt]{})
		db.seed(f, &receipt{ID: 1})
		for _, edit := range []func(*receipt){
			func(e *receipt) { e.Number = 8 },
			func(e *receipt) { e.Created = e.Created.AddDate(-1, 0, 0) },
		} {
			var held *receipt
			err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
				held = find[receipt](ctx, t, m, 1)
				edit(held)
				return nil
			})
			if err != nil {
				wantErr(t, err, pctx.ErrUsage)
				continue
			}
			db.run(f, func(ctx context.Context, m *pctx.Manager) { equal(t, "row", find[receipt](ctx, t, m, 1), held) })
		}
	})
}

func TestForeignKeysThatTheMappingDoesNotKnowFollowTheOrderOfRegistration(t *testing.T) {
	type shelf struct {
		ID int64 `db:"id,pk"`
	}
	type book struct {
		ID      int64 `db:"id,pk"`
		ShelfID int64 `db:"shelf_id"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE shelf (id BIGINT PRIMARY KEY)`)
		db.exec(`CREATE TABLE book (id BIGINT PRIMARY KEY, shelf_id BIGINT NOT NULL, FOREIGN KEY (shelf_id) REFERENCES shelf (id))`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[shelf]{}, pctx.Entity[book]{})
		db.seed(f, &shelf{1}, &book{1, 1})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, errors.Join(m.Remove(ctx, find[book](ctx, t, m, 1)), m.Remove(ctx, find[shelf](ctx, t, m, 1))))
		})
		db.wantRows(`SELECT id FROM shelf`)
	})
}
