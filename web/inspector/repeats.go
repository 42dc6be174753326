package inspector

import (
	"fmt"
	"hash/maphash"
	"slices"
	"strings"

	"github.com/steward/steward/pctx"
)

const (
	repeatThreshold = 3
	maxCallers      = 3   // shown for one warning
	batchArgs       = 100 // a statement with this many values is a part of a large batch, and is meant to repeat
)

// repeats finds the queries and flushes that a request makes over and over.
type repeats struct {
	seen []*repeat
}

type repeat struct {
	text, args uint64 // hashes
	sameArgs   bool
	sql, cause string // sql is empty for a flush
	count      int
	callers    []caller
}

var seed = maphash.MakeSeed()

func (rs *repeats) note(e pctx.Event, from caller) {
	switch {
	case e.Kind == pctx.EventRollback:
		// A replay makes the same queries again, through no fault of the handler.
		rs.seen = slices.DeleteFunc(rs.seen, func(r *repeat) bool { return r.count < repeatThreshold })
	case e.Kind == pctx.EventFlush && e.Rows < batchArgs:
		rs.add(e, e.Cause+from.Line, from)
	case e.Kind == pctx.EventStatement && asked(e) && countValues(e.Args) < batchArgs:
		rs.add(e, e.SQL, from)
	}
}

// asked reports whether a statement is one that the code asked for, not a part of a flush or of transaction control.
func asked(e pctx.Event) bool {
	verb, _, _ := strings.Cut(e.Cause, " ")
	return !slices.Contains([]string{"flush", "commit", "save", "check", "savepoint"}, verb) && !controlsTransaction(e.SQL)
}

func controlsTransaction(sql string) bool {
	if _, rest, commented := strings.Cut(sql, "*/ "); commented && strings.HasPrefix(sql, "/*") {
		sql = rest
	}
	verb, _, _ := strings.Cut(sql, " ")
	return slices.Contains([]string{"BEGIN", "START", "SET", "COMMIT", "ROLLBACK", "SAVEPOINT", "RELEASE"}, verb)
}

func countValues(args []any) int {
	n := len(args)
	for _, arg := range args {
		if array, ok := arg.([]any); ok {
			n += len(array) - 1
		}
	}
	return n
}

func (rs *repeats) add(e pctx.Event, text string, from caller) {
	textHash, argsHash := maphash.String(seed, text), uint64(0)
	known := !handWritten(e) && !slices.ContainsFunc(e.Args, isHidden)
	if known {
		argsHash = maphash.String(seed, fmt.Sprintf("%#v", e.Args))
	}
	i := slices.IndexFunc(rs.seen, func(r *repeat) bool { return r.text == textHash })
	if i < 0 {
		if len(rs.seen) == maxQueries {
			return
		}
		i = len(rs.seen)
		rs.seen = append(rs.seen, &repeat{text: textHash, args: argsHash, sameArgs: known, sql: clip(e.SQL, maxSQLBytes), cause: e.Cause})
	}
	r := rs.seen[i]
	r.count++
	r.sameArgs = r.sameArgs && r.args == argsHash
	if len(r.callers) < maxCallers && !slices.Contains(r.callers, from) {
		r.callers = append(r.callers, from)
	}
}

type warning struct {
	Title, Cure, SQL string
	Callers          []caller
}

func (rs *repeats) warnings() (warnings []warning) {
	for _, r := range rs.seen {
		if r.count < repeatThreshold {
			continue
		}
		w := warning{Title: fmt.Sprintf("The same query ran %d times: %s", r.count, r.cause), SQL: r.sql, Callers: slices.Clone(r.callers)}
		switch verb, _, _ := strings.Cut(r.cause, " "); {
		case r.sql == "":
			w.Title = fmt.Sprintf("One line flushed %d times: %s", r.count, r.cause)
			w.Cure = "Make all the changes first, with Persist in place of Save, and one flush will write them together."
		case r.sameArgs:
			w.Cure = "Its arguments never changed. Run it once and keep the result."
		case verb == "find":
			w.Cure = "Collect the keys and call FindAllByID once."
		case verb == "lazy" || verb == "eager":
			w.Cure = "The owners were loaded one by one. Load them with one query, or Preload the association."
		default:
			w.Cure = "Move it out of the loop, and ask for all the rows at once with In."
		}
		warnings = append(warnings, w)
	}
	return warnings
}
