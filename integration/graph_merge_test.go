package integration

import (
	"context"
	"encoding/json"
	"errors"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// commitMerge merges an entity in a unit of work of its own.
func commitMerge[T any](db *testDB, f *pctx.Factory, e *T) (merged *T, err error) {
	err = db.try(f, func(ctx context.Context, m *pctx.Manager) (err error) {
		merged, err = pctx.Merge(ctx, m, e)
		return err
	})
	return merged, err
}

func TestMergeOfADetachedGraphInsertsUpdatesAndDeletes(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, pen := twoSales(db), &saleItem{ID: 1, Name: "pen"}
		db.seed(f, pen)
		s := detachedCopy(db, f, 1, saleLines)
		must(t, errOf(commitMerge(db, f, s)))
		db.wantSent(counts{Select: 2})

		lines, added := itemsOf(db.ctx, t, &s.Lines), &saleLine{Quantity: 5, Item: pctx.RefTo(pen)}
		s.Note, lines[1].Quantity, pen.Name = "edited", 4, "not cascaded to"
		s.Lines.Remove(lines[0])
		s.Lines.Add(added)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			merged, err := pctx.Merge(ctx, m, s)
			must(t, err)
			for _, line := range itemsOf(ctx, t, &merged.Lines) {
				wantTarget(ctx, t, &line.Sale, merged)
				equal(t, "a managed copy", m.Contains(line) && line != added && line != lines[1], true)
			}
			wantTarget(ctx, t, &itemsOf(ctx, t, &merged.Lines)[1].Item, find[saleItem](ctx, t, m, 1))
		})
		equal(t, "the argument's keys and version", []int64{added.ID, s.Version}, []int64{0, 1})
		db.wantRows(selectSales, "1|edited|2", "2|b|1")
		db.wantRows(selectSaleLines, "2|3", "1|4", "1|5")
		db.wantRows(`SELECT name FROM sale_item`, "pen")

		wantErr(t, errOf(commitMerge(db, f, s)), pctx.ErrStale)
		db.wantRows(selectSaleLines, "2|3", "1|4", "1|5")
	})
}

func TestMergeOfALargeGraphHasNoNPlusOne(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, s := salesFactory(db), newSale("a", make([]int, 100)...)
		db.seed(f, s)
		must(t, errOf(commitMerge(db, f, s)))
		db.wantSent(counts{Select: 2})
	})
}

func TestMergeNeverTakesUnloadedForEmpty(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		var decoded sale
		text, err := json.Marshal(detachedCopy[sale](db, f, 1))
		must(t, err)
		must(t, json.Unmarshal(text, &decoded))
		byValue := *detachedCopy[sale](db, f, 1)
		for _, s := range []*sale{detachedCopy[sale](db, f, 1), &decoded, &byValue, {ID: 1, Note: "a", Version: 1}} {
			must(t, errOf(commitMerge(db, f, s)))
			db.wantSent(counts{Select: 1})
		}

		s := detachedCopy[sale](db, f, 1)
		s.Lines.Add(&saleLine{Quantity: 4})
		s.Lines.Remove(detachedCopy[saleLine](db, f, 1))
		must(t, errOf(commitMerge(db, f, s)))
		db.wantRows(selectSaleLines, "1|2", "2|3", "1|4")
	})
}

func TestAGraphIsMergedFromJSON(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		for _, text := range []string{
			`{"id":1,"version":1,"lines":[{"id":2,"quantity":4},{"quantity":5}]}`,
			`{"id":2,"version":1,"lines":[]}`,
			`{"lines":[{"quantity":6}]}`,
		} {
			var s sale
			must(t, json.Unmarshal([]byte(text), &s))
			must(t, errOf(commitMerge(db, f, &s)))
		}
		db.wantRows(selectSaleLines, "1|4", "1|5", "3|6")
	})
}

