package integration

import (
	"context"
	"database/sql"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func merge[T any](ctx context.Context, t testing.TB, m *pctx.Manager, detached *T) *T {
	t.Helper()
	managed, err := pctx.Merge(ctx, m, detached)
	must(t, err)
	return managed
}

func TestMergeCopiesOntoTheManagedInstance(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		detached := &member{ID: 1, Name: "anne", Version: 1}
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			managed := merge(ctx, t, m, detached)
			if managed == detached || m.Contains(detached) || find[member](ctx, t, m, 1) != managed || merge(ctx, t, m, managed) != managed {
				t.Error("Merge mixed up its argument and the managed instance")
			}
			db.wantSent(counts{Select: 1})
			detached.Name = "too late"
		})
		equal(t, "the argument's version", detached.Version, 1)
		db.wantRows(memberRows, "1|anne|0|2", "2|bob|40|1")
	})
}

func TestMergeOfAnUnchangedCopyWritesNothing(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[member](ctx, t, m, 1).Age = 99
			merge(ctx, t, m, &member{1, "ann", 30, 1})
		})
		db.wantSent(counts{Select: 1})
	})
}

func TestMergeSharesNoMemoryWithItsArgument(t *testing.T) {
	type bag struct {
		ID    int64            `db:"id,pk"`
		Ptr   *string          `db:"ptr"`
		Bytes []byte           `db:"bytes"`
		Null  sql.Null[[]byte] `db:"nul"`
		Doc   map[string][]int `db:"doc,json"`
		Tags  csvList          `db:"tags"`
	}
	build := func(id int64) *bag {
		return &bag{id, new("a"), []byte("a"), sql.Null[[]byte]{V: []byte("a"), Valid: true}, map[string][]int{"a": {1}}, csvList{"a"}}
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[bag]{})
		db.seed(f, &bag{ID: 1}, &bag{ID: 3})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			existing, fresh, dto := build(1), build(2), build(3)
			fromDTO, err := repo.MustNew[bag, int64](f).MergeDTO(ctx, 3, dto)
			must(t, err)
			for arg, managed := range map[*bag]*bag{existing: merge(ctx, t, m, existing), fresh: merge(ctx, t, m, fresh), dto: fromDTO} {
				*arg.Ptr, arg.Bytes[0], arg.Null.V[0], arg.Doc["a"][0], arg.Tags[0] = "b", 'b', 'b', 2, "b"
				equal(t, "managed instance", managed, build(arg.ID))
			}
		})
	})
}

func TestMergeWithNoRowPersistsACopy(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		auto, assigned := &ticket{Code: "a"}, &member{ID: 3, Name: "cy"}
		var managed *ticket
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			managed = merge(ctx, t, m, auto)
			if first := merge(ctx, t, m, assigned); first == assigned || merge(ctx, t, m, assigned) != first {
				t.Error("merging a new entity twice did not give one copy")
			}
			wantErr(t, errOf(pctx.Merge(ctx, m, &member{})), pctx.ErrNoID)
		})
		equal(t, "argument", *auto, ticket{Code: "a"})
		equal(t, "copy", *managed, ticket{scalar[int64](db, `SELECT id FROM ticket`), "a", 1})
		db.wantRows(`SELECT name, version FROM "member" WHERE id = 3`, "cy|1")
	})
}

func TestMergeRefusesAnyOtherVersionAndChangesNothing(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.exec(`UPDATE "member" SET version = 4 WHERE id = 1`)
		ctx, m := db.begin(f)
		for _, version := range []int64{0, 3, 5, -1} {
			err := errOf(pctx.Merge(ctx, m, &member{ID: 1, Name: "x", Version: version}))
			wantErr(t, err, pctx.ErrStale, "member 1")
			wantErr(t, err, pctx.ErrVersionMismatch)
		}
		equal(t, "managed instance", *find[member](ctx, t, m, 1), member{1, "ann", 30, 4})
	})
}

func TestADeletedRowIsNeverResurrected(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		members, auto := repo.MustNew[member, int64](f), &ticket{Code: "a"}
		db.seed(f, auto)
		db.exec(`DELETE FROM "member"`)
		db.exec(`DELETE FROM ticket`)
		edit := &member{1, "anne", 30, 1}
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			wantErr(t, errOf(members.Merge(ctx, edit)), pctx.ErrStale)
			wantErr(t, errOf(members.Save(ctx, edit)), pctx.ErrStale)
			wantErr(t, errOf(pctx.Merge(ctx, m, auto)), pctx.ErrStale)
			wantErr(t, errOf(members.MergeDTO(ctx, 1, struct{ Name string }{"anne"})), pctx.ErrNotFound)
		})
		db.wantRows(`SELECT id FROM "member" UNION SELECT id FROM ticket`)
	})
}

func TestMergeOfAMissingGeneratedKeyLetsTheDatabaseMakeOne(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[stepParent]{})
		var managed *stepParent
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			managed = merge(ctx, t, m, &stepParent{ID: 2, Name: "merged"})
		})
		equal(t, "key", scalar[int64](db, `SELECT id FROM step_parent`), managed.ID)
		// Had the key been inserted as given, PostgreSQL's sequence would run into it.
		db.seed(f, &stepParent{}, &stepParent{}, &stepParent{})
	})
}

