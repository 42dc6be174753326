package integration

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type unmapped struct {
	ID int64 `db:"id,pk"`
}

func TestWhatIsNotAnEntityIsRefusedByName(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			ann := find[member](ctx, t, m, 1)
			for _, c := range []struct {
				arg  any
				word string
			}{
				{nil, "nil"}, {(*member)(nil), "nil"}, {*ann, "pointer"}, {&ann, "member"}, {&unmapped{1}, "unmapped"},
				{42, "int"}, {new(42), "int"}, {[]*member{ann}, "member"}, {map[string]any{}, "map"}, {func() {}, "func"},
			} {
				t.Run(fmt.Sprintf("%T", c.arg), func(t *testing.T) {
					wantErr(t, m.Persist(ctx, c.arg), pctx.ErrUsage, c.word)
					wantErr(t, m.Remove(ctx, c.arg), pctx.ErrUsage, c.word)
					wantErr(t, m.Refresh(ctx, c.arg), pctx.ErrUsage, c.word)
				})
			}
			members := repo.MustNew[member, int64](f)
			for _, err := range []error{
				errOf(pctx.Find[unmapped](ctx, m, 1)), errOf(pctx.Find[*member](ctx, m, 1)), errOf(pctx.Merge(ctx, m, &unmapped{1})),
				errOf(pctx.Merge[member](ctx, m, nil)), members.Persist(ctx, nil), members.Delete(ctx, nil),
				errOf(members.Save(ctx, nil)), errOf(members.Merge(ctx, nil)), f.Run(ctx, nil),
			} {
				wantErr(t, err, pctx.ErrUsage)
			}
		})
		db.wantSent(counts{Select: 1})
	})
}

func TestAMistakeInACallThatReturnsNoErrorIsLogged(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, _ *pctx.Factory) {
		var log strings.Builder
		f := db.mapOnly(pctx.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))}, pctx.Entity[member]{})
		ctx, m := db.begin(f)
		ann := find[member](ctx, t, m, 1)
		for word, call := range map[string]func(){
			"pointer":   func() { m.Detach(*ann) },
			"nil":       func() { m.Detach(nil) },
			"unmapped":  func() { equal(t, "Contains", m.Contains(&unmapped{1}), false) },
			"FlushAuto": func() { m.SetFlushMode(99) },
		} {
			log.Reset()
			call()
			wantText(t, log.String(), "ERROR", word)
		}
	})
}

func TestAKeyOfTheWrongTypeIsRefused(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		for _, id := range []any{nil, "1", 1.0, true, new(int64(1)), (*int64)(nil), []int64{1}, struct{ ID int64 }{1}, &member{ID: 1}, time.Now()} {
			t.Run(fmt.Sprintf("%T", id), func(t *testing.T) {
				wantErr(t, errOf(pctx.Find[member](ctx, m, id)), pctx.ErrUsage, "member", "int64")
			})
		}
		db.wantSent(counts{})
		wantErr(t, errOf(repo.New[member, string](f)), pctx.ErrUsage, "member", "int64", "string")
		wantErr(t, errOf(repo.New[unmapped, int64](f)), pctx.ErrUsage, "unmapped")
	})
}

func TestAChangedKeyIsRefusedAndTouchesNoRow(t *testing.T) {
	changes := map[string]func(ctx context.Context, t *testing.T, m *pctx.Manager) error{
		"loaded": func(ctx context.Context, t *testing.T, m *pctx.Manager) error {
			find[member](ctx, t, m, 1).ID = 2
			return nil
		},
		"overwritten whole": func(ctx context.Context, t *testing.T, m *pctx.Manager) error {
			*find[member](ctx, t, m, 1) = member{Name: "x", Version: 1}
			return nil
		},
		"pending": func(ctx context.Context, _ *testing.T, m *pctx.Manager) error {
			e := &member{ID: 3}
			defer func() { e.ID = 4 }()
			return m.Persist(ctx, e)
		},
		"pending and generated": func(ctx context.Context, _ *testing.T, m *pctx.Manager) error {
			e := &ticket{}
			defer func() { e.ID = 4 }()
			return m.Persist(ctx, e)
		},
	}
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		for name, change := range changes {
			t.Run(name, func(t *testing.T) {
				wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error { return change(ctx, t, m) }), pctx.ErrUsage, "key")
				db.in(t).wantMembersUnchanged()
			})
		}
		err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			ann := find[member](ctx, t, m, 1)
			ann.ID = 2
			return m.Remove(ctx, ann)
		})
		if err != nil && !errors.Is(err, pctx.ErrUsage) {
			t.Error(err)
		}
		db.wantRows(`SELECT name FROM "member" WHERE id = 2`, "bob")
	})
}

func TestCallsOutOfOrderAndBadOptionsAreRefused(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		must(t, m.Persist(ctx, &memo{ID: 1}))
		wantErr(t, m.Begin(pctx.TxOptions{}), pctx.ErrUsage)
		must(t, m.Commit(ctx))
		db.wantRows(`SELECT id FROM memo`, "1")
		wantErr(t, m.Commit(ctx), pctx.ErrNoTransaction)
		wantErr(t, m.Begin(pctx.TxOptions{Isolation: sql.IsolationLevel(99)}), pctx.ErrUsage)
	})
}

func TestNilHandlesAreErrorsAndNotPanics(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		for name, call := range map[string]func() error{
			"NewFactory without a database": func() error { return errOf(pctx.NewFactory(nil, pctx.Config{}, pctx.Entity[memo]{})) },
			"NewFactory with a zero database": func() error {
				return errOf(pctx.NewFactory(&pctx.Database{}, pctx.Config{}, pctx.Entity[memo]{}))
			},
			"nil mapping":              func() error { return errOf(pctx.NewFactory(db.Database, pctx.Config{}, nil)) },
			"nil pointer to a mapping": func() error { return errOf(pctx.NewFactory(db.Database, pctx.Config{}, (*pctx.Entity[memo])(nil))) },
			"nil observer": func() error {
				return errOf(pctx.NewFactory(db.Database, pctx.Config{Observers: []pctx.Observer{nil}}, pctx.Entity[memo]{}))
			},
			"negative batch size": func() error {
				return errOf(pctx.NewFactory(db.Database, pctx.Config{BatchSize: -1}, pctx.Entity[memo]{}))
			},
			"repository without a Factory": func() error { return errOf(repo.New[memo, int64](nil)) },
			"Find without a Manager":       func() error { return errOf(pctx.Find[memo](db.ctx, nil, 1)) },
			"Merge without a Manager":      func() error { return errOf(pctx.Merge(db.ctx, nil, &memo{ID: 1})) },
		} {
			t.Run(name, func(t *testing.T) {
				defer func() {
					if p := recover(); p != nil {
						t.Errorf("panic: %v", p)
					}
				}()
				if call() == nil {
					t.Error("no error")
				}
			})
		}
	})
}
