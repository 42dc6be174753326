package pctxtest_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
)

func TestAStatementIsClassedByWhatItDoes(t *testing.T) {
	for sql, want := range map[string]string{
		`select 1`: "SELECT",
		`/* update */ -- delete` + "\nINSERT INTO t":                          "INSERT",
		`(SELECT 1) UNION (SELECT 2)`:                                         "SELECT",
		`START TRANSACTION`:                                                   "BEGIN",
		`WITH u AS (UPDATE t SET a = 1 RETURNING 1) SELECT count(*) FROM u`:   "UPDATE",
		`WITH old AS (SELECT 1) DELETE FROM t`:                                "DELETE",
		`WITH a AS (SELECT ("update"), '(DELETE' FROM t FOR UPDATE) SELECT 1`: "SELECT",
	} {
		var r pctxtest.Recorder
		r.Observe(t.Context(), pctx.Event{Kind: pctx.EventStatement, SQL: sql})
		if got := r.Statements()[0].Verb; got != want {
			t.Errorf("%s is a %s, want %s", sql, got, want)
		}
	}
}

// failures is a test that records what would have failed it.
type failures struct {
	testing.TB
	text strings.Builder
}

func (f *failures) Errorf(format string, args ...any) { fmt.Fprintf(&f.text, format, args...) }

func TestAssertionsCountAcrossUnitsAndListTheSQLWhenTheyFail(t *testing.T) {
	var r pctxtest.Recorder
	for _, e := range []pctx.Event{
		{Unit: 1, Trip: 4, SQL: "SELECT a"}, {Unit: 2, Trip: 4, SQL: "SELECT b"},
		{Unit: 1, Trip: 5, SQL: "BEGIN"}, {Unit: 1, Trip: 5, SQL: "UPDATE a"}, {Unit: 1, Trip: 5, SQL: "COMMIT"},
	} {
		e.Kind = pctx.EventStatement
		r.Observe(context.Background(), e)
	}
	r.WantStatements(t, pctxtest.Counts{Select: 2, Update: 1})
	r.WantTrips(t, 3)

	for name, assert := range map[string]func(testing.TB){
		"WantStatements": func(t testing.TB) { r.WantStatements(t, pctxtest.Counts{Select: 2}) },
		"WantTrips":      func(t testing.TB) { r.WantTrips(t, 2) },
	} {
		failed := &failures{TB: t}
		assert(failed)
		if !strings.Contains(failed.text.String(), "3  UPDATE a") {
			t.Errorf("%s reported %q, want the statements", name, failed.text.String())
		}
	}
	r.Reset()
	r.WantTrips(t, 0)
}
