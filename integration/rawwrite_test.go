package integration

import (
	"context"
	"testing"
	"time"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// birthday returns a statement that ages member 1 and returns its row. MariaDB's UPDATE has no RETURNING.
func birthday(db *testDB) string {
	const set = ` age = age + 1, version = version + 1 RETURNING *`
	return db.pick("UPDATE member SET"+set, "WITH u AS (UPDATE member SET"+set+") SELECT * FROM u",
		"INSERT INTO member (id, name, age, version) VALUES (1, '', 0, 1) ON DUPLICATE KEY UPDATE"+set)
}

func TestAManagedEntityTakesTheRowThatRawHasWritten(t *testing.T) {
	for name, mode := range map[string]pctx.FlushMode{"FlushAuto": pctx.FlushAuto, "FlushCommit": pctx.FlushCommit} {
		t.Run(name, func(t *testing.T) {
			eachDatabase(t, func(t *testing.T, db *testDB) {
				f := db.factory(pctx.Entity[member]{})
				db.seed(f, &member{ID: 1, Name: "ann"})
				db.run(f, func(ctx context.Context, m *pctx.Manager) {
					m.SetFlushMode(mode)
					held := find[member](ctx, t, m, 1)
					held.Name = "pending"
					found, err := repo.MustNew[member, int64](f).Raw(ctx, birthday(db))
					must(t, err)
					equal(t, "the same instance", len(found) == 1 && found[0] == held, true)
					equal(t, "entity", *held, member{ID: 1, Name: "pending", Age: 1, Version: 3})
					held.Name = "later"
				})
				db.wantRows(memberRows, "1|later|1|4")
			})
		})
	}
}

func TestWhatRawHasWrittenIsTakenBackWithItsTransactionOrSavepoint(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[member]{})
		members := repo.MustNew[member, int64](f)
		db.seed(f, &member{ID: 1})
		ctx, m := db.begin(f)
		held := find[member](ctx, t, m, 1)
		wantErr(t, m.Savepoint(ctx, func(ctx context.Context) error {
			must(t, errOf(members.Raw(ctx, birthday(db))))
			return context.Canceled
		}), context.Canceled)
		equal(t, "after the savepoint", *held, member{ID: 1, Version: 1})
		must(t, errOf(members.Raw(ctx, birthday(db))))
		equal(t, "version", held.Version, 2)
		must(t, m.Rollback())
		equal(t, "version after the rollback", held.Version, 1)
	})
}

func TestARawReadLeavesAManagedEntityAsItIs(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[member]{})
		db.seed(f, &member{ID: 1})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			held := find[member](ctx, t, m, 1)
			db.exec(`UPDATE "member" SET age = 9`)
			must(t, errOf(repo.MustNew[member, int64](f).Raw(ctx, "WITH all_of AS (SELECT * FROM member) SELECT * FROM all_of")))
			equal(t, "age", held.Age, 0)
		})
	})
}

func TestRawInAHookCannotWriteOverPendingChanges(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var members *repo.Repository[member, int64]
		f := db.factory(pctx.Entity[member]{BeforeUpdate: func(ctx context.Context, _ *member) error { return errOf(members.Raw(ctx, birthday(db))) }})
		members = repo.MustNew[member, int64](f)
		db.seed(f, &member{ID: 1, Name: "ann"})
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			find[member](ctx, t, m, 1).Name = "bea"
			return nil
		}), pctx.ErrUsage, "member 1", "could not be flushed")
		db.wantRows(memberRows, "1|ann|0|1")
	})
}

func TestAnEntityTakesARowThatRawHasMovedOutOfScope(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(testserver.MariaDB, "its UPDATE has no RETURNING")
		f := foreignDossier(db, pctx.Config{})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			held := find[dossier](ctx, t, m, 1)
			found, err := repo.MustNew[dossier, int64](f).Raw(ctx, "UPDATE dossier SET deleted = ? RETURNING *", time.Now())
			must(t, err)
			equal(t, "rows in scope", len(found), 0)
			equal(t, "the entity has its stamp", held.Deleted != nil, true)
		})
	})
}
