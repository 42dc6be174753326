package integration

import (
	"context"
	"errors"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// writePaths are the ways to change, or refer to, the binder, sheet or sticker with a key.
func (o office) writePaths() map[string]func(ctx context.Context, m *pctx.Manager, id int64) error {
	type binderDTO struct{ Name string }
	type sheetDTO struct {
		ID   int64
		Text string
	}
	onSheet := func(change func(s *sheet, id int64) error) func(context.Context, *pctx.Manager, int64) error {
		return func(ctx context.Context, _ *pctx.Manager, id int64) error {
			s, err := o.sheets.FindByID(ctx, 1)
			if err != nil {
				return err
			}
			return change(s, id)
		}
	}
	noRows := func(n int64, err error) error {
		if err == nil && n == 0 {
			return pctx.ErrNotFound
		}
		return err
	}
	return map[string]func(context.Context, *pctx.Manager, int64) error{
		"Merge": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return errOf(o.binders.Merge(ctx, &binder{ID: id, Firm: "acme", Name: "x", Version: 1}))
		},
		"MergeUnversioned": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return errOf(o.sheets.Merge(ctx, &sheet{ID: id, Text: "x"}))
		},
		"MergeCascade": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			b := &binder{ID: 1, Firm: "acme", Name: "b", Version: 1}
			b.Sheets.Add(&sheet{ID: id, Firm: "acme", Text: "x"})
			return errOf(o.binders.Merge(ctx, b))
		},
		"MergeDTO": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return errOf(o.binders.MergeDTO(ctx, id, binderDTO{"x"}))
		},
		"MergeDTOChild": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return errOf(o.binders.MergeDTO(ctx, 1, struct{ Sheets []sheetDTO }{[]sheetDTO{{id, "x"}}}))
		},
		"MergeDTORef": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return errOf(o.sheets.MergeDTO(ctx, 1, struct{ BinderID int64 }{id}))
		},
		"MergeDTOLinks": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return errOf(o.sheets.MergeDTO(ctx, 1, struct{ Stickers []int64 }{[]int64{id}}))
		},
		"Insert": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return o.binders.Persist(ctx, &binder{ID: id})
		},
		"InsertWithRef": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return errOf(o.sheets.PersistDTO(ctx, struct{ ID, BinderID int64 }{9, id}))
		},
		"Delete": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return o.sheets.Delete(ctx, &sheet{ID: id})
		},
		"DeleteByID": func(ctx context.Context, _ *pctx.Manager, id int64) error { return o.binders.DeleteByID(ctx, id) },
		"BulkUpdate": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return noRows(o.binders.Where(binderID.Eq(id)).Update(ctx, binderName.Set("x")))
		},
		"BulkPurge": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return noRows(o.binders.Where(binderID.Eq(id)).Purge(ctx))
		},
		"BulkRef": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return errOf(o.sheets.Query().AllRows().Update(ctx, sheetBinder.Set(&binder{ID: id})))
		},
		"BulkRefKey": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return errOf(o.sheets.Query().AllRows().Update(ctx, repo.Via(sheetBinder, binderID).Set(id)))
		},
		"RefByKey": onSheet(func(s *sheet, id int64) error { return s.Binder.SetKey(id) }),
		"RefByEntity": onSheet(func(s *sheet, id int64) error {
			s.Binder.Set(&binder{ID: id, Firm: "acme", Version: 1})
			return nil
		}),
		"Link": onSheet(func(s *sheet, id int64) error {
			s.Stickers.Add(&sticker{ID: id, Firm: "acme"})
			return nil
		}),
		"RefFromUnscoped": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			return errOf(o.racks.PersistDTO(ctx, struct{ ID, BestID int64 }{9, id}))
		},
		"Adopt": func(ctx context.Context, _ *pctx.Manager, id int64) error {
			b, err := o.binders.FindByID(ctx, 1)
			if err == nil {
				b.Sheets.Add(&sheet{ID: id})
			}
			return err
		},
	}
}

