package integration

import (
	"context"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

const memberRows = `SELECT id, name, age, version FROM "member" ORDER BY id`

// withMembers runs test with the members ann (1) and bob (2) committed.
func withMembers(t *testing.T, test func(t *testing.T, db *testDB, f *pctx.Factory)) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[member]{}, pctx.Entity[memo]{}, pctx.Entity[ticket]{})
		db.seed(f, &member{ID: 1, Name: "ann", Age: 30}, &member{ID: 2, Name: "bob", Age: 40})
		test(t, db, f)
	})
}

func (db *testDB) wantMembersUnchanged() {
	db.t.Helper()
	db.wantRows(memberRows, "1|ann|30|1", "2|bob|40|1")
}

func TestTheManagerTellsEachState(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		e := &member{ID: 3}
		want := func(when string, state pctx.State) {
			t.Helper()
			equal(t, "state "+when, m.State(e), state)
			equal(t, "Contains "+when, m.Contains(e), state == pctx.Managed)
		}
		want("when new", pctx.Transient)
		must(t, m.Persist(ctx, e))
		want("after Persist", pctx.Managed)
		must(t, m.Flush(ctx))
		want("after Flush", pctx.Managed)
		must(t, m.Remove(ctx, e))
		want("after Remove", pctx.Removed)
		must(t, m.Persist(ctx, e))
		want("after a second Persist", pctx.Managed)
		must(t, m.Commit(ctx))
		want("after Commit", pctx.Managed)
		m.Detach(e)
		want("after Detach", pctx.Detached)
	})
}

func TestARowIsOnePointerHoweverItIsReached(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		members := repo.MustNew[member, int64](f)
		ctx, m := db.begin(f)
		ann := find[member](ctx, t, m, int64(1))
		again, err := members.FindByID(ctx, 1)
		must(t, err)
		untyped := find[member](ctx, t, m, 1)
		merged, err := pctx.Merge(ctx, m, &member{ID: 1, Name: "ann", Age: 30, Version: 1})
		must(t, err)
		db.wantSent(counts{Select: 1})
		all, err := members.FindAll(ctx)
		must(t, err)
		some, err := members.FindAllByID(ctx, []int64{2, 1})
		must(t, err)
		for i, e := range []*member{again, untyped, merged, all[0], some[1]} {
			if e != ann {
				t.Errorf("way %d gave another instance", i)
			}
		}
		otherCtx, other := db.begin(f)
		if find[member](otherCtx, t, other, 1) == ann || other.Contains(ann) {
			t.Error("two Managers share an instance")
		}
	})
}

func TestEqualKeysOfDifferentTypesAreDifferentRows(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[member](ctx, t, m, 1)
			_, err := pctx.Find[memo](ctx, m, 1)
			wantErr(t, err, pctx.ErrNotFound, "memo", "1")
			must(t, m.Persist(ctx, &memo{ID: 1}))
		})
	})
}