func TestAChildMovedBetweenDetachedParentsSurvivesTheirMergeInEitherOrder(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		for i, want := range [][]string{{"1|2", "2|1", "3|2"}, {"1|2", "2|2", "3|2"}} {
			both := []*sale{detachedCopy(db, f, 1, saleLines), detachedCopy(db, f, 2, saleLines)}
			line := itemsOf(db.ctx, t, &both[0].Lines)[0]
			both[0].Lines.Remove(line)
			both[1].Lines.Add(line)
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				must(t, errOf(pctx.Merge(ctx, m, both[i])))
				must(t, errOf(pctx.Merge(ctx, m, both[1-i])))
			})
			db.wantRows(`SELECT id, sale_id FROM sale_line ORDER BY id`, want...)
		}
	})
}

func TestMergeOfAManyToManyChangesOnlyLinks(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoEssays(db)
		e := detachedCopy(db, f, 1, essayTopics)
		topics := itemsOf(db.ctx, t, &e.Topics)
		topics[1].Slug = "not cascaded to"
		e.Topics.Remove(topics[0])
		e.Topics.Add(detachedCopy[topic](db, f, 3))
		must(t, errOf(commitMerge(db, f, e)))
		db.wantRows(selectEssayTopics, "1|2", "1|3", "2|2")
		db.wantRows(`SELECT slug FROM topic ORDER BY id`, "go", "sql", "web")
	})
}

func TestMergeOfAnOldListLeavesChildrenThatItDoesNotOwn(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoClubs(db)
		red := detachedCopy(db, f, 1, clubAthletes)
		db.exec(`UPDATE athlete SET club_id = 1 WHERE id = 4`)
		db.exec(`UPDATE athlete SET club_id = 2 WHERE id = 2`)
		red.Athletes.Remove(itemsOf(db.ctx, t, &red.Athletes)[0])
		must(t, errOf(commitMerge(db, f, red)))
		db.wantRows(selectAthletes, "1|NULL", "2|2", "3|2", "4|1")
	})
}

type saleDTO struct {
	Note    *string       `json:"note"`
	Version *int64        `json:"version"`
	Lines   []saleLineDTO `json:"lines"`
}

type saleLineDTO struct {
	ID       int64  `json:"id"`
	ItemID   *int64 `json:"itemId"`
	Quantity int    `json:"quantity"`
}

func TestANestedListIsMatchedByKeyKeptIfAbsentAndClearedIfEmpty(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		db.seed(f, &saleItem{ID: 7})
		step := func(lines []saleLineDTO, version string, want ...string) {
			t.Helper()
			db.run(f, func(ctx context.Context, _ *pctx.Manager) {
				must(t, errOf(repo.MustNew[sale, int64](f).MergeDTO(ctx, 1, saleDTO{Lines: lines})))
			})
			db.wantRows(`SELECT id, item_id, quantity FROM sale_line WHERE sale_id = 1 ORDER BY id`, want...)
			db.wantRows(`SELECT version FROM sale WHERE id = 1`, version)
		}
		step(nil, "1", "1|NULL|1", "2|NULL|2")
		step([]saleLineDTO{{ID: 2, Quantity: 2}, {ID: 1, Quantity: 1}}, "1", "1|NULL|1", "2|NULL|2")
		step([]saleLineDTO{{ID: 2, Quantity: 0, ItemID: new(int64(7))}, {Quantity: 5}}, "2", "2|7|0", "4|NULL|5")
		step([]saleLineDTO{}, "3")
		db.wantRows(selectSaleLines, "2|3")
	})
}

func TestARefusedNestedListChangesNothing(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		for name, c := range map[string]struct {
			line    saleLineDTO
			pointer string
		}{
			"AnotherParentsKey": {saleLineDTO{ID: 3}, "/lines/2"},
			"AnUnknownKey":      {saleLineDTO{ID: 99}, "/lines/2"},
			"ARepeatedKey":      {saleLineDTO{ID: 1}, "/lines/2"},
			"AnInvalidChild":    {saleLineDTO{Quantity: -1}, "/lines/2/quantity"},
		} {
			t.Run(name, func(t *testing.T) {
				db := db.in(t)
				db.run(f, func(ctx context.Context, _ *pctx.Manager) {
					dto := saleDTO{Note: new("changed"), Lines: []saleLineDTO{{ID: 1, Quantity: 8}, {Quantity: 9}, c.line}}
					wantRefusedAt(t, errOf(repo.MustNew[sale, int64](f).MergeDTO(ctx, 1, dto)), c.pointer)
				})
				db.wantRows(selectSales, "1|a|1", "2|b|1")
				db.wantRows(selectSaleLines, "1|1", "1|2", "2|3")
			})
		}
	})
}

