package integration

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestPersistCascadesAtOnceAndAgainAtTheFlush(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(salesFactory(db), func(ctx context.Context, m *pctx.Manager) {
			s := newSale("a", 1)
			must(t, m.Persist(ctx, s))
			equal(t, "the line is managed", m.Contains(itemsOf(ctx, t, &s.Lines)[0]), true)
			s.Lines.Add(&saleLine{Quantity: 2})
			db.wantSent(counts{})
			must(t, m.Flush(ctx))
			s.Lines.Add(&saleLine{Quantity: 3})
		})
		db.wantRows(selectSaleLines, "1|1", "1|2", "1|3")
	})
}

func TestAnInvalidChildFailsTheWholeGraph(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		err := db.try(salesFactory(db), func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, newSale("a", 1, -1)) })
		wantErr(t, err, pctx.ErrInvalid, "Quantity")
		db.wantSent(counts{})
	})
}

func TestAGraphThatWasRolledBackCanBePersistedAgain(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, s := salesFactory(db), newSale("a", 1, 2)
		ctx, m := db.begin(f)
		must(t, m.Persist(ctx, s))
		must(t, m.Flush(ctx))
		must(t, m.Rollback())
		line := itemsOf(ctx, t, &s.Lines)[0]
		equal(t, "keys", []any{s.ID, line.ID, line.Sale.Key()}, []any{int64(0), int64(0), nil})
		db.seed(f, newSale("takes the first key where that is made again"))
		db.seed(f, s)
		db.wantRows(`SELECT note, quantity FROM sale_line JOIN sale ON sale.id = sale_id ORDER BY quantity`, "a|1", "a|2")
	})
}

func TestRemoveCascadesToChildrenThatWereNotLoaded(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for _, s := range everyRow[sale](ctx, t, f) {
				s.Lines.Add(&saleLine{Quantity: 9})
				must(t, m.Remove(ctx, s))
			}
			wantErr(t, errOf(pctx.Find[saleLine](ctx, m, 1)), pctx.ErrNotFound)
		})
		wantSelects(db, 2)
		db.wantRows(selectSales)
	})
}

func TestRemoveWithoutACascadeLeavesChildrenOrFails(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoClubs(db)
		for _, load := range []bool{false, true} {
			wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
				red := find[club](ctx, t, m, 1)
				if load {
					itemsOf(ctx, t, &red.Athletes)
				}
				return m.Remove(ctx, red)
			}), pctx.ErrConstraint, "club 1")
		}
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			red := find[club](ctx, t, m, 1)
			red.Athletes.Replace()
			must(t, m.Remove(ctx, red))
		})
		db.wantRows(selectAthletes, "1|NULL", "2|NULL", "3|2", "4|NULL")
	})
}

func TestARemovedChildLeavesItsCollectionAndStaysRemoved(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(twoSales(db), func(ctx context.Context, m *pctx.Manager) {
			s := find[sale](ctx, t, m, 1)
			lines := itemsOf(ctx, t, &s.Lines)
			must(t, m.Remove(ctx, lines[0]))
			wantItems(ctx, t, &s.Lines, lines[1])
			must(t, m.Flush(ctx))
			must(t, m.Persist(ctx, s))
			wantItems(ctx, t, &s.Lines, lines[1])
		})
		db.wantRows(selectSaleLines, "1|2", "2|3")
	})
}

func TestBringingBackAParentLeavesAChildThatWasRemovedBefore(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(twoSales(db), func(ctx context.Context, m *pctx.Manager) {
			s := find[sale](ctx, t, m, 1)
			must(t, m.Remove(ctx, find[saleLine](ctx, t, m, 1)))
			must(t, m.Remove(ctx, s))
			must(t, m.Persist(ctx, s))
		})
		db.wantRows(selectSaleLines, "1|2", "2|3")
	})
}