func TestScopesHoldOnEveryWayToWrite(t *testing.T) {
	refusals := []error{pctx.ErrNotFound, pctx.ErrStale, pctx.ErrDuplicate, pctx.ErrConstraint, pctx.ErrScope, pctx.ErrTransientRef, pctx.ErrInvalid, pctx.ErrDetached}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		o := newOffice(db)
		for name, write := range o.writePaths() {
			for whose, id := range map[string]int64{"AnotherTenants": 2, "Deleted": 3, "NoTenant": 1} {
				o.eachWarmth(t, name+"/"+whose, func(t *testing.T, outer context.Context, m *pctx.Manager) {
					ctx, allowed := asFirm(outer, "acme"), refusals
					if id == 1 {
						ctx, allowed = outer, []error{pctx.ErrScope}
					}
					err := write(ctx, m, id)
					if err == nil {
						err = m.Flush(outer)
					}
					for _, refusal := range allowed {
						if errors.Is(err, refusal) {
							return
						}
					}
					t.Errorf("error is %v, want one of %v", err, allowed)
				})
			}
			if name != "Insert" && name != "Adopt" && name != "BulkPurge" { // which a row that exists refuses for other reasons
				o.eachWarmth(t, name+"/Own", func(t *testing.T, outer context.Context, m *pctx.Manager) {
					must(t, write(asFirm(outer, "acme"), m, 1))
					must(t, m.Flush(outer))
				})
			}
		}
	})
}

func TestAnInsertTakesTheTenantOfAnInnerContext(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		o := newOffice(db)
		db.run(o.f, func(outer context.Context, m *pctx.Manager) {
			fresh := &binder{ID: 4}
			fresh.Sheets.Add(&sheet{ID: 4})
			must(t, m.Persist(asFirm(outer, "acme"), fresh))
			fresh.Sheets.Add(&sheet{ID: 5}) // only the commit's cascade finds these
			find[binder](asFirm(outer, "zeta"), t, m, 2).Sheets.Add(&sheet{ID: 6})
			acme := asFirm(outer, "acme")
			own := find[binder](acme, t, m, 1)
			own.Sheets.Remove(itemsOf(acme, t, &own.Sheets)...)
		})
		db.wantRows(`SELECT id, firm FROM sheet WHERE deleted_at IS NULL ORDER BY id`, "2|zeta", "4|acme", "5|acme", "6|zeta")
	})
}

func TestARowCannotBeGivenToAnotherTenant(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		o := newOffice(db)
		before := o.contents()
		for name, give := range map[string]func(context.Context, *pctx.Manager) error{
			"Insert": func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &binder{ID: 9, Firm: "zeta"}) },
			"AfterPersist": func(ctx context.Context, m *pctx.Manager) error {
				b := &binder{ID: 9}
				defer func() { b.Firm = "zeta" }()
				return m.Persist(ctx, b)
			},
			"Assignment": func(ctx context.Context, m *pctx.Manager) error {
				find[binder](ctx, t, m, 1).Firm = "zeta"
				return nil
			},
			"Cascade": func(ctx context.Context, m *pctx.Manager) error {
				find[binder](ctx, t, m, 1).Sheets.Add(&sheet{ID: 9, Firm: "zeta"})
				return nil
			},
			"Merge": func(ctx context.Context, _ *pctx.Manager) error {
				return errOf(o.binders.Merge(ctx, &binder{ID: 1, Firm: "zeta", Version: 1}))
			},
			"MergeDTO": func(ctx context.Context, _ *pctx.Manager) error {
				return errOf(o.binders.MergeDTO(ctx, 1, struct{ Firm string }{"zeta"}))
			},
			"Bulk": func(ctx context.Context, _ *pctx.Manager) error {
				return errOf(o.binders.Query().AllRows().Update(ctx, binderFirm.Set("zeta")))
			},
			"Remove": func(ctx context.Context, m *pctx.Manager) error {
				return m.Remove(ctx, find[binder](unscoped(ctx), t, m, 2))
			},
		} {
			if err := db.try(o.f, func(ctx context.Context, m *pctx.Manager) error { return give(asFirm(ctx, "acme"), m) }); !errors.Is(err, pctx.ErrScope) {
				t.Errorf("%s: error is %v, want ErrScope", name, err)
			}
		}
		equal(t, "tables", o.contents(), before)
	})
}

