package integration

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type keyed[K comparable] struct {
	ID K   `db:"id,pk"`
	N  int `db:"n"`
}

// keysWork takes rows with these keys through insert, both kinds of look-up, update and delete.
func keysWork[K comparable](t *testing.T, keys ...K) {
	t.Run(fmt.Sprintf("%T", keys[0]), func(t *testing.T) {
		eachDatabase(t, func(t *testing.T, db *testDB) {
			f := db.factory(pctx.Entity[keyed[K]]{Table: "keyed"})
			rows := repo.MustNew[keyed[K], K](f)
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				wantErr(t, m.Persist(ctx, &keyed[K]{}), pctx.ErrNoID, "keyed")
				for i, key := range keys {
					must(t, m.Persist(ctx, &keyed[K]{ID: key, N: i}))
				}
			})
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				for i, key := range keys {
					e := find[keyed[K]](ctx, t, m, key)
					equal(t, "row", *e, keyed[K]{key, i})
					e.N += 100
				}
			})
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				found, err := rows.FindAllByID(ctx, keys)
				must(t, err)
				equal(t, "rows found", len(found), len(keys))
				for i, e := range found {
					equal(t, "updated row", *e, keyed[K]{keys[i], i + 100})
					must(t, m.Remove(ctx, e))
				}
			})
			db.wantRows(`SELECT n FROM keyed`)
		})
	})
}

func TestAssignedKeysOfEveryKindWork(t *testing.T) {
	type sku string
	keysWork[int64](t, 1, -1, math.MaxInt64, math.MinInt64, 1<<53+1, 1<<53)
	keysWork[int8](t, 1, math.MinInt8)
	keysWork[uint32](t, 1, math.MaxUint32)
	keysWork(t, "a", "A", "a ", "á", "01", "1", "1.0", "NULL", `'; -- "\`, "{a,b}", "😀", "😁", strings.Repeat("k", 190))
	keysWork[sku](t, "x-1", "x-2")
	keysWork(t, uuid.MustParse("00000000-0000-0000-0000-000000000001"), uuid.Max, uuid.MustParse("6ba7b810-9dad-11d1-80b4-00c04fd430c8"))
	keysWork(t, time.Date(2024, 2, 29, 1, 2, 3, 4000, time.UTC), time.Date(2024, 2, 29, 1, 2, 3, 5000, time.UTC))
}

func TestTheDatabaseMakesAKeyAtFlush(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			e := &ticket{Code: "a"}
			must(t, m.Persist(ctx, e))
			equal(t, "key before the flush", e.ID, 0)
			must(t, m.Flush(ctx))
			if e.ID == 0 || find[ticket](ctx, t, m, e.ID) != e {
				t.Errorf("the entity is not registered under its key %d", e.ID)
			}
			e.Code = "b"
		})
		db.wantRows(`SELECT code, version FROM ticket`, "b|2")
	})
}

func TestEachEntityGetsTheKeyOfItsOwnRow(t *testing.T) {
	type stamp struct {
		ID    int32  `db:"id,pk,auto"`
		Label string `db:"label"`
	}
	type bare struct {
		ID uint64 `db:"id,pk,auto"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var entities []any
		for i := range 300 {
			entities = append(entities, &stamp{Label: fmt.Sprint(i * 7 % 100)}, &bare{})
		}
		db.seed(db.factory(pctx.Entity[stamp]{}, pctx.Entity[bare]{}), entities...)
		unclaimed := map[string]bool{}
		for _, row := range append(db.rows(`SELECT id, label FROM stamp`), db.rows(`SELECT id FROM bare`)...) {
			unclaimed[row] = true
		}
		for _, e := range entities {
			switch e := e.(type) {
			case *stamp:
				delete(unclaimed, fmt.Sprint(e.ID, "|", e.Label))
			case *bare:
				delete(unclaimed, fmt.Sprint(e.ID))
			}
		}
		equal(t, "rows that no entity claims", len(unclaimed), 0)
		db.wantRows(`SELECT (SELECT count(*) FROM stamp), count(*) FROM bare`, "300|300")
	})
}