func TestMergeKeepsTheCreationTime(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[stamped]{})
		original := &stamped{ID: 1, Title: "old", Owner: "ann"}
		db.seed(f, original)
		forged := time.Date(1999, 1, 1, 0, 0, 0, 0, time.UTC)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			merge(ctx, t, m, &stamped{1, "old", "ann", forged, forged})
		})
		db.wantSent(counts{Select: 1})
		db.run(f, func(ctx context.Context, m *pctx.Manager) { merge(ctx, t, m, &stamped{ID: 1, Title: "new"}) })
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			e := find[stamped](ctx, t, m, 1)
			equal(t, "row", *e, stamped{1, "new", "", original.CreatedAt, e.UpdatedAt})
		})
	})
}

func TestMergeDTOChangesOnlyTheFieldsItHolds(t *testing.T) {
	type edit struct {
		Title     string
		CreatedAt time.Time
		Note      string `merge:"-"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[stamped]{})
		original := &stamped{ID: 1, Title: "old", Owner: "ann"}
		db.seed(f, original)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			e, err := repo.MustNew[stamped, int64](f).MergeDTO(ctx, 1, &edit{Title: "new", Note: "ignored"})
			must(t, err)
			equal(t, "result", *e, stamped{1, "new", "ann", original.CreatedAt, original.UpdatedAt})
			equal(t, "result is managed", m.Contains(e), true)
		})
		db.wantSent(counts{Select: 1, Update: 1})
		db.wantRows(`SELECT title, owner FROM stamped`, "new|ann")
	})
}

func TestMergeDTOTellsAbsentFromZeroAndNull(t *testing.T) {
	type profile struct {
		ID   int64            `db:"id,pk"`
		Age  int              `db:"age"`
		Nick *string          `db:"nick"`
		Bio  sql.Null[string] `db:"bio"`
	}
	type nickPart struct{ Nick *string }
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[profile]{})
		db.seed(f, &profile{1, 30, new("a"), sql.Null[string]{V: "b", Valid: true}})
		for _, step := range []struct {
			dto  any
			want string
		}{
			{struct{ Age *int }{nil}, "30|a|b"},
			{struct{ Age *int }{new(0)}, "0|a|b"},
			{struct{ Nick, Bio string }{}, "0||"},
			{struct{ Nick, Bio *string }{}, "0|NULL|NULL"},
			{struct{ nickPart }{nickPart{new("c")}}, "0|c|NULL"},
			{struct {
				Years int `merge:"Age"`
			}{7}, "7|c|NULL"},
		} {
			db.run(f, func(ctx context.Context, _ *pctx.Manager) {
				must(t, errOf(repo.MustNew[profile, int64](f).MergeDTO(ctx, 1, step.dto)))
			})
			db.wantRows(`SELECT age, nick, bio FROM profile`, step.want)
		}
	})
}

func TestARefusedDTOLeavesTheEntityUntouched(t *testing.T) {
	type full struct {
		ID      int64
		Name    string `validate:"required"`
		Age     int
		Version *int64
	}
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		members := repo.MustNew[member, int64](f)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			ann := find[member](ctx, t, m, 1)
			for name, c := range map[string]struct {
				dto  any
				want error
				word string
			}{
				"entity's rule": {full{Name: "x", Age: -1}, pctx.ErrInvalid, "member"},
				"DTO's rule":    {full{Age: 1}, pctx.ErrInvalid, "required"},
				"NUL":           {full{Name: "\x00"}, pctx.ErrInvalid, "NUL"},
				"old version":   {full{Name: "x", Version: new(int64(7))}, pctx.ErrStale, "member 1"},
				"zero version":  {struct{ Age, Version int64 }{1, 0}, pctx.ErrStale, "member 1"},
				"another key":   {full{ID: 2, Name: "x"}, pctx.ErrInvalid, "ID"},
				"unknown field": {struct{ Name, Town string }{"x", "y"}, pctx.ErrUsage, "Town"},
				"wrong type":    {struct{ Name, Age string }{"x", "1"}, pctx.ErrUsage, "Age"},
				"nil":           {nil, pctx.ErrUsage, "nil"},
				"nil pointer":   {(*full)(nil), pctx.ErrUsage, "nil"},
				"map":           {map[string]any{"Name": "x"}, pctx.ErrUsage, "struct"},
			} {
				t.Run(name, func(t *testing.T) {
					wantErr(t, errOf(members.MergeDTO(ctx, 1, c.dto)), c.want, c.word)
					equal(t, "entity", *ann, member{1, "ann", 30, 1})
				})
			}
			must(t, m.Persist(ctx, &memo{ID: 1, Body: "audit"}))
		})
		db.wantMembersUnchanged()
		db.wantRows(`SELECT body FROM memo`, "audit")
	})
}

func TestADTOsNumberIsNeverWrappedToFit(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		type small struct {
			ID int64 `db:"id,pk"`
			N  uint8 `db:"n"`
		}
		f := db.factory(pctx.Entity[small]{})
		db.seed(f, &small{1, 1})
		for _, n := range []int{256, -1} {
			wantErr(t, db.try(f, func(ctx context.Context, _ *pctx.Manager) error {
				return errOf(repo.MustNew[small, int64](f).MergeDTO(ctx, 1, struct{ N int }{n}))
			}), pctx.ErrInvalid)
		}
		db.wantRows(`SELECT n FROM small`, "1")
	})
}
