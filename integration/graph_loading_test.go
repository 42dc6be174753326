package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// manySales stores sales of three lines each, every line with an item of its own.
func manySales(db *testDB, n int) *pctx.Factory {
	f := salesFactory(db)
	var all []any
	for i := range n {
		s := &sale{}
		for j := range 3 {
			item := &saleItem{ID: int64(3*i + j + 1), Name: "item"}
			s.Lines.Add(&saleLine{Quantity: int(item.ID), Item: pctx.RefTo(item)})
			all = append(all, item)
		}
		all = append(all, s)
	}
	db.seed(f, all...)
	return f
}

// walkSales visits each item by a plain nested loop, and returns how many there were.
func walkSales(ctx context.Context, t *testing.T, sales []*sale) (n int) {
	t.Helper()
	for _, s := range sales {
		for _, line := range itemsOf(ctx, t, &s.Lines) {
			wantTarget(ctx, t, &line.Sale, s)
			equal(t, "item", targetOf(ctx, t, &line.Item).ID, int64(line.Quantity))
			n++
		}
	}
	return n
}

func TestAPlainLoopOverAGraphHasNoNPlusOne(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := manySales(db, 50)
		sales := repo.MustNew[sale, int64](f)
		var ids []int64
		for id := range int64(50) {
			ids = append(ids, 50-id)
		}
		for name, load := range map[string]func(context.Context) ([]*sale, error){
			"FindAll":     sales.FindAll,
			"FindAllByID": func(ctx context.Context) ([]*sale, error) { return sales.FindAllByID(ctx, ids) },
			"Raw":         func(ctx context.Context) ([]*sale, error) { return sales.Raw(ctx, "SELECT * FROM sale") },
			"ReadOnly":    sales.Query().ReadOnly().All,
		} {
			t.Run(name, func(t *testing.T) {
				db := db.in(t)
				db.run(f, func(ctx context.Context, _ *pctx.Manager) {
					all, err := load(ctx)
					must(t, err)
					equal(t, "items", walkSales(ctx, t, all)+walkSales(ctx, t, all), 300)
				})
				db.wantSent(counts{Select: 3})
			})
		}

		t.Run("EntitiesThatWereAlreadyManaged", func(t *testing.T) {
			db := db.in(t)
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				for _, id := range ids {
					find[sale](ctx, t, m, id)
				}
				db.sent.Reset()
				equal(t, "items", walkSales(ctx, t, everyRow[sale](ctx, t, f)), 150)
			})
			db.wantSent(counts{Select: 3})
		})

		t.Run("InBoundedChunks", func(t *testing.T) {
			db := db.in(t)
			f := db.mapOnly(pctx.Config{BatchSize: 20}, pctx.Entity[sale]{}, pctx.Entity[saleLine]{}, pctx.Entity[saleItem]{})
			db.run(f, func(ctx context.Context, _ *pctx.Manager) {
				all, loaded := everyRow[sale](ctx, t, f), 0
				itemsOf(ctx, t, &all[0].Lines)
				for _, s := range all {
					if s.Lines.Loaded() {
						loaded++
					}
				}
				equal(t, "collections loaded by the first use", loaded, 20)
				equal(t, "items", walkSales(ctx, t, all), 150)
			})
			db.wantSent(counts{Select: 1 + 3 + 3 + 3 + 2}) // the sales, their lines, and the items of 60, 60 and 30 lines
		})
	})
}

func TestALimitCountsParentsAndTheirCollectionsAreWhole(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, read := manySales(db, 100), &rowsRead{}
		must(t, f.Run(pctx.WithObserver(db.ctx, read), func(ctx context.Context) error {
			page, err := repo.MustNew[sale, int64](f).Query().Preload(saleLines).Page(ctx, 2, 20)
			must(t, err)
			equal(t, "parents and total", []int64{int64(len(page.Items)), page.Total}, []int64{20, 100})
			for _, s := range page.Items {
				equal(t, "lines", len(itemsOf(ctx, t, &s.Lines)), 3)
			}
			return nil
		}))
		db.wantSent(counts{Select: 3})
		equal(t, "rows read", read.n, 20+60+1)
	})
}

type rowsRead struct{ n int64 }

func (r *rowsRead) Observe(_ context.Context, e pctx.Event) {
	if e.Kind == pctx.EventStatement {
		r.n += e.Rows
	}
}

