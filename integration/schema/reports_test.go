package schema

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// These are ordinary uses of existing tables that have gone wrong in other data libraries.

func keysOf[T any](db *testDB, f *pctx.Factory, q repo.Query[T]) (keys []int64) {
	db.Helper()
	db.run(f, func(u unit) {
		all, err := q.All(u.ctx)
		db.must(err)
		for _, e := range all {
			keys = append(keys, repo.MustNew[T, int64](f).ID(e))
		}
	})
	return keys
}

// wordArray writes an array's text by itself, as the array types of lib/pq do. Its words need no quotes.
type wordArray []string

func (a wordArray) Value() (driver.Value, error) {
	if a == nil {
		return nil, nil
	}
	return "{" + strings.Join(a, ",") + "}", nil
}

func (a *wordArray) Scan(src any) error {
	if *a = nil; src != nil {
		*a = strings.Split(strings.Trim(fmt.Sprintf("%s", src), "{}"), ",")
	}
	return nil
}

func TestAValuerThatWritesAnArrayIsStoredEditedAndCompared(t *testing.T) {
	db := open(t, onPostgres)
	f := boxOn[wordArray](db, "text[]")
	db.wantFindings(f)
	var many []any
	for id := range int64(20) {
		many = append(many, &box[wordArray]{id + 1, wordArray{"mace", "sage"}})
	}
	db.must(db.store(f, many...))
	db.run(f, func(u unit) { find[box[wordArray]](u, 2).V[0] = "dill" })
	db.wantRows(`SELECT v[1], v[2] FROM box WHERE id < 3 ORDER BY id`, "mace|sage", "dill|sage")
	boxes, words := repo.MustNew[box[wordArray], int64](f), repo.Field(func(b *box[wordArray]) *wordArray { return &b.V })
	db.equal("overlap", keysOf(db, f, boxes.Where(repo.SQL[box[wordArray]]("v && ?", wordArray{"dill", "x"}))), []int64{2})
	db.equal("equal", keysOf(db, f, boxes.Where(words.Eq(wordArray{"dill", "sage"}))), []int64{2})
}

func TestAStringHoldsAnAddressOrATimeOfDay(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		db.skipOn(onSQLite, "SQLite has no such types")
		for column, text := range map[string]string{"TIME": "09:30:00", db.pick("", "inet", "INET6"): "2001:db8::7"} {
			f := boxOn[string](db, column+" NOT NULL")
			db.must(f.ValidateSchema(db.Context()))
			db.equal(column+" keeps it", roundTrips(db, f, 1, text), true)
		}
	})
}

func TestAnInfiniteTimeSurvivesAnEditOfAnotherField(t *testing.T) {
	type permit struct {
		ID     int64 `db:"id,pk"`
		Holder string
		Until  pgtype.Timestamptz `db:"until,required"`
	}
	db := open(t, onPostgres)
	f := db.created(pctx.Entity[permit]{})
	db.exec(`INSERT INTO permit VALUES (1, 'a', 'infinity')`)
	db.run(f, func(u unit) {
		p := find[permit](u, 1)
		db.equal("read", p.Until.InfinityModifier, pgtype.Infinity)
		p.Holder = "b"
		u.persist(&permit{2, "c", p.Until})
	})
	db.wantRows(`SELECT holder FROM permit WHERE until = 'infinity' ORDER BY id`, "b", "c")
}

func TestAGenericEntityNeedsOnlyATableName(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		f := db.created(pctx.Entity[box[string]]{Table: "letters"}, pctx.Entity[box[[]int]]{Table: "tallies"})
		db.equal("values are kept", roundTrips(db, f, 1, "a") && roundTrips(db, f, 1, []int{1, 2}), true)
		_, err := pctx.NewFactory(db.pool, pctx.Config{}, pctx.Entity[box[string]]{})
		db.wantErr(err, pctx.ErrUsage, "Entity.Table")
	})
}