type (
	stepParent struct {
		ID   int64  `db:"id,pk,auto"`
		Name string `db:"name"`
	}
	stepChild struct {
		ID     int64                `db:"id,pk,auto"`
		Name   string               `db:"name"`
		Parent pctx.Ref[stepParent] `db:"parent_id,required"`
	}
)

func TestKeysNeedNotBeConsecutiveOrAscending(t *testing.T) {
	sequences := map[string]func(db *testDB) *testDB{
		"step of five": func(db *testDB) *testDB {
			db.skipOn(onSQLite, "SQLite has no step")
			if db.is(onMariaDB) {
				return db.reopen(withParameter(db.dsn, "auto_increment_increment=5"))
			}
			db.exec(`ALTER TABLE step_parent ALTER id SET INCREMENT 5`)
			return db
		},
		"unordered": func(db *testDB) *testDB {
			db.skipOn(onMariaDB, "MariaDB's keys always ascend")
			if db.is(onSQLite) { // past the largest key, SQLite draws them at random
				db.exec(`DROP TABLE step_parent`)
				db.exec(`CREATE TABLE step_parent (id INTEGER PRIMARY KEY, name TEXT NOT NULL)`)
				db.exec(`INSERT INTO step_parent VALUES (9223372036854775807, 'last')`)
				return db
			}
			db.exec(`ALTER TABLE step_parent ALTER id DROP IDENTITY, ALTER id SET DEFAULT (random() * 1e15)::bigint`)
			return db
		},
	}
	for name, prepare := range sequences {
		t.Run(name, func(t *testing.T) {
			eachDatabase(t, func(t *testing.T, db *testDB) {
				mappings := []pctx.Mapping{pctx.Entity[stepParent]{}, pctx.Entity[stepChild]{}}
				db.factory(mappings...)
				db = prepare(db)
				var parents []*stepParent
				var entities []any
				for i := range 20 {
					p := &stepParent{Name: fmt.Sprint(i)}
					parents = append(parents, p)
					entities = append(entities, p, &stepChild{Name: p.Name, Parent: pctx.RefTo(p)})
				}
				db.seed(db.mapOnly(pctx.Config{}, mappings...), entities...)
				for _, p := range parents {
					equal(t, "name in the entity's row", scalar[string](db, `SELECT name FROM step_parent WHERE id = ?`, p.ID), p.Name)
				}
				db.wantRows(`SELECT count(*) FROM step_child c JOIN step_parent p ON p.id = c.parent_id AND p.name = c.name`, "20")
			})
		})
	}
}

// withParameter adds name=value to a DSN.
func withParameter(dsn, parameter string) string {
	if strings.Contains(dsn, "?") {
		return dsn + "&" + parameter
	}
	return dsn + "?" + parameter
}

