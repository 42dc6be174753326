package integration

import (
	"context"
	"testing"

	"github.com/steward/steward/pctx"
)

func TestBothSidesOfAOneToManyStayInStep(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(twoClubs(db), func(ctx context.Context, m *pctx.Manager) {
			red, blue := find[club](ctx, t, m, 1), find[club](ctx, t, m, 2)
			ann, bea, cat := itemsOf(ctx, t, &red.Athletes)[0], itemsOf(ctx, t, &red.Athletes)[1], find[athlete](ctx, t, m, 3)
			wantTarget(ctx, t, &ann.Club, red)

			blue.Athletes.Add(ann, ann, nil)
			wantTarget(ctx, t, &ann.Club, blue)
			wantItems(ctx, t, &red.Athletes, bea)
			wantItems(ctx, t, &blue.Athletes, cat, ann)

			cat.Club.Set(red)
			wantItems(ctx, t, &red.Athletes, bea, cat)
			wantItems(ctx, t, &blue.Athletes, ann)

			red.Athletes.Remove(bea, ann) // ann is not red's to take out
			wantTarget(ctx, t, &bea.Club, nil)
			wantTarget(ctx, t, &ann.Club, blue)

			clear(itemsOf(ctx, t, &red.Athletes))
			wantItems(ctx, t, &red.Athletes, cat)
		})
		db.wantRows(selectAthletes, "1|2", "2|NULL", "3|1", "4|NULL")
	})
}

func TestAReferenceIsReadAndSetByKeyWithoutLoading(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoClubs(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			all := everyRow[athlete](ctx, t, f)
			equal(t, "keys", []any{all[0].Club.Key(), all[3].Club.Key()}, []any{int64(1), nil})
			equal(t, "loaded", []bool{all[0].Club.Loaded(), all[3].Club.Loaded()}, []bool{false, true})
			wantTarget(ctx, t, &all[3].Club, nil)
			must(t, all[0].Club.SetKey(2))
			must(t, all[1].Club.SetKey(nil))
			wantErr(t, all[2].Club.SetKey("red"), pctx.ErrUsage, "club")
			equal(t, "key after a refusal", all[2].Club.Key(), any(int64(2)))
		})
		wantSelects(db, 1)
		db.wantRows(selectAthletes, "1|2", "2|NULL", "3|2", "4|NULL")

		err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			ann := find[athlete](ctx, t, m, 1)
			must(t, ann.Club.SetKey(99))
			wantErr(t, errOf(ann.Club.Get(ctx)), pctx.ErrNotFound, "club 99")
			return nil
		})
		wantErr(t, err, pctx.ErrConstraint)
		db.wantRows(selectAthletes, "1|2", "2|NULL", "3|2", "4|NULL")
	})
}

func TestChangingACollectionDoesNotLoadIt(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoClubs(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			red, ann, dee := find[club](ctx, t, m, 1), find[athlete](ctx, t, m, 1), find[athlete](ctx, t, m, 4)
			db.sent.Reset()
			red.Athletes.Add(dee)
			red.Athletes.Remove(ann)
			must(t, m.Flush(ctx))
			equal(t, "loaded", red.Athletes.Loaded(), false)
			wantSelects(db, 0)
			wantItems(ctx, t, &red.Athletes, find[athlete](ctx, t, m, 2), dee)
		})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			red, cat, dee := find[club](ctx, t, m, 1), find[athlete](ctx, t, m, 3), find[athlete](ctx, t, m, 4)
			db.sent.Reset()
			red.Athletes.Replace(dee, cat)
			wantItems(ctx, t, &red.Athletes, dee, cat)
			db.wantSent(counts{})
		})
		db.wantRows(selectAthletes, "1|NULL", "2|NULL", "3|1", "4|1")
	})
}

func TestAssociationsWorkOnEntitiesThatNoManagerHasSeen(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, ctx := twoClubs(db), db.ctx
		green, grey := &club{ID: 3}, &club{ID: 4}
		eve, fay, gus, hal := &athlete{ID: 5}, &athlete{ID: 6}, &athlete{ID: 7}, &athlete{ID: 8}
		wantItems(ctx, t, &green.Athletes)
		wantTarget(ctx, t, &eve.Club, nil)
		green.Athletes.Add(eve, fay, gus, eve, hal)
		green.Athletes.Remove(fay)
		wantItems(ctx, t, &green.Athletes, eve, gus, hal)
		grey.Athletes.Add(gus)
		hal.Club.Set(grey)
		wantTarget(ctx, t, &hal.Club, grey)

		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for _, e := range []any{grey, green, eve, fay, gus, hal} {
				must(t, m.Persist(ctx, e))
			}
			wantTarget(ctx, t, &eve.Club, green)
			wantItems(ctx, t, &green.Athletes, eve)
			wantItems(ctx, t, &grey.Athletes, gus, hal)
		})
		wantSelects(db, 0)
		db.wantRows(`SELECT id, club_id FROM athlete WHERE id > 4 ORDER BY id`, "5|3", "6|NULL", "7|4", "8|4")
	})
}

func TestAParentThatComesLaterShowsTheChildrenThatPointToIt(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			moved := find[saleLine](ctx, t, m, 1)
			must(t, moved.Sale.SetKey(2))
			wantItems(ctx, t, &find[sale](ctx, t, m, 2).Lines, find[saleLine](ctx, t, m, 3), moved)

			late := &sale{Note: "late"}
			early := &saleLine{Quantity: 4, Sale: pctx.RefTo(late)}
			must(t, m.Persist(ctx, early))
			must(t, m.Persist(ctx, late))
			wantItems(ctx, t, &late.Lines, early)
		})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, find[saleLine](ctx, t, m, 2).Sale.SetKey(2))
			must(t, m.Remove(ctx, find[sale](ctx, t, m, 2)))
		})
		db.wantRows(selectSaleLines, "3|4")
	})
}

