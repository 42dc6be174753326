package integration

import (
	"context"
	"io"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type punnet struct {
	ID     int64            `db:"id,pk,auto"`
	Apples pctx.Many[apple] `db:"-" rel:"punnet_id,cascade,orphans"`
}

// An apple has all that a delete and an insert could lose: a key, a version, a stamp, children and links.
type apple struct {
	ID      int64            `db:"id,pk,auto"`
	Version int64            `db:"version,version"`
	Picked  time.Time        `db:"picked,created"`
	Punnet  pctx.Ref[punnet] `db:"punnet_id"`
	Pips    pctx.Many[pip]   `db:"-" rel:"apple_id,cascade,orphans"`
	Decals  pctx.Many[decal] `db:"-" rel:"apple_id,through=apple_decals,to=decal_id,cascade"`
}

type pip struct {
	ID    int64           `db:"id,pk,auto"`
	Apple pctx.Ref[apple] `db:"apple_id,required"`
}

type decal struct {
	ID int64 `db:"id,pk"`
}

// twoPunnets stores apple 1, with a pip and a decal, in punnet 1, and leaves punnet 2 empty.
func twoPunnets(db *testDB) (*pctx.Factory, *apple) {
	f := db.factory(pctx.Entity[punnet]{}, pctx.Entity[apple]{}, pctx.Entity[pip]{}, pctx.Entity[decal]{})
	first, fruit := &punnet{}, &apple{}
	fruit.Pips.Add(&pip{})
	fruit.Decals.Add(&decal{ID: 7})
	first.Apples.Add(fruit)
	db.seed(f, first)
	db.seed(f, &punnet{})
	return f, fruit
}

func TestAChildThatIsGivenAnotherParentIsMovedWhateverCameBetween(t *testing.T) {
	type move struct {
		ctx      context.Context
		t        *testing.T
		f        *pctx.Factory
		m        *pctx.Manager
		from, to *punnet
		fruit    *apple
	}
	query := func(v move) { everyRow[apple](v.ctx, v.t, v.f) }
	leaves := map[string]func(move){
		"taken out, then a query": func(v move) { v.from.Apples.Remove(v.fruit); query(v) },
		"taken out, then a failed savepoint": func(v move) {
			v.from.Apples.Remove(v.fruit)
			wantErr(v.t, v.m.Savepoint(v.ctx, func(context.Context) error { return io.EOF }), io.EOF)
		},
		"parent removed":               func(v move) { must(v.t, v.m.Remove(v.ctx, v.from)) },
		"parent removed, then a query": func(v move) { must(v.t, v.m.Remove(v.ctx, v.from)); query(v) },
		"taken out, then a parent saved": func(v move) {
			v.from.Apples.Remove(v.fruit)
			must(v.t, errOf(repo.MustNew[punnet, int64](v.f).Save(v.ctx, &punnet{})))
		},
	}
	arrives := map[string]func(move){
		"Add":    func(v move) { v.to.Apples.Add(v.fruit) },
		"Set":    func(v move) { v.fruit.Punnet.Set(v.to) },
		"SetKey": func(v move) { must(v.t, v.fruit.Punnet.SetKey(2)) },
	}
	for first, leave := range leaves {
		for second, arrive := range arrives {
			t.Run(first+", "+second, func(t *testing.T) {
				eachDatabase(t, func(t *testing.T, db *testDB) {
					f, original := twoPunnets(db)
					db.run(f, func(ctx context.Context, m *pctx.Manager) {
						v := move{ctx, t, f, m, find[punnet](ctx, t, m, 1), find[punnet](ctx, t, m, 2), find[apple](ctx, t, m, 1)}
						leave(v)
						arrive(v)
						equal(t, "managed", m.Contains(v.fruit), true)
						wantItems(ctx, t, &v.to.Apples, v.fruit)
					})
					db.wantRows(`SELECT id, punnet_id, version FROM apple`, "1|2|2")
					db.wantRows(`SELECT id, apple_id FROM pip`, "1|1")
					db.wantRows(`SELECT apple_id, decal_id FROM apple_decals`, "1|7")
					equal(t, "creation time", detachedCopy[apple](db, f, 1).Picked, original.Picked)
				})
			})
		}
	}
}

func TestAChildKeepsItsGeneratedKeyWhenAFlushComesInTheMiddleOfItsMove(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoPunnets(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			moved := find[apple](ctx, t, m, 1)
			find[punnet](ctx, t, m, 1).Apples.Remove(moved)
			must(t, m.Flush(ctx))
			find[punnet](ctx, t, m, 2).Apples.Add(moved)
		})
		db.wantRows(`SELECT id, punnet_id FROM apple`, "1|2")
	})
}

func TestChildrenGivenToANewParentOutliveTheOldOne(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoPunnets(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			old, fresh := find[punnet](ctx, t, m, 1), &punnet{}
			fresh.Apples.Add(itemsOf(ctx, t, &old.Apples)...)
			must(t, m.Remove(ctx, old))
			must(t, m.Persist(ctx, fresh))
		})
		db.wantRows(`SELECT a.id, a.punnet_id, p.id FROM apple a JOIN pip p ON p.apple_id = a.id`, "1|3|1")
	})
}