func TestDetachAndRefreshFollowOnlyCascades(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		db.seed(f, &saleItem{ID: 1, Name: "pen"})
		db.exec(`UPDATE sale_line SET item_id = 1`)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			a, b := find[sale](ctx, t, m, 1), find[sale](ctx, t, m, 2)
			lines, third := itemsOf(ctx, t, &a.Lines), itemsOf(ctx, t, &b.Lines)[0]
			pen := targetOf(ctx, t, &third.Item)
			wantTarget(ctx, t, &lines[0].Item, pen)
			pen.Name, lines[0].Quantity, third.Quantity = "ink", 10, 30
			a.Lines.Remove(lines[1])
			a.Lines.Add(&saleLine{Quantity: 40})
			b.Lines.Add(&saleLine{Quantity: 50})

			must(t, m.Refresh(ctx, a))
			wantItems(ctx, t, &a.Lines, lines...)
			equal(t, "refreshed quantity", lines[0].Quantity, 1)
			m.Detach(b)
			equal(t, "states", []pctx.State{m.State(third), m.State(pen)}, []pctx.State{pctx.Detached, pctx.Managed})
		})
		db.wantRows(selectSaleLines, "1|1", "1|2", "2|3")
		db.wantRows(selectSales, "1|a|1", "2|b|1")
		db.wantRows(`SELECT name FROM sale_item`, "ink")
	})
}