func TestAPreloadedGraphIsUsableOnceDetached(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := manySales(db, 5)
		var all []*sale
		must(t, f.Run(db.ctx, func(ctx context.Context) (err error) {
			all, err = repo.MustNew[sale, int64](f).Query().Preload(saleLines.With(saleLineItem)).All(ctx)
			return err
		}))
		db.wantSent(counts{Select: 3})
		equal(t, "items", walkSales(db.ctx, t, all), 15)
		db.wantSent(counts{})
	})
}

func TestALateLoadIsATypedErrorAndNeverEmpty(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoClubs(db)
		for name, end := range map[string]func(m *pctx.Manager, entities ...any){
			"Detach":   func(m *pctx.Manager, entities ...any) { m.Detach(entities[0]); m.Detach(entities[1]) },
			"Clear":    func(m *pctx.Manager, _ ...any) { m.Clear() },
			"Rollback": func(m *pctx.Manager, _ ...any) { must(t, m.Rollback()) },
			"Close":    func(m *pctx.Manager, _ ...any) { must(t, m.Close()) },
		} {
			ctx, m := db.begin(f)
			red, cat := find[club](ctx, t, m, 1), find[athlete](ctx, t, m, 3)
			end(m, red, cat)
			red.Athletes.Add(&athlete{ID: 9})
			wantErr(t, errOf(red.Athletes.All(ctx)), pctx.ErrDetached, "Athletes", "club 1")
			wantErr(t, errOf(cat.Club.Get(ctx)), pctx.ErrDetached, "Club", "athlete 3")
			if name == "Close" {
				wantErr(t, errOf(cat.Club.Get(ctx)), pctx.ErrClosed)
			}
			equal(t, "key", cat.Club.Key(), any(int64(2)))
			db.wantSent(counts{Select: 2})
		}
	})
}

func TestALoadThatFailedCanBeRepeatedAfterTheCommit(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoClubs(db)
		ctx, m := db.begin(f)
		clubs := everyRow[club](ctx, t, f)
		must(t, m.Commit(ctx))
		cancelled, cancel := context.WithCancel(ctx)
		cancel()
		wantErr(t, errOf(clubs[0].Athletes.All(cancelled)), context.Canceled)
		equal(t, "athletes", []int{len(itemsOf(ctx, t, &clubs[0].Athletes)), len(itemsOf(ctx, t, &clubs[1].Athletes))}, []int{2, 1})
	})
}

