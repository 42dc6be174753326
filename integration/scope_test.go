package integration

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type binder struct {
	ID      int64            `db:"id,pk"`
	Firm    string           `db:"firm,size=20"`
	Name    string           `db:"name,size=20"`
	Deleted *time.Time       `db:"deleted_at"`
	Sheets  pctx.Many[sheet] `db:"-" rel:"binder_id,cascade,orphans"`
	Version int64            `db:"version,version"`
}

type sheet struct {
	ID       int64              `db:"id,pk"`
	Firm     string             `db:"firm,size=20"`
	Text     string             `db:"txt,size=20"`
	Deleted  *time.Time         `db:"deleted_at"`
	Binder   pctx.Ref[binder]   `db:"binder_id"`
	Stickers pctx.Many[sticker] `db:"-" rel:"sheet_id,through=sheet_stickers,to=sticker_id"`
}

type sticker struct {
	ID      int64      `db:"id,pk"`
	Firm    string     `db:"firm,size=20"`
	Deleted *time.Time `db:"deleted_at"`
}

// rack has no scope, and holds binders of any firm.
type rack struct {
	ID      int64             `db:"id,pk"`
	Best    pctx.Ref[binder]  `db:"best_id"`
	Binders pctx.Many[binder] `db:"-" rel:"rack_id,through=rack_binders,to=binder_id"`
}

var (
	binderID     = repo.Field(func(b *binder) *int64 { return &b.ID })
	binderFirm   = repo.Field(func(b *binder) *string { return &b.Firm })
	binderName   = repo.Field(func(b *binder) *string { return &b.Name })
	binderSheets = repo.Many(func(b *binder) *pctx.Many[sheet] { return &b.Sheets })
	sheetBinder  = repo.Ref(func(s *sheet) *pctx.Ref[binder] { return &s.Binder })
	rackBest     = repo.Ref(func(s *rack) *pctx.Ref[binder] { return &s.Best })
	rackBinders  = repo.Many(func(s *rack) *pctx.Many[binder] { return &s.Binders })
)

type firmKey struct{}

func asFirm(ctx context.Context, firm string) context.Context {
	return context.WithValue(ctx, firmKey{}, firm)
}

func currentFirm(ctx context.Context) (string, bool) {
	firm, ok := ctx.Value(firmKey{}).(string)
	return firm, ok
}

func firmScoped[T any](firm func(*T) *string, deleted func(*T) **time.Time) pctx.Entity[T] {
	return pctx.Entity[T]{Scopes: []pctx.Scope[T]{pctx.Tenant(firm, currentFirm), pctx.SoftDelete(deleted)}}
}

type office struct {
	*testDB
	f       *pctx.Factory
	binders *repo.Repository[binder, int64]
	sheets  *repo.Repository[sheet, int64]
	racks   *repo.Repository[rack, int64]
}

// newOffice commits a binder, a sheet in it and a sticker on that for each key: 1 is acme's, 2 is zeta's, and 3 is acme's
// but deleted. Rack 1 holds all the binders, and each rack's best is the binder with its key.
func newOffice(db *testDB) office {
	f := db.factory(pctx.Entity[rack]{},
		firmScoped(func(e *binder) *string { return &e.Firm }, func(e *binder) **time.Time { return &e.Deleted }),
		firmScoped(func(e *sheet) *string { return &e.Firm }, func(e *sheet) **time.Time { return &e.Deleted }),
		firmScoped(func(e *sticker) *string { return &e.Firm }, func(e *sticker) **time.Time { return &e.Deleted }))
	o := office{db, f, repo.MustNew[binder, int64](f), repo.MustNew[sheet, int64](f), repo.MustNew[rack, int64](f)}
	db.run(f, func(ctx context.Context, m *pctx.Manager) {
		ctx = unscoped(ctx)
		racks := []*rack{{ID: 1}, {ID: 2}, {ID: 3}}
		for i, firm := range []string{"acme", "zeta", "acme"} {
			id, deleted := int64(i+1), []*time.Time{nil, nil, new(newYear(2020))}[i]
			b, s, mark := &binder{ID: id, Firm: firm, Name: "b", Deleted: deleted}, &sheet{ID: id, Firm: firm, Deleted: deleted}, &sticker{id, firm, deleted}
			b.Sheets.Add(s)
			s.Stickers.Add(mark)
			racks[0].Binders.Add(b)
			racks[i].Best.Set(b)
			must(db.t, errors.Join(m.Persist(ctx, mark), m.Persist(ctx, b), m.Persist(ctx, racks[i])))
		}
	})
	db.sent.Reset()
	return o
}

func unscoped(ctx context.Context) context.Context { return pctx.AllTenants(pctx.WithDeleted(ctx)) }

func (o office) contents() (rows []string) {
	for _, table := range []string{"binder", "sheet", "sticker", "rack", "sheet_stickers", "rack_binders"} {
		rows = append(rows, o.rows(`SELECT * FROM `+table+` ORDER BY 1, 2`)...)
	}
	return rows
}

// eachWarmth runs test with an empty Manager, and with one in which an administrator has loaded everything.
func (o office) eachWarmth(t *testing.T, name string, test func(t *testing.T, ctx context.Context, m *pctx.Manager)) {
	for warmth, warm := range map[string]bool{"Cold": false, "Warm": true} {
		t.Run(name+"/"+warmth, func(t *testing.T) {
			ctx, m := o.in(t).begin(o.f)
			if warm {
				got(o.racks.Query().Preload(rackBest, rackBinders.With(binderSheets)).All(unscoped(ctx))).ok(t)
				find[sticker](unscoped(ctx), t, m, 2)
				find[sticker](unscoped(ctx), t, m, 3)
			}
			test(t, ctx, m)
		})
	}
}

