package pctxtest

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/steward/steward/pctx"
)

// Recorder is a [pctx.Observer] that keeps the statements sent. Put it in Config.Observers to hear a whole Factory, or
// in a context with [pctx.WithObserver]. The zero value is ready, and it is safe for concurrent use.
type Recorder struct {
	mu         sync.Mutex
	statements []Statement
}

// Statement is one statement that was sent, whether or not it succeeded.
type Statement struct {
	SQL  string
	Verb string // what it does, in upper case: SELECT, INSERT, UPDATE, DELETE, BEGIN, COMMIT, ROLLBACK and so on
	Trip int    // the round trip that carried it, counted from 1 since the last Reset

	unit     uint64
	unitTrip int
}

// Counts is a number of statements of each kind. A statement that writes many rows counts once; those that only control
// a transaction do not count.
type Counts struct {
	Select, Insert, Update, Delete int
}

// Observe implements [pctx.Observer].
func (r *Recorder) Observe(_ context.Context, e pctx.Event) {
	if e.Kind != pctx.EventStatement {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.statements = append(r.statements, Statement{SQL: e.SQL, unit: e.Unit, unitTrip: e.Trip})
}

// Reset forgets what was recorded, such as the statements of a test's set-up.
func (r *Recorder) Reset() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.statements = nil
}

// Statements returns the statements in the order they were reported.
func (r *Recorder) Statements() []Statement {
	r.mu.Lock()
	statements := slices.Clone(r.statements)
	r.mu.Unlock()

	type trip struct {
		unit   uint64
		number int
	}
	trips := map[trip]int{}
	for i := range statements {
		s := &statements[i]
		key := trip{s.unit, s.unitTrip}
		if trips[key] == 0 {
			trips[key] = len(trips) + 1
		}
		s.Trip, s.Verb = trips[key], verb(s.SQL)
	}
	return statements
}

// Counts returns how many statements of each kind were sent.
func (r *Recorder) Counts() Counts {
	verbs := map[string]int{}
	for _, s := range r.Statements() {
		verbs[s.Verb]++
	}
	return Counts{Select: verbs["SELECT"], Insert: verbs["INSERT"], Update: verbs["UPDATE"], Delete: verbs["DELETE"]}
}

// Trips returns how many round trips carried the statements, BEGIN and COMMIT included.
func (r *Recorder) Trips() int {
	trips := 0
	for _, s := range r.Statements() {
		trips = max(trips, s.Trip)
	}
	return trips
}

// WantStatements fails the test, listing the statements, unless exactly these numbers of them were sent.
func (r *Recorder) WantStatements(t testing.TB, want Counts) {
	t.Helper()
	if got := r.Counts(); got != want {
		t.Errorf("sent %+v, want %+v:\n%s", got, want, r)
	}
}

// WantTrips fails the test, listing the statements, unless they took exactly this many round trips.
func (r *Recorder) WantTrips(t testing.TB, want int) {
	t.Helper()
	if got := r.Trips(); got != want {
		t.Errorf("made %d round trips, want %d:\n%s", got, want, r)
	}
}

// String lists the first statements, one a line, each after the number of its round trip.
func (r *Recorder) String() string {
	const mostLines = 50
	var b strings.Builder
	statements := r.Statements()
	for _, s := range statements[:min(len(statements), mostLines)] {
		fmt.Fprintf(&b, "%3d  %.400s\n", s.Trip, s.SQL)
	}
	if len(statements) > mostLines {
		fmt.Fprintf(&b, "     and %d more\n", len(statements)-mostLines)
	}
	return b.String()
}

var (
	commentOrQuoted = regexp.MustCompile(`(?s)/\*.*?\*/|--[^\n]*|'[^']*'|"[^"]*"|` + "`[^`]*`")
	firstWord       = regexp.MustCompile(`[A-Z]+`)
	nestedWrite     = regexp.MustCompile(`[()]\s*(INSERT|UPDATE|DELETE)\b`)
)

// verb looks inside WITH, because on PostgreSQL a checked write is a SELECT around an UPDATE or DELETE.
func verb(sql string) string {
	bare := strings.ToUpper(commentOrQuoted.ReplaceAllString(sql, " "))
	switch first := firstWord.FindString(bare); first {
	case "START":
		return "BEGIN"
	case "WITH":
		if match := nestedWrite.FindStringSubmatch(bare); match != nil {
			return match[1]
		}
		return "SELECT"
	default:
		return first
	}
}
