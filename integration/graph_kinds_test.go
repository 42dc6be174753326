package integration

import (
	"context"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type citizen struct {
	ID       int64              `db:"id,pk"`
	Passport pctx.Ref[passport] `db:"-" rel:"holder_id,cascade,orphans"`
}

type passport struct {
	ID     int64             `db:"id,pk"`
	Holder pctx.Ref[citizen] `db:"holder_id,required,unique"`
}

// threeCitizens stores citizens 1 and 2 with passports 10 and 20, and citizen 3 with none.
func threeCitizens(db *testDB) *pctx.Factory {
	f, second := db.factory(pctx.Entity[citizen]{}, pctx.Entity[passport]{}), &citizen{ID: 2}
	db.seed(f, &citizen{ID: 1, Passport: pctx.RefTo(&passport{ID: 10})}, &passport{ID: 20, Holder: pctx.RefTo(second)}, second, &citizen{ID: 3})
	return f
}

const selectPassports = `SELECT id, holder_id FROM passport ORDER BY id`

func TestAOneToOneLoadsFromEitherSide(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := threeCitizens(db)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			all := everyRow[citizen](ctx, t, f)
			equal(t, "loaded", all[2].Passport.Loaded(), false)
			for _, c := range all[:2] {
				wantTarget(ctx, t, &targetOf(ctx, t, &c.Passport).Holder, c)
				equal(t, "key", c.Passport.Key(), any(10*c.ID))
			}
			wantTarget(ctx, t, &all[2].Passport, nil)
			wantErr(t, all[2].Passport.SetKey(10), pctx.ErrUsage)
		})
		db.wantSent(counts{Select: 2})
		wantErr(t, errOf(detachedCopy[citizen](db, f, 1).Passport.Get(db.ctx)), pctx.ErrDetached)
	})
}

func TestAOneToOneIsChangedFromEitherSide(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := threeCitizens(db)
		step := func(edit func(ctx context.Context, m *pctx.Manager, all []*citizen), want ...string) {
			t.Helper()
			db.run(f, func(ctx context.Context, m *pctx.Manager) { edit(ctx, m, everyRow[citizen](ctx, t, f)) })
			db.wantRows(selectPassports, want...)
		}
		step(func(_ context.Context, _ *pctx.Manager, all []*citizen) { all[0].Passport.Set(&passport{ID: 11}) }, "11|1", "20|2")
		step(func(ctx context.Context, _ *pctx.Manager, all []*citizen) {
			p := targetOf(ctx, t, &all[1].Passport)
			p.Holder.Set(all[2])
			wantTarget(ctx, t, &all[1].Passport, nil)
			wantTarget(ctx, t, &all[2].Passport, p)
		}, "11|1", "20|3")
		step(func(ctx context.Context, m *pctx.Manager, all []*citizen) {
			all[0].Passport.Set(find[passport](ctx, t, m, 20))
		}, "20|1")
		step(func(_ context.Context, _ *pctx.Manager, all []*citizen) {
			all[0].Passport = pctx.RefTo(&passport{ID: 12})
			all[1].Passport.Set(&passport{ID: 21})
		}, "12|1", "21|2")
		step(func(ctx context.Context, m *pctx.Manager, all []*citizen) {
			all[0].Passport.Set(nil)
			must(t, m.Remove(ctx, all[1]))
		})
	})
}

func TestAOneToOneIsMergedOnlyIfItWasLoadedOrSet(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := threeCitizens(db)
		first, second := detachedCopy[citizen](db, f, 1), detachedCopy[citizen](db, f, 2)
		second.Passport.Set(&passport{ID: 21})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for _, c := range []*citizen{first, {ID: 1}, second, {ID: 3, Passport: pctx.RefTo(&passport{ID: 30})}} {
				must(t, errOf(pctx.Merge(ctx, m, c)))
			}
		})
		db.wantRows(selectPassports, "10|1", "21|2", "30|3")
	})
}

type folder struct {
	ID       int64             `db:"id,pk,auto"`
	Name     string            `db:"name"`
	Parent   pctx.Ref[folder]  `db:"parent_id"`
	Children pctx.Many[folder] `db:"-" rel:"parent_id,cascade,orphans,order=-name"`
}

func newFolder(name string, children ...*folder) *folder {
	f := &folder{Name: name}
	f.Children.Add(children...)
	return f
}

func TestATreeIsSavedWalkedAndPrunedALevelAtATime(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[folder]{})
		root := newFolder("root", newFolder("a", newFolder("a1"), newFolder("a2", newFolder("deep"))), newFolder("b", newFolder("b1")))
		db.seed(f, root)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			var names []string
			byName := map[string]*folder{}
			var walk func(*folder)
			walk = func(at *folder) {
				names, byName[at.Name] = append(names, at.Name), at
				for _, child := range itemsOf(ctx, t, &at.Children) {
					walk(child)
				}
			}
			walk(find[folder](ctx, t, m, root.ID))
			equal(t, "walk", names, []string{"root", "b", "b1", "a", "a2", "deep", "a1"})
			db.wantSent(counts{Select: 5})
			byName["root"].Children.Remove(byName["a"])
			byName["b1"].Children.Add(byName["deep"])
		})
		db.wantRows(`SELECT c.name, p.name FROM folder c LEFT JOIN folder p ON p.id = c.parent_id ORDER BY c.name`,
			"b|root", "b1|b", "deep|b1", "root|NULL")
	})
}