// readPaths are the ways to learn which binders exist.
func (o office) readPaths() map[string]func(context.Context) ([]int64, error) {
	keys := func(found []*binder, err error) ([]int64, error) { return keysIn(o.binders, found), err }
	probe := func(exists func(context.Context, int64) (bool, error)) func(context.Context) ([]int64, error) {
		return func(ctx context.Context) (ids []int64, _ error) {
			for _, id := range []int64{1, 2, 3} {
				if found, err := exists(ctx, id); err == nil && found {
					ids = append(ids, id)
				} else if err != nil && !errors.Is(err, pctx.ErrNotFound) {
					return nil, err
				}
			}
			return ids, nil
		}
	}
	racked := func(q repo.Query[rack]) func(context.Context) ([]int64, error) {
		return func(ctx context.Context) ([]int64, error) {
			found, err := q.All(ctx)
			return keysIn(o.racks, found), err
		}
	}
	held := func(q repo.Query[rack]) func(context.Context) ([]int64, error) {
		return func(ctx context.Context) ([]int64, error) {
			s, err := q.First(ctx)
			if err != nil {
				return nil, err
			}
			return keys(s.Binders.All(ctx))
		}
	}
	return map[string]func(context.Context) ([]int64, error){
		"Find":   probe(func(ctx context.Context, id int64) (bool, error) { return true, errOf(o.binders.FindByID(ctx, id)) }),
		"Exists": probe(o.binders.ExistsByID),
		"Lock": probe(func(ctx context.Context, id int64) (bool, error) {
			return true, errOf(o.binders.LockByID(ctx, id, pctx.ForUpdate))
		}),
		"Ref": probe(func(ctx context.Context, id int64) (bool, error) {
			s, err := o.racks.FindByID(ctx, id)
			if err != nil {
				return false, err
			}
			return true, errOf(s.Best.Get(ctx))
		}),
		"FindAll": func(ctx context.Context) ([]int64, error) { return keys(o.binders.FindAllByID(ctx, []int64{1, 2, 3})) },
		"Query": func(ctx context.Context) ([]int64, error) {
			return keys(o.binders.Where(repo.SQL[binder]("id = 2 OR 1 = 1")).All(ctx))
		},
		"Groups": func(ctx context.Context) ([]int64, error) { return repo.Distinct(ctx, o.binders.Query(), binderID) },
		"Raw": func(ctx context.Context) ([]int64, error) {
			return keys(o.binders.Raw(ctx, "SELECT * FROM binder ORDER BY id"))
		},
		"Stream": func(ctx context.Context) (ids []int64, _ error) {
			for b, err := range o.binders.Query().Stream(ctx) {
				if err != nil {
					return nil, err
				}
				ids = append(ids, b.ID)
			}
			return ids, nil
		},
		"Has": racked(o.racks.Where(rackBest.Has())),
		"Via": racked(o.racks.Where(repo.Via(rackBest, binderName).Eq("b"))),
		"Any": probe(func(ctx context.Context, id int64) (bool, error) {
			return o.racks.Where(rackBinders.Count(binderID.Eq(id)).Gt(0)).Exists(ctx)
		}),
		"LazyLoad": held(o.racks.Query()),
		"Preload":  held(o.racks.Query().Preload(rackBinders)),
	}
}

func TestScopesHoldOnEveryWayToRead(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		o := newOffice(db)
		for name, read := range o.readPaths() {
			o.eachWarmth(t, name, func(t *testing.T, ctx context.Context, _ *pctx.Manager) {
				got(read(ctx)).fails(t, pctx.ErrScope, "binder.Firm")
				got(read(asFirm(ctx, "acme"))).is(t, []int64{1})
			})
			o.eachWarmth(t, name+"InTurn", func(t *testing.T, ctx context.Context, _ *pctx.Manager) {
				got(read(asFirm(ctx, "zeta"))).is(t, []int64{2})
				got(read(asFirm(ctx, "acme"))).is(t, []int64{1})
				got(read(pctx.WithDeleted(asFirm(ctx, "acme")))).is(t, []int64{1, 3})
				got(read(pctx.AllTenants(ctx))).is(t, []int64{1, 2})
			})
			o.eachWarmth(t, name+"OtherSpelling", func(t *testing.T, ctx context.Context, _ *pctx.Manager) {
				for _, firm := range []string{"ACME", "acme "} {
					equal(t, "binders of "+firm, len(got(read(asFirm(ctx, firm))).ok(t)), 0)
				}
			})
		}
	})
}

func TestRefreshAndLockStayInScope(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		o := newOffice(db)
		ctx, m := db.begin(o.f)
		theirs := find[binder](asFirm(ctx, "zeta"), t, m, 2)
		wantErr(t, m.Refresh(asFirm(ctx, "acme"), theirs), pctx.ErrNotFound)
		wantErr(t, m.Lock(asFirm(ctx, "acme"), theirs, pctx.ForUpdate), pctx.ErrNotFound)
		wantErr(t, m.Refresh(ctx, theirs), pctx.ErrScope)
	})
}