func TestAnEntityIsNotMistakenForItsFirstField(t *testing.T) {
	type wrapper struct {
		Inner memo  `db:"-"`
		ID    int64 `db:"id,pk"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.run(db.factory(pctx.Entity[wrapper]{}, pctx.Entity[memo]{}), func(ctx context.Context, m *pctx.Manager) {
			w := &wrapper{ID: 1, Inner: memo{ID: 7}}
			must(t, m.Persist(ctx, w))
			equal(t, "Contains of the field at the same address", m.Contains(&w.Inner), false)
			must(t, m.Persist(ctx, &w.Inner))
		})
		db.wantRows(`SELECT w.id, m.id FROM wrapper w, memo m`, "1|7")
	})
}

func TestReadsRepeatUntilRefresh(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			ann := find[member](ctx, t, m, 1)
			db.exec(`UPDATE "member" SET name = 'anne', version = 2 WHERE id = 1`)
			_, err := repo.MustNew[member, int64](f).FindAll(ctx)
			must(t, err)
			equal(t, "after a query", *ann, member{1, "ann", 30, 1})
			ann.Age = 99
			must(t, m.Refresh(ctx, ann))
			equal(t, "after Refresh", *ann, member{1, "anne", 30, 2})
		})
		db.wantSent(counts{Select: 3})
	})
}

func TestAMissIsNotRemembered(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			e, err := pctx.Find[memo](ctx, m, 1)
			wantErr(t, err, pctx.ErrNotFound)
			equal(t, "entity", e, nil)
			db.exec(`INSERT INTO memo (id, body) VALUES (1, 'late')`)
			equal(t, "body", find[memo](ctx, t, m, 1).Body, "late")
		})
	})
}

func TestWritesWaitForTheFlushAndFindDoesNotCauseOne(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		cy := &member{ID: 3, Name: "cy"}
		must(t, m.Persist(ctx, cy))
		find[member](ctx, t, m, 1).Age++
		must(t, m.Remove(ctx, find[member](ctx, t, m, 2)))
		if find[member](ctx, t, m, 3) != cy {
			t.Error("Find did not return the pending instance")
		}
		cy.Age = 5
		db.wantSent(counts{Select: 2})

		must(t, m.Flush(ctx))
		db.wantSent(counts{Insert: 1, Update: 1, Delete: 1})
		db.wantMembersUnchanged()
		must(t, m.Flush(ctx))
		must(t, m.Commit(ctx))
		db.wantSent(counts{})
		db.wantRows(memberRows, "1|ann|31|2", "3|cy|5|1")
	})
}

func TestFlushRenewsTheSnapshot(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			ann := find[member](ctx, t, m, 1)
			ann.Name = "x"
			must(t, m.Flush(ctx))
			ann.Name = "ann"
		})
		db.wantRows(memberRows, "1|ann|30|3", "2|bob|40|1")
	})
}

func TestAChangeThatIsUndoneSendsNothing(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			ann := find[member](ctx, t, m, 1)
			ann.Age++
			_, err := m.Pending()
			must(t, err)
			ann.Age--
			must(t, m.Remove(ctx, ann))
			must(t, m.Persist(ctx, ann))

			for _, e := range []any{&member{ID: 3}, &ticket{Code: "a"}} {
				must(t, m.Persist(ctx, e))
				must(t, m.Remove(ctx, e))
			}
		})
		db.sent.WantTrips(t, 1)
		db.wantSent(counts{Select: 1})
	})
}

func TestAQueryFlushesOnlyInAutoModeAndOnlyWhenAffected(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		members, memos := repo.MustNew[member, int64](f), repo.MustNew[memo, int64](f)
		ctx, m := db.begin(f)
		wantCount := func(count func(context.Context) (int64, error), want int64, sent counts) {
			t.Helper()
			n, err := count(ctx)
			must(t, err)
			equal(t, "count", n, want)
			db.wantSent(sent)
		}
		must(t, m.Persist(ctx, &member{ID: 3}))
		wantCount(memos.Count, 0, counts{Select: 1})
		m.SetFlushMode(pctx.FlushCommit)
		wantCount(members.Count, 2, counts{Select: 1})
		m.SetFlushMode(pctx.FlushAuto)
		wantCount(members.Count, 3, counts{Insert: 1, Select: 1})
	})
}

func TestARemovedEntityIsAtOnceNotFound(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		members := repo.MustNew[member, int64](f)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			m.SetFlushMode(pctx.FlushCommit)
			ann := find[member](ctx, t, m, 1)
			ann.Age = -1 // neither validated nor written
			must(t, m.Remove(ctx, ann))
			must(t, m.Remove(ctx, ann))
			_, err := members.FindByID(ctx, 1)
			wantErr(t, err, pctx.ErrNotFound)
			exists, err := members.ExistsByID(ctx, 1)
			must(t, err)
			equal(t, "ExistsByID", exists, false)
			found, err := members.FindAllByID(ctx, []int64{1})
			must(t, err)
			equal(t, "rows by key", len(found), 0)
			wantErr(t, members.DeleteByID(ctx, 1), pctx.ErrNotFound)
		})
		db.wantSent(counts{Select: 1, Delete: 1})
	})
}

func TestPersistBringsBackAnEntityWhoseDeleteWasFlushed(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.seed(f, &ticket{Code: "a"})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for _, e := range []any{find[member](ctx, t, m, 1), find[ticket](ctx, t, m, 1)} {
				must(t, m.Remove(ctx, e))
				must(t, m.Flush(ctx))
				must(t, m.Persist(ctx, e))
			}
		})
		db.wantMembersUnchanged()
		db.wantRows(`SELECT code FROM ticket`, "a")
	})
}

func TestRemoveThenPersistOfAnotherInstanceReplacesTheRow(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			old, replacement := find[member](ctx, t, m, 1), &member{ID: 1, Name: "new"}
			must(t, m.Remove(ctx, old))
			must(t, m.Persist(ctx, replacement))
			if find[member](ctx, t, m, 1) != replacement || m.Contains(old) {
				t.Error("the old instance still stands for the row")
			}
			must(t, m.Flush(ctx))
			if find[member](ctx, t, m, 1) != replacement {
				t.Error("the flush lost the replacement")
			}
		})
		db.wantRows(`SELECT id, name, age FROM "member" ORDER BY id`, "1|new|0", "2|bob|40")
	})
}

func TestDroppingAReplacementKeepsTheRemoval(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			first, second := &member{ID: 1}, &member{ID: 2}
			for _, e := range []*member{first, second} {
				must(t, m.Remove(ctx, find[member](ctx, t, m, e.ID)))
				must(t, m.Persist(ctx, e))
			}
			m.Detach(first)
			must(t, m.Remove(ctx, second))
			for id := 1; id <= 2; id++ {
				_, err := pctx.Find[member](ctx, m, id)
				wantErr(t, err, pctx.ErrNotFound)
			}
		})
		db.wantRows(memberRows)
	})
}

func TestDetachingDropsPendingWrites(t *testing.T) {
	ways := map[string]func(m *pctx.Manager, entities ...any) error{
		"Detach": func(m *pctx.Manager, entities ...any) error {
			for _, e := range entities {
				m.Detach(e)
			}
			return nil
		},
		"Clear": func(m *pctx.Manager, _ ...any) error { m.Clear(); return nil },
		"Rollback": func(m *pctx.Manager, _ ...any) error {
			if err := m.Rollback(); err != nil {
				return err
			}
			return m.Begin(pctx.TxOptions{})
		},
	}
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		for name, detach := range ways {
			t.Run(name, func(t *testing.T) {
				db := db.in(t)
				ctx, m := db.begin(f)
				ann, bob, cy, auto := find[member](ctx, t, m, 1), find[member](ctx, t, m, 2), &member{ID: 3}, &ticket{}
				ann.Age++
				must(t, m.Remove(ctx, bob))
				must(t, m.Persist(ctx, cy))
				must(t, m.Persist(ctx, auto))
				must(t, detach(m, ann, bob, cy, auto))

				for _, e := range []any{ann, bob, cy, auto} {
					equal(t, "Contains", m.Contains(e), false)
				}
				if find[member](ctx, t, m, 1) == ann || find[member](ctx, t, m, 2) == bob {
					t.Error("Find returned a detached instance")
				}
				_, err := pctx.Find[member](ctx, m, 3)
				wantErr(t, err, pctx.ErrNotFound)
				must(t, m.Commit(ctx))
				db.wantSent(counts{Select: 5})
				equal(t, "the detached change", ann.Age, 31)
			})
		}
	})
}

func TestAPendingInsertThatWasDetachedCanBePersistedAgain(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for _, e := range []any{&memo{ID: 1}, &ticket{Code: "a"}} {
				must(t, m.Persist(ctx, e))
				m.Detach(e)
				must(t, m.Persist(ctx, e))
				must(t, m.Persist(ctx, e))
			}
		})
		db.wantRows(`SELECT m.id, t.code FROM memo m, ticket t`, "1|a")
	})
}

func TestClearKeepsWhatWasFlushed(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			e := &memo{ID: 1, Body: "flushed"}
			must(t, m.Persist(ctx, e))
			must(t, m.Flush(ctx))
			e.Body = "dropped"
			m.Clear()
			equal(t, "body", find[memo](ctx, t, m, 1).Body, "flushed")
		})
		db.wantRows(`SELECT body FROM memo`, "flushed")
	})
}

func TestEntitiesStayManagedIntoTheNextTransaction(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		ann := find[member](ctx, t, m, 1)
		ann.Age++
		must(t, m.Commit(ctx))
		must(t, m.Rollback())
		equal(t, "Contains after Commit and a deferred Rollback", m.Contains(ann), true)

		ann.Name = "between"
		must(t, m.Begin(pctx.TxOptions{}))
		must(t, m.Commit(ctx))
		db.wantSent(counts{Select: 1, Update: 2})
		db.wantRows(memberRows, "1|between|31|3", "2|bob|40|1")
	})
}

func TestCloseRollsBackAndRefusesEveryUse(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		ann := find[member](ctx, t, m, 1)
		ann.Age++
		must(t, m.Flush(ctx))
		must(t, m.Close())
		db.wantInUse(0)
		db.wantMembersUnchanged()

		members := repo.MustNew[member, int64](f)
		for name, err := range map[string]error{
			"Begin": m.Begin(pctx.TxOptions{}), "Commit": m.Commit(ctx), "Flush": m.Flush(ctx), "Rollback": m.Rollback(),
			"Persist": m.Persist(ctx, &member{ID: 3}), "Remove": m.Remove(ctx, ann), "Refresh": m.Refresh(ctx, ann),
			"SQL": errOf(m.SQL(ctx)), "Find": errOf(pctx.Find[member](ctx, m, 1)), "Merge": errOf(pctx.Merge(ctx, m, ann)),
			"FindAll": errOf(members.FindAll(ctx)), "Count": errOf(members.Count(ctx)), "Pending": errOf(m.Pending()),
			"FindAllByID": errOf(members.FindAllByID(ctx, []int64{1})), "ExistsByID": errOf(members.ExistsByID(ctx, 1)),
		} {
			t.Run(name, func(t *testing.T) { wantErr(t, err, pctx.ErrClosed) })
		}
		m.Detach(ann)
		m.Clear()
		equal(t, "Contains", m.Contains(ann), false)
		must(t, m.Close())
	})
}

func TestOnlyAManagedEntityCanBeRemovedOrRefreshed(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			twin := *find[member](ctx, t, m, 1)
			wantErr(t, m.Remove(ctx, &twin), pctx.ErrNotManaged, "member", "1")
			wantErr(t, m.Refresh(ctx, &twin), pctx.ErrNotManaged, "member", "1")
			m.Detach(&twin)
			equal(t, "the managed twin is contained", m.Contains(find[member](ctx, t, m, 1)), true)
		})
		db.wantSent(counts{Select: 1})
	})
}

func TestRefreshOfAVanishedRowIsNotFound(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		ann := find[member](ctx, t, m, 1)
		db.exec(`DELETE FROM "member" WHERE id = 1`)
		wantErr(t, m.Refresh(ctx, ann), pctx.ErrNotFound, "member")
	})
}

func TestPendingListsChangesWithoutSQL(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		find[member](ctx, t, m, 1).Age = 31
		must(t, m.Remove(ctx, find[member](ctx, t, m, 2)))
		must(t, m.Persist(ctx, &member{ID: 3}))
		db.sent.Reset()
		changes, err := m.Pending()
		must(t, err)
		db.sent.WantTrips(t, 0)
		keys := map[pctx.Op]any{}
		for _, c := range changes {
			keys[c.Op] = c.Key
			if c.Op == pctx.Update {
				equal(t, "changed fields", c.Fields, []pctx.FieldChange{{Field: "Age", Old: 30, New: 31}})
			}
		}
		equal(t, "keys", keys, map[pctx.Op]any{pctx.Update: int64(1), pctx.Delete: int64(2), pctx.Insert: int64(3)})
	})
}