func TestASoftlyDeletedRowsValueIsUsedAgainUnderAnIndexThatIsNotDeclared(t *testing.T) {
	type (
		untagged struct {
			ID        int64 `db:"id,pk,auto"`
			Alias     string
			DeletedAt *time.Time
		}
		tagged struct {
			ID        int64  `db:"id,pk,auto"`
			Alias     string `db:"alias,unique"`
			DeletedAt *time.Time
		}
	)
	eachDatabase(t, func(db *testDB) {
		db.skipOn(onMariaDB, "MariaDB has no partial index")
		db.exec(`CREATE TABLE mailbox (id {id}, alias TEXT NOT NULL, deleted_at {time})`,
			`CREATE UNIQUE INDEX mailbox_alias ON mailbox (alias) WHERE deleted_at IS NULL`, `INSERT INTO mailbox (alias) VALUES ('sales')`)
		f := db.mapped(pctx.Entity[untagged]{Table: "mailbox", Scopes: []pctx.Scope[untagged]{pctx.SoftDelete(func(m *untagged) **time.Time { return &m.DeletedAt })}})
		db.run(f, func(u unit) { db.must(u.Remove(u.ctx, find[untagged](u, 1))); u.persist(&untagged{Alias: "sales"}) })
		f = db.mapped(pctx.Entity[tagged]{Table: "mailbox", Scopes: []pctx.Scope[tagged]{pctx.SoftDelete(func(m *tagged) **time.Time { return &m.DeletedAt })}})
		db.must(f.ValidateSchema(db.Context()))
		db.run(f, func(u unit) { db.must(u.Remove(u.ctx, find[tagged](u, 2))); u.persist(&tagged{Alias: "sales"}) })
		db.wantRows(`SELECT id, deleted_at IS NULL FROM mailbox ORDER BY id`, "1|0", "2|0", "3|1")
	})
}

func TestUnitsThatFindOrCreateOneRowAtOnceAllGetIt(t *testing.T) {
	type label struct {
		ID   int64  `db:"id,pk,auto"`
		Text string `db:"text,unique,size=20"`
	}
	eachDatabase(t, func(db *testDB) {
		const units = 6
		f := db.created(pctx.Entity[label]{})
		labels := repo.MustNew[label, int64](f)
		urgent := labels.Where(repo.Field(func(l *label) *string { return &l.Text }).Eq("urgent"))
		var looked, done sync.WaitGroup
		looked.Add(units)
		errs := make([]error, 2*units)
		for i := range units {
			done.Go(func() {
				errs[i] = db.try(f, func(u unit) {
					_, err := urgent.One(u.ctx)
					looked.Done()
					if looked.Wait(); errors.Is(err, pctx.ErrNotFound) {
						err = u.Savepoint(u.ctx, func(ctx context.Context) error { return labels.Persist(ctx, &label{Text: "urgent"}) })
					}
					if errors.Is(err, pctx.ErrDuplicate) {
						_, err = urgent.One(u.ctx)
					}
					errs[units+i] = err
				})
			})
		}
		done.Wait()
		db.must(errors.Join(errs...))
		db.wantRows(`SELECT count(*) FROM label`, "1")
	})
}

func TestManyRowsMoveToAnotherPartitionAtOnce(t *testing.T) {
	type reading struct {
		ID   int64 `db:"id,pk,auto"`
		Year int32
	}
	db := open(t, onPostgres)
	db.exec(`CREATE TABLE reading (id bigserial, year int NOT NULL, PRIMARY KEY (id, year)) PARTITION BY LIST (year)`,
		`CREATE TABLE near PARTITION OF reading FOR VALUES IN (2030)`, `CREATE TABLE far PARTITION OF reading DEFAULT`)
	f, many := db.mapped(pctx.Entity[reading]{}), make([]any, 20)
	for i := range many {
		many[i] = &reading{Year: 2030}
	}
	db.wantFindings(f)
	db.must(db.store(f, many...))
	db.run(f, func(u unit) {
		for i := range many {
			find[reading](u, i+1).Year++
		}
	})
	db.wantRows(`SELECT count(*) FROM far`, "20")
}