func wantRefusedAt(t *testing.T, err error, pointer string) {
	t.Helper()
	if invalid, ok := errors.AsType[*pctx.ValidationError](err); !ok || len(invalid.Fields) != 1 || invalid.Fields[0].Pointer != pointer {
		t.Errorf("error is %v, want one about %s", err, pointer)
	}
}

func TestAGraphIsCreatedFromADTOAndShownAsOne(t *testing.T) {
	type itemView struct{ Name string }
	type lineView struct {
		Quantity int
		Item     *itemView
	}
	type saleView struct{ Lines []lineView }
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		db.seed(f, &saleItem{ID: 7, Name: "pen"})
		sales := repo.MustNew[sale, int64](f)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			must(t, errOf(sales.PersistDTO(ctx, saleDTO{Lines: []saleLineDTO{{Quantity: 4, ItemID: new(int64(7))}}})))
			must(t, errOf(sales.PersistDTO(ctx, saleDTO{})))
			db.wantSent(counts{})
			wantRefusedAt(t, errOf(sales.PersistDTO(ctx, saleDTO{Lines: []saleLineDTO{{ID: 1}}})), "/lines/0")
		})
		db.sent.Reset()
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			var views []saleView
			for _, s := range everyRow[sale](ctx, t, f) {
				view, err := repo.ToDTO[saleView](ctx, s)
				must(t, err)
				dto, err := repo.ToDTO[saleDTO](ctx, s)
				must(t, err)
				must(t, errOf(sales.MergeDTO(ctx, s.ID, dto)))
				views = append(views, view)
			}
			equal(t, "views", views, []saleView{
				{[]lineView{{1, nil}, {2, nil}}}, {[]lineView{{3, nil}}}, {[]lineView{{4, &itemView{"pen"}}}}, {[]lineView{}},
			})
		})
		db.wantSent(counts{Select: 3})
		wantErr(t, errOf(repo.ToDTO[saleView](db.ctx, detachedCopy[sale](db, f, 1))), pctx.ErrDetached)
		wantErr(t, db.try(f, func(ctx context.Context, _ *pctx.Manager) error {
			return errOf(sales.PersistDTO(ctx, saleDTO{Lines: []saleLineDTO{{ItemID: new(int64(99))}}}))
		}), pctx.ErrConstraint)
	})
}

func TestAListOfKeysSetsAManyToMany(t *testing.T) {
	type essayDTO struct {
		TopicIDs []int64 `json:"topicIds"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoEssays(db)
		essays := repo.MustNew[essay, int64](f)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			e, err := essays.MergeDTO(ctx, 1, essayDTO{[]int64{2, 3}})
			must(t, err)
			dto, err := repo.ToDTO[essayDTO](ctx, e)
			must(t, err)
			equal(t, "keys", dto.TopicIDs, []int64{2, 3})
			wantRefusedAt(t, errOf(essays.MergeDTO(ctx, 2, essayDTO{[]int64{1, 99}})), "/topicIds/1")
		})
		db.wantRows(selectEssayTopics, "1|2", "1|3", "2|2")
	})
}

func TestADTOOfARingEndsWithAnError(t *testing.T) {
	type folderView struct {
		Name     string
		Children []folderView
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, root := db.factory(pctx.Entity[folder]{}), newFolder("root", newFolder("leaf"))
		db.seed(f, root)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			root := find[folder](ctx, t, m, root.ID)
			view, err := repo.ToDTO[folderView](ctx, root)
			must(t, err)
			equal(t, "tree", view, folderView{"root", []folderView{{"leaf", []folderView{}}}})
			root.Parent.Set(itemsOf(ctx, t, &root.Children)[0])
			wantErr(t, errOf(repo.ToDTO[folderView](ctx, root)), pctx.ErrUsage, "folder")
		})
	})
}