func TestReplacingACollectionSparesWhatIsOutOfScope(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		o := newOffice(db)
		for name, empty := range map[string]func(context.Context, *rack) error{
			"Replace": func(_ context.Context, s *rack) error { s.Binders.Replace(); return nil },
			"DTO": func(ctx context.Context, _ *rack) error {
				return errOf(o.racks.MergeDTO(ctx, 1, struct{ Binders []int64 }{[]int64{}}))
			},
			"RemoveByKey": func(_ context.Context, s *rack) error { s.Binders.Remove(&binder{ID: 1}, &binder{ID: 2}); return nil },
		} {
			t.Run(name, func(t *testing.T) {
				ctx, m := db.in(t).begin(o.f)
				acme := asFirm(ctx, "acme")
				must(t, empty(acme, find[rack](acme, t, m, 1)))
				must(t, m.Flush(ctx))
				got(textRows(ctx, got(m.SQL(ctx)).ok(t), `SELECT binder_id FROM rack_binders ORDER BY 1`)).is(t, []string{"2", "3"})
			})
		}
	})
}

func TestASoftDeleteKeepsTheRowUntilItIsPurged(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		o := newOffice(db)
		asAcme := func(work func(ctx context.Context, m *pctx.Manager)) {
			db.run(o.f, func(ctx context.Context, m *pctx.Manager) { work(asFirm(ctx, "acme"), m) })
		}
		asAcme(func(ctx context.Context, _ *pctx.Manager) { must(t, o.binders.DeleteByID(ctx, 1)) })
		db.wantRows(`SELECT b.id, version FROM binder b JOIN sheet s ON s.binder_id = b.id
			WHERE b.deleted_at IS NOT NULL AND s.deleted_at IS NOT NULL ORDER BY 1`, "1|2", "3|1")
		db.wantRows(`SELECT count(*) FROM sheet_stickers`, "3")

		asAcme(func(ctx context.Context, m *pctx.Manager) {
			got(o.binders.Count(ctx)).is(t, 0)
			restored := find[binder](pctx.WithDeleted(ctx), t, m, 1)
			restored.Deleted = nil
			wantKeys(ctx, t, o.binders, o.binders.Query(), 1)
			got(o.binders.Query().AllRows().Delete(pctx.WithDeleted(ctx))).is(t, 1)
			got(o.binders.FindByID(ctx, 1)).fails(t, pctx.ErrNotFound)
			equal(t, "the earlier stamp", *find[binder](pctx.WithDeleted(ctx), t, m, 3).Deleted, newYear(2020))
			got(o.sheets.Query().AllRows().Purge(ctx)).is(t, 0)
			got(o.sheets.Query().AllRows().Purge(pctx.WithDeleted(ctx))).is(t, 2)
		})
		db.wantRows(`SELECT id FROM sheet`, "2")
		db.wantRows(`SELECT id FROM binder WHERE deleted_at IS NULL`, "2")
	})
}

func TestATenantMayBePartOfTheKey(t *testing.T) {
	type setting struct {
		Firm  string `db:"firm,pk,size=20"`
		Name  string `db:"name,pk,size=20"`
		Value string `db:"val"`
	}
	type key struct{ Firm, Name string }
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[setting]{
			Scopes: []pctx.Scope[setting]{pctx.Tenant(func(s *setting) *string { return &s.Firm }, currentFirm)},
			BeforeInsert: func(ctx context.Context, s *setting) error {
				s.Value, _ = currentFirm(ctx)
				return nil
			},
		})
		settings := repo.MustNew[setting, key](f)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			must(t, settings.Persist(asFirm(ctx, "acme"), &setting{Name: "theme"}))
			must(t, settings.Persist(asFirm(ctx, "zeta"), &setting{Name: "theme"}))
		})
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			acme := asFirm(ctx, "acme")
			got(settings.FindByID(acme, key{"zeta", "theme"})).fails(t, pctx.ErrNotFound)
			got(settings.Merge(acme, &setting{"zeta", "theme", "x"})).fails(t, pctx.ErrScope)
		})
		db.wantRows(`SELECT firm, val FROM setting ORDER BY firm`, "acme|acme", "zeta|zeta")
	})
}
