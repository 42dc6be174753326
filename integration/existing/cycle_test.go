package existing

import (
	"slices"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
)

type Store struct {
	ID      int64           `db:"id,pk,auto"`
	Name    string          `db:"name"`
	Manager pctx.Ref[Clerk] `db:"manager_id,required,unique,cascade"`
}

type Clerk struct {
	ID    int64           `db:"id,pk,auto"`
	Name  string          `db:"name"`
	Store pctx.Ref[Store] `db:"store_id,required"`
}

// createStores makes the two tables, with these endings to their foreign keys. An ending of "absent" leaves that key out.
func (db *database) createStores(manager, store string) {
	db.Helper()
	for _, t := range []struct{ table, column, kind, target, ending string }{
		{"store", "manager_id", "UNIQUE", "clerk", manager}, {"clerk", "store_id", "", "store", store},
	} {
		key := " REFERENCES " + t.target + " (id) " + t.ending
		if t.ending == "absent" || db.kind != testserver.SQLite {
			key = ""
		}
		db.exec("CREATE TABLE " + t.table + " (id {id}, name text NOT NULL, " + t.column + " bigint NOT NULL " + t.kind + key + ")")
		if t.ending != "absent" && db.kind != testserver.SQLite {
			defer db.exec("ALTER TABLE " + t.table + " ADD FOREIGN KEY (" + t.column + ") REFERENCES " + t.target + " (id) " + t.ending)
		}
	}
	db.mapped(pctx.Entity[Store]{}, pctx.Entity[Clerk]{})
}

func openStore(u unit, name string) *Store {
	store := &Store{Name: name}
	store.Manager.Set(&Clerk{Name: name, Store: pctx.RefTo(store)})
	ok(u.m.Persist(u, store))
	return store
}

func TestTablesThatRequireEachOtherWorkWhereAConstraintIsDeferredOrAbsent(t *testing.T) {
	const deferred = "DEFERRABLE INITIALLY DEFERRED"
	for _, c := range []struct {
		name, manager, store string
		stores               []string // the stand-in for a unique reference allows only one in a flush
	}{
		{"both absent", "absent", "absent", []string{"a", "b"}},
		{"the clerk's absent", "", "absent", []string{"a", "b"}},
		{"the clerk's deferred", "", deferred, []string{"a", "b"}},
		{"the store's deferred", deferred, "NOT DEFERRABLE", []string{"a"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			eachDatabase(t, func(db *database) {
				if db.kind == testserver.MariaDB && (c.manager == deferred || c.store == deferred) {
					db.Skip("MariaDB cannot defer a constraint")
				}
				db.createStores(c.manager, c.store)
				var stores []*Store
				db.commit(func(u unit) {
					for _, name := range c.stores {
						stores = append(stores, openStore(u, name))
					}
				})
				db.want(db.rows("SELECT count(*) FROM clerk"),
					"SELECT count(*) FROM store s JOIN clerk c ON c.id = s.manager_id AND c.store_id = s.id AND c.name = s.name")
				db.commit(func(u unit) {
					for _, store := range stores {
						ok(all[Store](u).DeleteByID(u, store.ID))
					}
				})
				db.want("0 0", "SELECT count(*) FROM store UNION ALL SELECT count(*) FROM clerk")
			})
		})
	}
}

func TestCreateSchemaAndItsCuresKeepTablesThatRequireEachOtherUsable(t *testing.T) {
	eachDatabase(t, func(db *database) {
		db.createStores("", "absent")
		findings, err := db.factory.CheckSchema(db.Context())
		db.must(err)
		i := slices.IndexFunc(findings, func(f pctx.Finding) bool { return f.Kind == pctx.FindingForeignKey })
		if i < 0 || (findings[i].SQL == nil) != (db.kind == testserver.MariaDB) {
			db.Fatalf("the findings are %v", findings)
		}
		conn, err := db.pool.DB().Conn(db.Context())
		db.must(err)
		for _, statement := range findings[i].SQL {
			_, err := conn.ExecContext(db.Context(), statement)
			db.must(err)
		}
		db.must(conn.Close())
		db.commit(func(u unit) { openStore(u, "a") })
	})
	eachDatabase(t, func(db *database) {
		if db.kind == testserver.MariaDB {
			db.Skip("MariaDB cannot defer a constraint")
		}
		db.mapped(pctx.Entity[Store]{}, pctx.Entity[Clerk]{})
		db.must(db.factory.CreateSchema(db.Context()))
		db.commit(func(u unit) { openStore(u, "a") })
		db.must(db.factory.ValidateSchema(db.Context()))
	})
}

func TestACycleThatTheDatabaseChecksAtOnceIsRefusedWithItsCure(t *testing.T) {
	eachDatabase(t, func(db *database) {
		db.createStores("", "")
		db.refuses(pctx.ErrConstraint, "defer its foreign key", func(u unit) { openStore(u, "a") })
		if db.postgres() {
			return // its setting for this needs a superuser
		}
		off, on := "PRAGMA defer_foreign_keys = ON", "SELECT 1"
		if db.kind == testserver.MariaDB {
			off, on = "SET foreign_key_checks = 0", "SET foreign_key_checks = 1"
		}
		db.commit(func(u unit) {
			sql := got(u.m.SQL(u))
			got(sql.ExecContext(u, off))
			openStore(u, "a")
			ok(u.m.Flush(u))
			got(sql.ExecContext(u, on))
		})
		db.want("1", "SELECT count(*) FROM store s JOIN clerk c ON c.id = s.manager_id AND c.store_id = s.id")
	})
}