func TestEagerAssociationsLoadWithTheirOwnersEvenInACycle(t *testing.T) {
	type station struct {
		ID       int64              `db:"id,pk"`
		Next     pctx.Ref[station]  `db:"next_id,eager"`
		Previous pctx.Many[station] `db:"-" rel:"next_id,eager"`
	}
	type train struct {
		ID int64             `db:"id,pk"`
		At pctx.Ref[station] `db:"at_id,eager"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[station]{}, pctx.Entity[train]{})
		var all []any
		for i := range int64(10) {
			a, b := &station{ID: 2*i + 1}, &station{ID: 2*i + 2}
			a.Next.Set(b)
			b.Next.Set(a)
			all = append(all, a, b, &train{ID: i + 1, At: pctx.RefTo(a)})
		}
		db.seed(f, all...)
		var trains []*train
		db.run(f, func(ctx context.Context, _ *pctx.Manager) { trains = everyRow[train](ctx, t, f) })
		db.wantSent(counts{Select: 5}) // the trains, their stations, the next ones, and the collections of each
		for _, train := range append(trains, detachedCopy[train](db, f, 1)) {
			a := targetOf(db.ctx, t, &train.At)
			b := targetOf(db.ctx, t, &a.Next)
			wantTarget(db.ctx, t, &b.Next, a)
			wantItems(db.ctx, t, &b.Previous, a)
		}
	})
}

func TestAKeyInAnotherCaseLeadsToOneParentWithAllItsChildren(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onPostgres, "its default collations tell case apart")
		text := db.pick("TEXT COLLATE NOCASE", "", "VARCHAR(10) COLLATE utf8mb4_general_ci")
		db.exec(`CREATE TABLE region (code ` + text + ` NOT NULL PRIMARY KEY)`)
		db.exec(`CREATE TABLE town (id BIGINT PRIMARY KEY, region_code ` + text + `, FOREIGN KEY (region_code) REFERENCES region (code))`)
		db.exec(`INSERT INTO region VALUES ('Abc'), ('Xyz')`)
		db.exec(`INSERT INTO town VALUES (1, 'Abc'), (2, 'abc'), (3, 'ABC'), (4, 'xyz')`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[region]{}, pctx.Entity[town]{})
		for _, batched := range []bool{false, true} {
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				abc := find[region](ctx, t, m, "abc")
				if again := find[region](ctx, t, m, "ABC"); again != abc || abc.Code != "Abc" {
					t.Fatalf("found %q and %q, want one instance of Abc", abc.Code, again.Code)
				}
				if batched {
					must(t, errOf(repo.MustNew[region, string](f).FindAll(ctx)))
				}
				equal(t, "towns", len(itemsOf(ctx, t, &abc.Towns)), 3)
				towns := everyRow[town](ctx, t, f)
				wantItems(ctx, t, &abc.Towns, towns[:3]...)
				wantTarget(ctx, t, &towns[1].Region, abc)
				wantTarget(ctx, t, &towns[3].Region, find[region](ctx, t, m, "Xyz"))
			})
			equal(t, "UPDATEs", db.sent.Counts().Update, 0)
		}
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, m.Remove(ctx, find[region](ctx, t, m, "abc"))) })
		db.wantRows(`SELECT id FROM town`, "4")
	})
}

type region struct {
	Code  string          `db:"code,pk"`
	Towns pctx.Many[town] `db:"-" rel:"region_code,cascade"`
}

type town struct {
	ID     int64            `db:"id,pk"`
	Region pctx.Ref[region] `db:"region_code"`
}

func wantGraphJSON(t *testing.T, v any, want string) {
	t.Helper()
	got, err := json.Marshal(v)
	must(t, err)
	equal(t, "JSON", string(got), want)
}

func TestJSONRunsNoSQLAndTellsUnloadedFromEmpty(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoClubs(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			blue, cat := find[club](ctx, t, m, 2), find[athlete](ctx, t, m, 3)
			wantGraphJSON(t, blue, `{"id":2,"name":"blue","athletes":null}`)
			wantGraphJSON(t, *cat, `{"id":3,"name":"cat","club":2}`)
			equal(t, "printed", fmt.Sprint(*blue), "{2 blue 1 [not loaded]}")
			db.wantSent(counts{Select: 2})
			itemsOf(ctx, t, &blue.Athletes)
			wantGraphJSON(t, blue, `{"id":2,"name":"blue","athletes":[{"id":3,"name":"cat","club":2}]}`)
			blue.Athletes.Remove(cat)
			wantGraphJSON(t, blue, `{"id":2,"name":"blue","athletes":[]}`)
			wantGraphJSON(t, cat, `{"id":3,"name":"cat","club":null}`)
		})
	})
}

func TestJSONOfACycleEnds(t *testing.T) {
	first, golang := &essay{ID: 1}, &topic{ID: 7}
	first.Topics.Add(golang)
	golang.Essays.Add(first)
	wantGraphJSON(t, first, `{"id":1,"title":"","topics":[7]}`)

	type ring struct {
		ID      int64 `db:"id,pk"`
		Next    pctx.Ref[ring]
		Members pctx.Many[ring] `db:"-" rel:"next_id"`
	}
	r := &ring{ID: 1}
	r.Next.Set(r)
	r.Members.Add(r)
	wantGraphJSON(t, r, `{"ID":1,"Next":1,"Members":[1]}`)
	if printed := fmt.Sprintf("%+v", r); strings.Count(printed, "ID") != 1 {
		t.Errorf("printed as %s", printed)
	}
}

func TestPlainSQLXReadsAndWritesAReferenceAsItsKey(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoClubs(db)
		var all []athlete
		must(t, db.DB().SelectContext(db.ctx, &all, `SELECT * FROM athlete ORDER BY id`))
		equal(t, "keys", []any{all[0].Club.Key(), all[3].Club.Key()}, []any{int64(1), nil})
		wantErr(t, errOf(all[0].Club.Get(db.ctx)), pctx.ErrDetached)
		db.run(f, func(ctx context.Context, m *pctx.Manager) { wantTarget(ctx, t, &all[0].Club, find[club](ctx, t, m, 1)) })

		var clubs []club
		must(t, db.DB().SelectContext(db.ctx, &clubs, `SELECT * FROM club ORDER BY id`))
		must(t, errOf(db.DB().NamedExecContext(db.ctx, `INSERT INTO athlete (id, name, club_id) VALUES (:id, :name, :club_id)`,
			[]athlete{{ID: 5, Club: pctx.RefTo(&clubs[1])}, {ID: 6, Club: all[0].Club}, {ID: 7}})))
		db.wantRows(`SELECT club_id FROM athlete WHERE id > 4 ORDER BY id`, "2", "1", "NULL")
	})
}
