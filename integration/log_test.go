package integration

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
)

type loggedUser struct {
	ID       int64  `db:"id,pk"`
	Email    string `db:"email,unique"`
	Password string `db:"password,secret"`
}

// logOfAWorkload returns the JSON log of an insert, a query, an update, a delete, raw SQL and a failure.
func logOfAWorkload(db *testDB, cfg pctx.Config, level slog.Level) string {
	t := db.t
	var log bytes.Buffer
	cfg.Logger = slog.New(slog.NewJSONHandler(&log, &slog.HandlerOptions{Level: level}))
	f := db.factoryWith(cfg, pctx.Entity[loggedUser]{})
	log.Reset()
	db.run(f, func(ctx context.Context, m *pctx.Manager) {
		a, b := &loggedUser{1, "ann@example.com", "hunter1"}, &loggedUser{2, "bob@example.com\nforged", "hunter2"}
		must(t, errors.Join(m.Persist(ctx, a), m.Persist(ctx, b), errOf(repo.MustNew[loggedUser, int64](f).FindAll(ctx))))
		a.Password = "hunter3"
		must(t, m.Remove(ctx, b))
		q, err := m.SQL(ctx)
		must(t, err)
		must(t, errOf(q.ExecContext(ctx, q.Rebind(`DELETE FROM logged_user WHERE email = ?`), "raw@example.com")))
	})
	wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
		return m.Persist(ctx, &loggedUser{3, "ann@example.com", "hunter4"})
	}), pctx.ErrDuplicate)
	return log.String()
}

// loggedSQL returns the SQL of each record.
func loggedSQL(t *testing.T, log string) []string {
	var statements []string
	for line := range strings.Lines(log) {
		var record struct{ SQL string }
		must(t, json.Unmarshal([]byte(line), &record))
		statements = append(statements, record.SQL)
	}
	return statements
}

func TestTheLogHoldsEveryStatementAndNoValue(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		log := logOfAWorkload(db, pctx.Config{}, slog.LevelDebug)
		var sent []string
		for _, s := range db.sent.Statements() {
			sent = append(sent, s.SQL)
		}
		equal(t, "logged statements", loggedSQL(t, log), sent)
		wantText(t, log, "BEGIN", "INSERT", "SELECT", "UPDATE", "DELETE FROM logged_user WHERE email", "COMMIT")
		if strings.Contains(log, "example.com") || strings.Contains(log, "hunter") {
			t.Errorf("a value is in the log:\n%s", log)
		}
	})
}

func TestTheLogIsSilentAboveDebugLevel(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		equal(t, "log", logOfAWorkload(db, pctx.Config{}, slog.LevelInfo), "")
	})
}

func TestLogValuesShowsAllButSecrets(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		log := logOfAWorkload(db, pctx.Config{LogValues: true}, slog.LevelDebug)
		wantText(t, log, "ann@example.com", "bob@example.com", "raw@example.com")
		if strings.Contains(log, "hunter") {
			t.Errorf("a secret is in the log:\n%s", log)
		}
	})
}

func TestFormatSQLChangesOnlyTheWhiteSpaceOfTheLog(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		logged := loggedSQL(t, logOfAWorkload(db, pctx.Config{FormatSQL: true}, slog.LevelDebug))
		if !slices.ContainsFunc(logged, func(sql string) bool { return strings.Contains(sql, "\n") }) {
			t.Errorf("no statement is broken into lines: %q", logged)
		}
		for i, s := range db.sent.Statements() {
			equal(t, "statement", strings.Join(strings.Fields(logged[i]), ""), strings.Join(strings.Fields(s.SQL), ""))
		}
	})
}

func TestCommentSQLTellsTheDatabaseEachStatementsCause(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		logOfAWorkload(db, pctx.Config{CommentSQL: true}, slog.LevelDebug)
		comments := map[string]bool{}
		for _, s := range db.sent.Statements() {
			if !slices.Contains([]string{"SELECT", "INSERT", "UPDATE"}, s.Verb) {
				continue
			}
			_, rest, _ := strings.Cut(s.SQL, "/*")
			comment, _, closed := strings.Cut(rest, "*/")
			if !closed || strings.TrimSpace(comment) == "" {
				t.Errorf("no comment in %s", s.SQL)
			}
			comments[comment] = true
		}
		if len(comments) < 3 {
			t.Errorf("the comments %v do not tell the causes apart", comments)
		}
	})
}

func TestAnObserverInAContextHearsOnlyThatUnit(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		var mine pctxtest.Recorder
		must(t, f.Run(pctx.WithObserver(db.ctx, &mine), editMember(f, 1, func(e *member) { e.Age++ })))
		must(t, f.Run(db.ctx, editMember(f, 2, func(*member) {})))
		mine.WantStatements(t, counts{Select: 1, Update: 1})
		db.wantSent(counts{Select: 2, Update: 1})
	})
}
