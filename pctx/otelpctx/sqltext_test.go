package otelpctx

import (
	"strings"
	"testing"
)

func TestLiteralsAndCommentsAreTakenOutAndTheRestSummarized(t *testing.T) {
	for _, c := range []struct{ system, sql, text, summary string }{
		{"sqlite", `SELECT "a1" FROM "t" WHERE b = 'it''s' AND c > 1.5e3 AND d = ?2`, `SELECT "a1" FROM "t" WHERE b = ? AND c > ? AND d = ?2`, "SELECT t"},
		{"sqlite", `/* query T */ select (select 1 from u) from t -- note`, `select (select ? from u) from t`, "SELECT t"},
		{"sqlite", `INSERT INTO "t" ("a") VALUES ('\', x'00ff')`, `INSERT INTO "t" ("a") VALUES (?, x?)`, "INSERT t"},
		{"sqlite", `DELETE FROM t WHERE a = 'never closed`, `DELETE FROM t WHERE a = ?`, "DELETE t"},
		{"sqlite", `BEGIN IMMEDIATE`, `BEGIN IMMEDIATE`, "BEGIN"},
		{"sqlite", ``, ``, ""},
		{"mysql", "UPDATE `t` SET a = \"x\\\"y\", b = 'x\\'y' # note", "UPDATE `t` SET a = ?, b = ?", "UPDATE t"},
		{"postgresql", `SELECT $1, $$a$$, $q$b$$c$q$, E'd\'e' FROM "s"."t" /* a /* b */ c */`, `SELECT $1, ?, ?, ? FROM "s"."t"`, "SELECT s.t"},
		{"postgresql", `WITH u AS (UPDATE "t" SET a = $1 RETURNING 1) SELECT count(*) FROM u`, `WITH u AS (UPDATE "t" SET a = $1 RETURNING ?) SELECT count(*) FROM u`, "UPDATE t"},
		{"postgresql", `WITH u AS (SELECT a FROM t FOR UPDATE) SELECT a FROM u`, `WITH u AS (SELECT a FROM t FOR UPDATE) SELECT a FROM u`, "SELECT u"},
		{"postgresql", `SELECT a IS DISTINCT FROM b FROM (SELECT a FROM t) x`, `SELECT a IS DISTINCT FROM b FROM (SELECT a FROM t) x`, "SELECT"},
	} {
		if text, summary := describeSQL(c.sql, c.system); text != c.text || summary != c.summary {
			t.Errorf("%s\ngot  %q, %q\nwant %q, %q", c.sql, text, summary, c.text, c.summary)
		}
	}
}

func FuzzAnyTextIsDescribedWithinTheLimits(f *testing.F) {
	for _, seed := range []string{"$", "$a$", "E'", "/*", "--", "'\\", "SELECT " + strings.Repeat("é", 9000), strings.Repeat("?, ", 9000)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, sql string) {
		for _, system := range []string{"sqlite", "mysql", "postgresql"} {
			if text, summary := describeSQL(sql, system); len(text) > maxText || len(summary) > maxSummary {
				t.Errorf("%s: %d and %d bytes", system, len(text), len(summary))
			}
		}
	})
}