func TestTenantsWithASchemaEachShareOneConnection(t *testing.T) {
	type schemaKey struct{}
	type deal struct {
		ID    int64 `db:"id,pk,auto"`
		Stage string
	}
	db := open(t, onPostgres)
	for _, name := range []string{"north", "south"} {
		db.exec(`CREATE SCHEMA `+name, `CREATE TABLE `+name+`.deal (id {id}, stage text NOT NULL)`)
	}
	db.exec(`ALTER SEQUENCE south.deal_id_seq RESTART 1001`)
	db.pool.DB().SetMaxOpenConns(1)
	f, err := pctx.NewFactory(db.pool, pctx.Config{OnBegin: func(ctx context.Context, tx pctx.SQL) error {
		_, err := tx.ExecContext(ctx, `SELECT set_config('search_path', $1, true)`, ctx.Value(schemaKey{}))
		return err
	}}, pctx.Entity[deal]{})
	db.must(err)
	deals := repo.MustNew[deal, int64](f)
	for _, total := range []int{1, 21} {
		for _, name := range []string{"north", "south"} {
			db.must(f.Run(context.WithValue(db.Context(), schemaKey{}, name), func(ctx context.Context) error {
				for range min(total, 20) {
					db.must(deals.Persist(ctx, &deal{Stage: "new"}))
				}
				all, err := deals.FindAll(ctx)
				db.equal("rows of "+name, len(all), total)
				return err
			}))
		}
	}
	db.wantRows(`SELECT min(id), max(id) FROM north.deal UNION ALL SELECT min(id), max(id) FROM south.deal`, "1|21", "1001|1021")
}

func TestANilFieldOnARequiredColumnWithADefaultIsValidAndTakesIt(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		boxOn[*string](db, "VARCHAR(9) NOT NULL DEFAULT 'main'")
		f := db.mapped(pctx.Entity[box[*string]]{Table: "box", DynamicInsert: true})
		db.wantFindings(f)
		usual, slow := &box[*string]{ID: 1}, &box[*string]{2, new("slow")}
		db.must(db.store(f, usual, slow))
		db.equal("values", []*string{usual.V, slow.V}, []*string{new("main"), new("slow")})
	})
}

var boxText = repo.Field(func(b *box[string]) *string { return &b.V })

func TestANativeEnumIsSearchedAsText(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		db.skipOn(onSQLite, "SQLite has no enums")
		if db.kind == onPostgres {
			db.exec(`CREATE TYPE level AS ENUM ('low', 'mid', 'high')`)
		}
		f := boxOn[string](db, db.pick("", "level", "ENUM('low', 'mid', 'high')")+" NOT NULL")
		db.wantFindings(f)
		db.exec(`INSERT INTO box VALUES (1, 'low'), (2, 'mid'), (3, 'high')`)
		boxes := repo.MustNew[box[string], int64](f)
		db.equal("In", keysOf(db, f, boxes.Where(boxText.In("low", "high"))), []int64{1, 3})
		db.equal("ContainsFold", keysOf(db, f, boxes.Where(repo.ContainsFold(boxText, "MI"))), []int64{2})
	})
}

func TestACitextColumnIgnoresCaseInEveryLookUp(t *testing.T) {
	db := open(t, onPostgres)
	db.exec(`CREATE EXTENSION IF NOT EXISTS citext`)
	f := boxOn[string](db, "citext NOT NULL")
	db.exec(`INSERT INTO box VALUES (1, 'Wren'), (2, 'alder'), (3, 'Birch')`)
	boxes := repo.MustNew[box[string], int64](f)
	db.equal("Eq", keysOf(db, f, boxes.Where(boxText.Eq("WREN"))), []int64{1})
	db.equal("In", keysOf(db, f, boxes.Where(boxText.In("WREN", "ALDER"))), []int64{1, 2})
	db.run(f, func(u unit) {
		cursor := ""
		for _, want := range []int64{2, 3, 1} {
			page, err := boxes.Query().OrderBy(boxText.Asc()).Seek(u.ctx, cursor, 1)
			db.must(err)
			db.equal("page", page.Items[0].ID, want)
			cursor = page.Next
		}
	})
}

func TestCountingAGroupedQueryGivesTheNumberOfGroups(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		f := boxOn[string](db, "VARCHAR(9) NOT NULL")
		db.exec(`INSERT INTO box VALUES (1, 'a'), (2, 'a'), (3, 'a'), (4, 'b'), (5, 'b'), (6, 'c')`)
		grouped := repo.MustNew[box[string], int64](f).Query().GroupBy(boxText)
		for want, q := range map[int64]repo.Query[box[string]]{3: grouped, 2: grouped.Having(repo.Count[box[string]]().Gt(1))} {
			db.run(f, func(u unit) {
				count, err := q.Count(u.ctx)
				db.must(err)
				db.equal("groups", count, want)
			})
		}
	})
}