func TestEachCascadeFollowsAReference(t *testing.T) {
	type address struct {
		ID   int64  `db:"id,pk,auto"`
		City string `db:"city"`
	}
	type depot struct {
		ID      int64             `db:"id,pk"`
		Address pctx.Ref[address] `db:"address_id,required,cascade"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, d := db.factory(pctx.Entity[depot]{}, pctx.Entity[address]{}), &depot{ID: 1, Address: pctx.RefTo(&address{City: "Oslo"})}
		db.seed(f, d)
		targetOf(db.ctx, t, &d.Address).City = "Rome"
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, errOf(pctx.Merge(ctx, m, d))) })
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			d := find[depot](ctx, t, m, 1)
			a := targetOf(ctx, t, &d.Address)
			a.City = "refreshed away"
			must(t, m.Refresh(ctx, d))
			equal(t, "city", a.City, "Rome")
			a.City = "detached away"
			m.Detach(d)
		})
		db.wantRows(`SELECT city FROM address JOIN depot ON address_id = address.id`, "Rome")
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, m.Remove(ctx, find[depot](ctx, t, m, 1))) })
		db.wantRows(`SELECT city FROM address`)
	})
}

func TestAnOrphanIsDeletedAndAStrangerIsNot(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		oldCopy, strangersCopy := detachedCopy[saleLine](db, f, 2), detachedCopy[saleLine](db, f, 3)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			s, fleeting := find[sale](ctx, t, m, 1), &saleLine{Quantity: 9}
			s.Lines.Add(fleeting)
			s.Lines.Remove(find[saleLine](ctx, t, m, 1), find[saleLine](ctx, t, m, 3), fleeting)
		})
		db.wantSent(counts{Select: 3, Update: 1, Delete: 1})
		db.wantRows(selectSaleLines, "1|2", "2|3")
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[sale](ctx, t, m, 1).Lines.Remove(oldCopy, strangersCopy)
		})
		db.wantRows(selectSaleLines, "2|3")
	})
}

func TestAMovedChildIsNeverDeletedAsAnOrphan(t *testing.T) {
	type move struct {
		ctx      context.Context
		m        *pctx.Manager
		from, to *sale
		line     *saleLine
	}
	leaves := map[string]func(move) error{
		"Nothing": func(move) error { return nil },
		"Remove":  func(v move) error { v.from.Lines.Remove(v.line); return nil },
		"Replace": func(v move) error { v.from.Lines.Replace(); return nil },
		"RemoveOfTheParent": func(v move) error {
			v.from.Lines.Remove(v.line)
			return v.m.Remove(v.ctx, v.from)
		},
	}
	joins := map[string]func(move) error{
		"Add":     func(v move) error { v.to.Lines.Add(v.line); return nil },
		"Replace": func(v move) error { v.to.Lines.Replace(v.line); return nil },
		"Set":     func(v move) error { v.line.Sale.Set(v.to); return nil },
		"SetKey":  func(v move) error { return v.line.Sale.SetKey(v.to.ID) },
		"Assign":  func(v move) error { v.line.Sale = pctx.RefTo(v.to); return nil },
	}
	load := func(v move) error { return errOf(v.from.Lines.All(v.ctx)) }
	cases := map[string][]func(move) error{}
	for leaveName, leave := range leaves {
		for joinName, join := range joins {
			for name, steps := range map[string][]func(move) error{
				leaveName + "Then" + joinName: {leave, join}, joinName + "Before" + leaveName: {join, leave},
			} {
				for at := range 3 {
					cases[fmt.Sprint(name, "/LoadAt", at)] = slices.Insert(slices.Clone(steps), at, load)
				}
				cases[name+"/Unloaded"] = steps
			}
		}
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		for name, steps := range cases {
			ctx, m := db.begin(f)
			v := move{ctx, m, find[sale](ctx, t, m, 2), find[sale](ctx, t, m, 1), find[saleLine](ctx, t, m, 3)}
			for _, step := range steps {
				must(t, step(v))
			}
			if err := m.Flush(ctx); err != nil {
				t.Errorf("%s: %v", name, err)
			} else if err := m.Refresh(ctx, v.line); err != nil || v.line.Sale.Key() != int64(1) {
				t.Errorf("%s: the line is in sale %v (%v), want 1", name, v.line.Sale, err)
			}
			must(t, m.Close())
		}
	})
}

func TestAChildMovesToANewParentAndBackToItsOwn(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(twoSales(db), func(ctx context.Context, m *pctx.Manager) {
			a, fresh := find[sale](ctx, t, m, 1), newSale("c")
			lines := itemsOf(ctx, t, &a.Lines)
			fresh.Lines.Add(lines[0])
			a.Lines.Remove(lines...)
			a.Lines.Add(lines[1])
			must(t, m.Persist(ctx, fresh))
		})
		db.wantRows(`SELECT id, sale_id FROM sale_line ORDER BY id`, "1|3", "2|1", "3|2")
	})
}

func TestANewChildMovedByItsReferenceIsStillInserted(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(twoSales(db), func(ctx context.Context, m *pctx.Manager) {
			line := &saleLine{Quantity: 4}
			find[sale](ctx, t, m, 1).Lines.Add(line)
			line.Sale.Set(find[sale](ctx, t, m, 2))
		})
		db.wantRows(selectSaleLines, "1|1", "1|2", "2|3", "2|4")
	})
}

func TestAChangeOfMembersRaisesOnlyAnOwnersVersion(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		versions := func(want string, edit func(ctx context.Context, m *pctx.Manager)) {
			t.Helper()
			db.run(f, edit)
			db.wantRows(`SELECT a.version, b.version FROM sale a, sale b WHERE a.id = 1 AND b.id = 2`, want)
		}
		versions("1|1", func(ctx context.Context, m *pctx.Manager) { find[saleLine](ctx, t, m, 1).Quantity++ })
		versions("1|1", func(ctx context.Context, m *pctx.Manager) {
			lines := &find[sale](ctx, t, m, 1).Lines
			lines.Replace(itemsOf(ctx, t, lines)...)
		})
		versions("2|1", func(ctx context.Context, m *pctx.Manager) {
			s := find[sale](ctx, t, m, 1)
			s.Note = "one update for both"
			s.Lines.Add(&saleLine{}, &saleLine{})
		})
		versions("3|2", func(ctx context.Context, m *pctx.Manager) { must(t, find[saleLine](ctx, t, m, 1).Sale.SetKey(2)) })
		versions("3|3", func(ctx context.Context, _ *pctx.Manager) {
			must(t, repo.MustNew[saleLine, int64](f).DeleteByID(ctx, 3))
		})

		db.run(twoClubs(db), func(ctx context.Context, m *pctx.Manager) {
			find[club](ctx, t, m, 1).Athletes.Add(find[athlete](ctx, t, m, 4))
		})
		db.wantRows(`SELECT version FROM club`, "1", "1")
		db.run(twoEssays(db), func(ctx context.Context, m *pctx.Manager) {
			find[essay](ctx, t, m, 2).Topics.Add(find[topic](ctx, t, m, 1))
		})
		db.wantRows(`SELECT version FROM essay ORDER BY id`, "1", "2")
	})
}

func TestTwoUnitsCannotBothChangeAnOwnedCollection(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		ctx, m := db.begin(f)
		find[sale](ctx, t, m, 2).Lines.Add(&saleLine{Quantity: 5})
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[sale](ctx, t, m, 2).Lines.Add(&saleLine{Quantity: 4}) })
		wantErr(t, m.Commit(ctx), pctx.ErrStale, "sale 2")
		db.wantRows(selectSaleLines, "1|1", "1|2", "2|3", "2|4")
	})
}

func TestAChildPointedBackByKeyAfterReplaceIsKept(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(twoSales(db), func(ctx context.Context, m *pctx.Manager) {
			find[sale](ctx, t, m, 1).Lines.Replace()
			must(t, find[saleLine](ctx, t, m, 2).Sale.SetKey(1))
		})
		db.wantRows(selectSaleLines, "1|2", "2|3")
	})
}
