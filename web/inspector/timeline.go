package inspector

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/steward/steward/pctx"
)

// row is one line of the timeline: an event, a run of like ones, or a round trip with its statements.
type row struct {
	Class        string
	Label, Text  string
	Err          string
	Unit         int
	Nested       bool // it is a part of the flush above it
	At, Duration time.Duration
	Bar          bar
	Caller       caller
	Statements   []statement

	first event
	run   int // how many events it stands for
}

type statement struct {
	SQL, Args, Err string
	Rows           int64
}

// bar is a stretch of the request, in percent.
type bar struct{ X, Width string }

func newBar(at, duration, whole time.Duration) bar {
	const thinnest = 0.6
	percent := func(d time.Duration) float64 { return 100 * float64(d) / float64(max(whole, 1)) }
	width := min(max(percent(duration), thinnest), 100)
	return bar{fmt.Sprintf("%.2f%%", max(min(percent(at), 100-width), 0)), fmt.Sprintf("%.2f%%", width)}
}

type timeline struct {
	Rows           []row
	Database, Held []bar
	Length         time.Duration
}

// drawTimeline lays out events, which are in the order they ended, over at least length.
func drawTimeline(events []event, length time.Duration) timeline {
	t := timeline{Length: length}
	for _, e := range events {
		t.Length = max(t.Length, e.end())
	}
	for _, e := range events {
		switch e.kind {
		case pctx.EventStatement:
			t.Database = append(t.Database, newBar(e.at, e.duration, t.Length))
		case pctx.EventRelease:
			t.Held = append(t.Held, newBar(e.at, e.duration, t.Length))
		}
	}

	trips, flushEnds := 0, map[int]time.Duration{}
	for _, e := range inReadingOrder(events) {
		if last := len(t.Rows) - 1; last >= 0 && t.Rows[last].absorb(e) {
			continue
		}
		r := newRow(e)
		r.Nested = e.at < flushEnds[e.unit]
		switch e.kind {
		case pctx.EventFlush:
			flushEnds[e.unit] = e.end()
		case pctx.EventStatement:
			trips++
			r.Label = fmt.Sprint("trip ", trips)
		}
		t.Rows = append(t.Rows, r)
	}
	flushCause := "" // which its round trips need not repeat
	for i := range t.Rows {
		r := &t.Rows[i]
		r.Bar = newBar(r.At, r.Duration, t.Length)
		if r.Nested && r.Statements != nil && r.Text == flushCause {
			r.Text = counted(len(r.Statements), "statement")
		} else if r.first.kind == pctx.EventFlush {
			flushCause = r.first.cause
		}
		if i > 0 && r.first.kind != pctx.EventFlush && r.first.caller == t.Rows[i-1].first.caller {
			r.Caller = caller{} // it is easier to see where the line changes
		}
	}
	return t
}

// inReadingOrder puts a flush before its statements, and a commit or rollback after them. It makes one event of taking and
// returning a connection, and leaves that to the lane at the top if it served a single statement without delay.
func inReadingOrder(events []event) []event {
	const noticeableWait = time.Millisecond
	var ordered []event
	acquired, statements := map[int]event{}, map[int]int{}
	for _, e := range events {
		switch e.kind {
		case pctx.EventAcquire:
			acquired[e.unit], statements[e.unit] = e, 0
			if e.err == "" && e.duration < noticeableWait {
				continue
			}
		case pctx.EventStatement:
			statements[e.unit]++
			e.replica = acquired[e.unit].replica
		case pctx.EventRelease:
			if statements[e.unit] == 1 {
				continue
			}
			e.caller = acquired[e.unit].caller
		case pctx.EventCommit, pctx.EventRollback:
			e.at, e.duration = e.end(), 0
		}
		ordered = append(ordered, e)
	}
	slices.SortStableFunc(ordered, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	return ordered
}

func newRow(e event) row {
	r := row{Class: e.kind.String(), Label: e.kind.String(), Err: e.err, Unit: e.unit, At: e.at, Duration: e.duration, Caller: e.caller, first: e, run: 1}
	switch e.kind {
	case pctx.EventStatement:
		r.Text, r.Err, r.Statements = e.cause, "", []statement{{e.sql, e.args, e.err, e.rows}}
		if e.replica {
			r.Text += ", on a replica"
		}
	case pctx.EventFlush:
		r.Text = counted(e.rows, "row") + ", " + e.reason
	case pctx.EventAcquire:
		r.Label, r.Text = "wait", "for a connection"
	case pctx.EventRelease:
		r.Label, r.Text = "connection", "held for the transaction"
	case pctx.EventLoad:
		r.Text = fmt.Sprintf("%d × %s", e.rows, e.entity)
	default:
		r.Text = strings.TrimSpace(e.entity + " " + e.key)
	}
	return r
}

// absorb adds e to the row if it is in the same round trip, or does the same to another entity from the same line.
func (r *row) absorb(e event) bool {
	const named = 6
	switch first := r.first; {
	case e.kind != first.kind || e.unit != first.unit:
		return false
	case e.kind == pctx.EventStatement && e.trip == first.trip:
		r.Statements = append(r.Statements, statement{e.sql, e.args, e.err, e.rows})
		r.Duration = e.end() - r.At
		return true
	case e.entity == "" || e.kind == pctx.EventLoad || e.caller != first.caller:
		return false
	}
	if r.run++; r.run <= named {
		r.Text += ", " + strings.TrimSpace(e.entity+" "+e.key)
	} else {
		text := strings.TrimSuffix(r.Text, fmt.Sprintf(" and %d more", r.run-named-1))
		r.Text = fmt.Sprintf("%s and %d more", text, r.run-named)
	}
	return true
}