func TestAManyToManyOfOneTypeKeepsItsDirection(t *testing.T) {
	type blogger struct {
		ID        int64              `db:"id,pk,auto"`
		Name      string             `db:"name"`
		Follows   pctx.Many[blogger] `db:"-" rel:"follower_id,through=follows,to=followed_id,cascade,order=name"`
		Followers pctx.Many[blogger] `db:"-" rel:"followed_id,through=follows,to=follower_id,order=name"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[blogger]{})
		ann, bea, cat := &blogger{Name: "ann"}, &blogger{Name: "bea"}, &blogger{Name: "cat"}
		ann.Follows.Add(cat, bea, ann)
		bea.Follows.Add(ann)
		db.seed(f, ann)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			ann, bea, cat := find[blogger](ctx, t, m, ann.ID), find[blogger](ctx, t, m, bea.ID), find[blogger](ctx, t, m, cat.ID)
			wantItems(ctx, t, &ann.Follows, ann, bea, cat)
			wantItems(ctx, t, &ann.Followers, ann, bea)
			wantItems(ctx, t, &cat.Follows)
			must(t, m.Remove(ctx, cat))
			ann.Followers.Remove(bea)
		})
		db.wantRows(`SELECT a.name, b.name FROM follows JOIN blogger a ON a.id = follower_id JOIN blogger b ON b.id = followed_id ORDER BY 1, 2`,
			"ann|ann", "ann|bea")
	})
}

type recipe struct {
	ID      int64                 `db:"id,pk"`
	Version int64                 `db:"version,version"`
	Steps   pctx.Many[recipeStep] `db:"-" rel:"recipe_id,cascade,orphans,index=place"`
}

type recipeStep struct {
	Text   string           `db:"text,pk,size=10"`
	Recipe pctx.Ref[recipe] `db:"recipe_id,required"`
	Place  int              `db:"place"`
}

func TestAnIndexedCollectionStoresItsOrder(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, r := db.factory(pctx.Entity[recipe]{}, pctx.Entity[recipeStep]{}), &recipe{ID: 1}
		r.Steps.Add(&recipeStep{Text: "wash"}, &recipeStep{Text: "chop"}, &recipeStep{Text: "fry"})
		db.seed(f, r, &recipe{ID: 2})
		step := func(edit func(ctx context.Context, m *pctx.Manager, steps *pctx.Many[recipeStep]), version int, want ...string) {
			t.Helper()
			db.run(f, func(ctx context.Context, m *pctx.Manager) { edit(ctx, m, &find[recipe](ctx, t, m, 1).Steps) })
			var got []string
			r := detachedCopy(db, f, 1, repo.Many(func(r *recipe) *pctx.Many[recipeStep] { return &r.Steps }))
			for _, s := range itemsOf(db.ctx, t, &r.Steps) {
				got = append(got, s.Text)
			}
			equal(t, "steps", got, want)
			equal(t, "version", r.Version, int64(version))
		}
		step(func(_ context.Context, _ *pctx.Manager, steps *pctx.Many[recipeStep]) {
			steps.Add(&recipeStep{Text: "eat"})
		},
			2, "wash", "chop", "fry", "eat")
		step(func(ctx context.Context, _ *pctx.Manager, steps *pctx.Many[recipeStep]) {
			s := itemsOf(ctx, t, steps)
			steps.Replace(s[1], s[0], s[2], s[3])
		}, 3, "chop", "wash", "fry", "eat")
		step(func(ctx context.Context, m *pctx.Manager, steps *pctx.Many[recipeStep]) {
			steps.Remove(find[recipeStep](ctx, t, m, "wash"))
			find[recipeStep](ctx, t, m, "chop").Recipe.Set(find[recipe](ctx, t, m, 2))
		}, 4, "fry", "eat")
		step(func(ctx context.Context, m *pctx.Manager, _ *pctx.Many[recipeStep]) {
			must(t, find[recipeStep](ctx, t, m, "chop").Recipe.SetKey(1))
		}, 5, "fry", "eat", "chop")
		db.run(f, func(ctx context.Context, m *pctx.Manager) { // the parent is never asked for
			s := &recipeStep{Text: "doze"}
			must(t, s.Recipe.SetKey(1))
			must(t, m.Persist(ctx, s))
		})
		db.wantRows(`SELECT text, place FROM recipe_step ORDER BY place`, "fry|0", "eat|1", "chop|2", "doze|3")
	})
}

func TestAnIndexedManyToManyStoresItsOrder(t *testing.T) {
	type wishList struct {
		ID    int64               `db:"id,pk,auto"`
		Items pctx.Many[saleItem] `db:"-" rel:"list_id,through=wishes,to=item_id,index=place"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, list := db.factory(pctx.Entity[wishList]{}, pctx.Entity[saleItem]{}), &wishList{}
		items := []*saleItem{{ID: 1}, {ID: 2}, {ID: 3}, {ID: 4}}
		list.Items.Add(items[2], items[0], items[1])
		db.seed(f, list, items[0], items[1], items[2], items[3])
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			items, list := everyRow[saleItem](ctx, t, f), find[wishList](ctx, t, m, list.ID)
			list.Items.Remove(items[0])
			list.Items.Add(items[3], items[2])
		})
		db.wantRows(`SELECT item_id, place FROM wishes ORDER BY place`, "3|0", "2|1", "4|2")
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			items, list := everyRow[saleItem](ctx, t, f), find[wishList](ctx, t, m, list.ID)
			wantItems(ctx, t, &list.Items, items[2], items[1], items[3])
			list.Items.Replace(items[3], items[2], items[1])
		})
		db.wantRows(`SELECT item_id FROM wishes ORDER BY place`, "4", "3", "2")
	})
}