func TestAChildThatWasRemovedByNameStaysRemovedWhenItIsPointedElsewhere(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoPunnets(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			fruit := find[apple](ctx, t, m, 1)
			must(t, m.Remove(ctx, find[punnet](ctx, t, m, 1)))
			must(t, m.Remove(ctx, fruit))
			fruit.Punnet.Set(find[punnet](ctx, t, m, 2))
		})
		db.wantRows(`SELECT id FROM apple`)
		db.wantRows(`SELECT id FROM decal`, "7") // a cascade removes nothing beyond a join table
	})
}

func TestAChildMovesFromTheRowWithKeyZeroToANewParent(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoPunnets(db)
		db.exec(`UPDATE punnet SET id = 0 WHERE id = 2`)
		db.exec(`UPDATE apple SET punnet_id = 0`)
		fresh := &punnet{}
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, m.Persist(ctx, fresh))
			find[apple](ctx, t, m, 1).Punnet.Set(fresh)
		})
		equal(t, "parent", scalar[int64](db, `SELECT punnet_id FROM apple`), fresh.ID)
	})
}

func TestMergeMovesAChildBetweenParentsThatHaveNoKeysYet(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoPunnets(db)
		one, other := &punnet{}, &punnet{}
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, m.Persist(ctx, one))
			must(t, m.Persist(ctx, other))
			find[apple](ctx, t, m, 1).Punnet.Set(one)
			must(t, errOf(pctx.Merge(ctx, m, &apple{ID: 1, Version: 1, Punnet: pctx.RefTo(other)})))
		})
		equal(t, "parent", scalar[int64](db, `SELECT punnet_id FROM apple`), other.ID)
	})
}

func TestWhatReferredToAReplacedRowLeadsToItsNewInstance(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(twoClubs(db), func(ctx context.Context, m *pctx.Manager) {
			cat, heir := find[athlete](ctx, t, m, 3), &club{ID: 2, Name: "navy"}
			must(t, m.Remove(ctx, targetOf(ctx, t, &cat.Club)))
			must(t, m.Persist(ctx, heir))
			must(t, m.Flush(ctx))
			wantTarget(ctx, t, &cat.Club, heir)
			wantItems(ctx, t, &heir.Athletes, cat)
		})
	})
}

func TestRemovingAChildThatNoFlushHasPersistedYetDropsIt(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoPunnets(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			fruit := &apple{}
			find[punnet](ctx, t, m, 2).Apples.Add(fruit)
			must(t, m.Remove(ctx, fruit))
		})
		db.wantRows(`SELECT id FROM apple`, "1")
	})
}

func TestAReferenceKnowsItsTargetByAnyInstance(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(twoClubs(db), func(ctx context.Context, m *pctx.Manager) {
			ann, dee, fresh := find[athlete](ctx, t, m, 1), find[athlete](ctx, t, m, 4), &club{}
			db.sent.Reset()
			equal(t, "ann's", []bool{ann.Club.Is(&club{ID: 1}), ann.Club.Is(&club{ID: 2}), ann.Club.Is(nil)}, []bool{true, false, false})
			equal(t, "dee's", []bool{dee.Club.Is(nil), dee.Club.Is(fresh)}, []bool{true, false})
			ref := pctx.RefTo(fresh)
			equal(t, "with no key", []bool{ref.Is(fresh), ref.Is(&club{}), ref.Is(nil)}, []bool{true, false, false})
			db.wantSent(counts{})
		})
	})
}

func TestAnOrphanIsMovedByAssigningItsWholeReference(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoPunnets(db)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			fruit := find[apple](ctx, t, m, 1)
			find[punnet](ctx, t, m, 1).Apples.Remove(fruit)
			equal(t, "apples", len(everyRow[apple](ctx, t, f)), 0)
			fruit.Punnet = pctx.RefTo(find[punnet](ctx, t, m, 2))
		})
		db.wantRows(`SELECT id, punnet_id FROM apple`, "1|2")
	})
}

func TestAMoveDoesNotBringBackAGrandchildThatWasRemovedByName(t *testing.T) {
	for _, flushed := range []bool{false, true} {
		eachDatabase(t, func(t *testing.T, db *testDB) {
			f, _ := twoPunnets(db)
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				fruit, seed := find[apple](ctx, t, m, 1), find[pip](ctx, t, m, 1)
				must(t, m.Remove(ctx, find[punnet](ctx, t, m, 1)))
				if flushed {
					everyRow[pip](ctx, t, f)
				}
				must(t, repo.MustNew[pip, int64](f).Delete(ctx, seed))
				fruit.Punnet.Set(find[punnet](ctx, t, m, 2))
			})
			db.wantRows(`SELECT a.punnet_id, p.id FROM apple a LEFT JOIN pip p ON p.apple_id = a.id`, "2|NULL")
		})
	}
}

func TestAQueryBetweenRemoveAndPersistLeavesTheRowAsItWas(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoPunnets(db)
		db.exec(`UPDATE apple SET version = 5`)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			fruit := find[apple](ctx, t, m, 1)
			must(t, m.Remove(ctx, fruit))
			equal(t, "apples", len(everyRow[apple](ctx, t, f)), 0)
			must(t, m.Persist(ctx, fruit))
		})
		db.wantRows(`SELECT a.version, d.decal_id FROM apple a JOIN apple_decals d ON d.apple_id = a.id`, "5|7")
	})
}