func TestAManyToManyIsChangedFromEitherSideWithoutLoading(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoEssays(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			essays, topics := everyRow[essay](ctx, t, f), everyRow[topic](ctx, t, f)
			db.sent.Reset()
			essays[0].Topics.Add(topics[2], topics[1]) // the second is already there
			topics[2].Essays.Add(essays[0], essays[1]) // the first is now said twice
			topics[0].Essays.Remove(essays[0], essays[1])
			must(t, m.Flush(ctx))
			wantSelects(db, 0)
			wantItems(ctx, t, &essays[0].Topics, topics[1], topics[2])
			wantItems(ctx, t, &topics[2].Essays, essays...)
			wantItems(ctx, t, &topics[0].Essays)
		})
		db.wantRows(selectEssayTopics, "1|2", "1|3", "2|2", "2|3")
	})
}

func TestOneSideOfAManyToManyShowsTheOthersPendingChanges(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoEssays(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			first, golang, web := find[essay](ctx, t, m, 1), find[topic](ctx, t, m, 1), find[topic](ctx, t, m, 3)
			wantItems(ctx, t, &golang.Essays, first)
			first.Topics.Remove(golang)
			first.Topics.Add(web)
			wantItems(ctx, t, &golang.Essays)
			wantItems(ctx, t, &web.Essays, first)
		})
	})
}

func TestTheLastCallOnEitherSideOfAManyToManyWins(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoEssays(db)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			essays, topics := everyRow[essay](ctx, t, f), everyRow[topic](ctx, t, f)
			topics[2].Essays.Add(essays[0])
			essays[0].Topics.Remove(topics[2])
			essays[0].Topics.Remove(topics[0])
			topics[0].Essays.Add(essays[0])
			topics[0].Essays.Add(essays[1])
			essays[1].Topics.Replace(topics[2])
		})
		db.wantRows(selectEssayTopics, "1|1", "1|2", "2|3")
	})
}

func TestRemovingEitherEndOfAManyToManyDeletesOnlyItsLinks(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		// These foreign keys do not cascade, so the links must go first.
		db.factory(pctx.Entity[essay]{}, pctx.Entity[topic]{})
		db.exec(`DROP TABLE essay_topics`)
		db.exec(`CREATE TABLE essay_topics (essay_id BIGINT NOT NULL, topic_id BIGINT NOT NULL, PRIMARY KEY (essay_id, topic_id),
			FOREIGN KEY (essay_id) REFERENCES essay (id), FOREIGN KEY (topic_id) REFERENCES topic (id))`)
		f := twoEssays(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			first := find[essay](ctx, t, m, 1)
			topics := itemsOf(ctx, t, &first.Topics)
			must(t, m.Remove(ctx, topics[0]))
			wantItems(ctx, t, &first.Topics, topics[1])
			must(t, m.Remove(ctx, find[essay](ctx, t, m, 2)))
		})
		db.wantRows(selectEssayTopics, "1|2")
		db.wantRows(`SELECT id FROM topic ORDER BY id`, "2", "3")
	})
}

func TestAReferenceToAnEntityWithNoRowIsRefused(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		twoClubs(db)
		twoEssays(db)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[club]{}, pctx.Entity[athlete]{}, pctx.Entity[essay]{}, pctx.Entity[topic]{})
		for field, edit := range map[string]func(context.Context, *pctx.Manager){
			"Club":     func(ctx context.Context, m *pctx.Manager) { find[athlete](ctx, t, m, 1).Club.Set(&club{ID: 9}) },
			"Athletes": func(ctx context.Context, m *pctx.Manager) { find[club](ctx, t, m, 1).Athletes.Add(&athlete{ID: 9}) },
			"Topics":   func(ctx context.Context, m *pctx.Manager) { find[essay](ctx, t, m, 1).Topics.Add(&topic{ID: 9}) },
		} {
			ctx, m := db.begin(f)
			find[athlete](ctx, t, m, 4).Name = "changed"
			edit(ctx, m)
			wantErr(t, m.Commit(ctx), pctx.ErrTransientRef, field)
		}
		db.wantRows(`SELECT name, club_id FROM athlete ORDER BY id`, "ann|1", "bea|1", "cat|2", "dee|NULL")
	})
}

func TestADetachedEntityCanBeReferredToAndIsNotWritten(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoClubs(db)
		blue := detachedCopy[club](db, f, 2)
		blue.Name = "changed"
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[athlete](ctx, t, m, 4).Club.Set(blue) })
		db.wantRows(`SELECT c.name FROM athlete a JOIN club c ON c.id = a.club_id WHERE a.id = 4`, "blue")
	})
}

func TestAReferenceThatIsAssignedAsAWholeIsWritten(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoClubs(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			all := everyRow[athlete](ctx, t, f)
			all[0].Club = all[2].Club
			all[1].Club = pctx.Ref[club]{}
			all[3].Club = pctx.RefTo(find[club](ctx, t, m, 1))
			wantTarget(ctx, t, &all[0].Club, find[club](ctx, t, m, 2))
			all[2].Club.Set(nil)
		})
		db.wantRows(selectAthletes, "1|2", "2|NULL", "3|NULL", "4|1")
	})
}