func TestAUUIDKeyIsMadeAtPersist(t *testing.T) {
	type token struct {
		ID uuid.UUID `db:"id,pk,uuid"`
	}
	type textToken struct {
		ID string `db:"id,pk,uuid"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[token]{}, pctx.Entity[textToken]{})
		a, b := &token{}, &textToken{}
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, m.Persist(ctx, a))
			must(t, m.Persist(ctx, b))
			equal(t, "UUID version", a.ID.Version(), 7)
			equal(t, "UUID version of the string", uuid.MustParse(b.ID).Version(), 7)
			if find[token](ctx, t, m, a.ID) != a || find[textToken](ctx, t, m, b.ID) != b {
				t.Error("the entities are not registered under their keys")
			}
			db.wantSent(counts{})
		})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			equal(t, "reloaded", find[token](ctx, t, m, a.ID), a)
			equal(t, "reloaded", find[textToken](ctx, t, m, b.ID), b)
			wantErr(t, errOf(pctx.Find[textToken](ctx, m, "not a UUID")), pctx.ErrNotFound)
		})
	})
}

func TestPersistRefusesAKeyThatTheDatabaseShouldMake(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		err := db.try(f, func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &ticket{ID: 9}) })
		if err == nil {
			t.Fatal("Persist took a generated key from its caller")
		}
		wantText(t, err.Error(), "ticket", "Merge")
		db.wantRows(`SELECT id FROM ticket`)
	})
}

func TestATakenKeyIsADuplicateAndNeverAnUpdate(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			must(t, m.Persist(ctx, &member{ID: 3}))
			return m.Persist(ctx, &member{ID: 1, Name: "usurper"})
		}), pctx.ErrDuplicate, "member")
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			must(t, m.Persist(ctx, &member{ID: 3}))
			return m.Persist(ctx, &member{ID: 3})
		}), pctx.ErrDuplicate, "member", "3")
		db.wantMembersUnchanged()
	})
}

func TestKeysAndVersionsAreTakenBackUnlessCommitted(t *testing.T) {
	type token struct {
		ID      uuid.UUID `db:"id,pk,uuid"`
		Version int       `db:"version,version"`
	}
	endings := map[string]func(ctx context.Context, t *testing.T, m *pctx.Manager){
		"Rollback": func(_ context.Context, t *testing.T, m *pctx.Manager) { must(t, m.Rollback()) },
		"Close":    func(_ context.Context, t *testing.T, m *pctx.Manager) { must(t, m.Close()) },
		"Clear and Rollback": func(_ context.Context, t *testing.T, m *pctx.Manager) {
			m.Clear()
			must(t, m.Rollback())
		},
		"failed Commit": func(ctx context.Context, t *testing.T, m *pctx.Manager) {
			must(t, m.Persist(ctx, &member{ID: 2}))
			wantErr(t, m.Commit(ctx), pctx.ErrDuplicate)
		},
		"cancelled Commit": func(ctx context.Context, t *testing.T, m *pctx.Manager) {
			ctx, cancel := context.WithCancel(ctx)
			cancel()
			wantErr(t, m.Commit(ctx), context.Canceled)
		},
	}
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			eachDatabase(t, func(t *testing.T, db *testDB) {
				f := db.factory(pctx.Entity[member]{}, pctx.Entity[ticket]{}, pctx.Entity[token]{})
				db.seed(f, &member{ID: 1}, &member{ID: 2})
				ctx, m := db.begin(f)
				old, auto, random, assigned := find[member](ctx, t, m, 1), &ticket{Code: "a"}, &token{}, &member{ID: 3}
				for _, e := range []any{auto, random, assigned} {
					must(t, m.Persist(ctx, e))
					old.Age++
					must(t, m.Flush(ctx))
				}
				equal(t, "version inside the transaction", old.Version, 4)
				end(ctx, t, m)
				equal(t, "updated entity", *old, member{ID: 1, Age: 3, Version: 1})
				equal(t, "entity with a generated key", *auto, ticket{Code: "a"})
				equal(t, "entity with a UUID", *random, token{})
				equal(t, "entity with an assigned key", *assigned, member{ID: 3})

				db.seed(f, auto, random, assigned)
				db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, errOf(pctx.Merge(ctx, m, old))) })
				db.wantRows(`SELECT id, age, version FROM "member" ORDER BY id`, "1|3|2", "2|0|1", "3|0|1")
			})
		})
	}
}

func TestARollbackKeepsWhatAnEarlierCommitHandedOut(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		e := &ticket{Code: "a"}
		must(t, m.Persist(ctx, e))
		must(t, m.Commit(ctx))
		must(t, m.Begin(pctx.TxOptions{}))
		e.Code = "b"
		must(t, m.Flush(ctx))
		must(t, m.Rollback())
		equal(t, "entity", *e, ticket{ID: scalar[int64](db, `SELECT id FROM ticket`), Code: "b", Version: 1})
	})
}

func TestTheKeyOfADeletedRowIsNotMadeAgain(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		first, second := &ticket{Code: "a"}, &ticket{Code: "b"}
		db.seed(f, first)
		db.exec(`DELETE FROM ticket`)
		db.seed(f, second)
		if first.ID == second.ID {
			t.Errorf("both rows got the key %d, so an edit of the first would land on the second", first.ID)
		}
	})
}

func TestKeyZeroMatchesOnlyKeyZero(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		members := repo.MustNew[member, int64](f)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, m.Persist(ctx, &ticket{Code: "has no key yet"}))
			wantErr(t, errOf(pctx.Find[ticket](ctx, m, 0)), pctx.ErrNotFound)
			wantErr(t, members.DeleteByID(ctx, 0), pctx.ErrNotFound)
		})
		db.wantMembersUnchanged()

		db.exec(`INSERT INTO "member" (id, name, age, version) VALUES (0, 'zero', 0, 1)`)
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[member](ctx, t, m, 0).Age = 1 })
		db.wantRows(`SELECT age FROM "member" WHERE id = 0`, "1")
		db.run(f, func(ctx context.Context, _ *pctx.Manager) { must(t, members.DeleteByID(ctx, 0)) })
		db.wantMembersUnchanged()
	})
}

func TestAKeyThatNoRowCanHaveIsNotFound(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[keyed[string]]{Table: "texts"}, pctx.Entity[keyed[int16]]{Table: "shorts"})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, m.Persist(ctx, &keyed[string]{ID: "a"}))
			must(t, m.Persist(ctx, &keyed[int16]{ID: 1}))
			must(t, m.Flush(ctx))
			for _, key := range []string{"", "a\x00", "a\xff", strings.Repeat("a", 5000)} {
				wantErr(t, errOf(pctx.Find[keyed[string]](ctx, m, key)), pctx.ErrNotFound)
			}
			wantErr(t, errOf(pctx.Find[keyed[int16]](ctx, m, 1<<16+1)), pctx.ErrNotFound)
		})
		db.wantRows(`SELECT id FROM texts`, "a")
	})
}

type (
	foldedCountry struct {
		Code   string                `db:"code,pk"`
		Name   string                `db:"name"`
		Cities pctx.Many[foldedCity] `db:"-" rel:"country"`
	}
	foldedCity struct {
		ID      int64                   `db:"id,pk"`
		Country pctx.Ref[foldedCountry] `db:"country"`
	}
)

func TestKeysThatTheDatabaseTakesAsEqualGiveOneInstance(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		if db.is(onPostgres) {
			db.exec(`CREATE EXTENSION citext`)
		}
		text := db.pick("TEXT COLLATE NOCASE", "citext", "VARCHAR(20) CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci")
		db.exec(`CREATE TABLE folded_country (code ` + text + ` PRIMARY KEY, name TEXT NOT NULL)`)
		db.exec(`CREATE TABLE folded_city (id BIGINT PRIMARY KEY, country ` + text + `)`)
		db.exec(`INSERT INTO folded_country VALUES ('Abc', '')`)
		db.exec(`INSERT INTO folded_city VALUES (1, 'Abc'), (2, 'abc'), (3, 'ABC')`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[foldedCountry]{}, pctx.Entity[foldedCity]{})
		countries := repo.MustNew[foldedCountry, string](f)

		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			country := find[foldedCountry](ctx, t, m, "abc")
			equal(t, "key", country.Code, "Abc")
			if find[foldedCountry](ctx, t, m, "ABC") != country || find[foldedCountry](ctx, t, m, "Abc") != country {
				t.Error("one row has two instances")
			}
			found, err := countries.FindAllByID(ctx, []string{"aBC"})
			must(t, err)
			equal(t, "FindAllByID", len(found), 1)
			cities, err := country.Cities.All(ctx)
			must(t, err)
			equal(t, "children", len(cities), 3)
			for _, city := range cities {
				if parent, err := city.Country.Get(ctx); parent != country {
					t.Errorf("city %d leads to %v, %v", city.ID, parent, err)
				}
			}
		})
		equal(t, "updates", db.sent.Counts().Update, 0)

		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, errOf(pctx.Merge(ctx, m, &foldedCountry{Code: "ABC", Name: "merged"})))
		})
		db.wantRows(`SELECT code, name FROM folded_country`, "Abc|merged")
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, countries.DeleteByID(ctx, "abc"))
			wantErr(t, errOf(pctx.Find[foldedCountry](ctx, m, "ABC")), pctx.ErrNotFound)
		})
	})
}
