package primary

import (
	"fmt"
	"strings"
	"time"

	"github.com/steward/steward/internal/driver"
)

const nobody = -1

// report is what came of asking a host.
type report struct {
	asked, answered time.Time
	term            Term
	err             error // nil if it takes writes
}

func (r report) missing() bool { return r.answered.IsZero() }

// fit reports whether the host takes writes, and is not a primary from before the latest term. Such a one may show
// commits that its successor never received.
func (r report) fit(latest Term) bool { return !r.missing() && r.err == nil && !r.term.before(latest) }

// choose returns the fit host of the latest term. Among equals it keeps to the current one, or else takes the first, so
// that a pool does not wander among hosts that all take writes.
func choose(reports []report, current int, latest Term) int {
	best := nobody
	if current != nobody && reports[current].fit(latest) {
		best = current
	}
	for host, r := range reports {
		if r.fit(latest) && (best == nobody || reports[best].term.before(r.term)) {
			best = host
		}
	}
	return best
}

func unavailable(reasons []error) error {
	return &driver.Error{Class: driver.Unavailable, Err: &noneError{reasons}, Row: -1}
}

// noneError says of each host why it is not the primary.
type noneError struct{ reasons []error }

func (e *noneError) Unwrap() []error { return e.reasons }

func (e *noneError) Error() string {
	texts := make([]string, len(e.reasons))
	for i, reason := range e.reasons {
		texts[i] = reason.Error()
	}
	return "none of the DSN's hosts takes writes: " + strings.Join(texts, "; ")
}

func reasons(reports []report, latest Term) []error {
	var list []error
	for host, r := range reports {
		switch {
		case r.missing():
			list = append(list, fmt.Errorf("host %d has not answered yet", host+1))
		case r.err != nil:
			list = append(list, r.err)
		case !r.fit(latest):
			list = append(list, fmt.Errorf("host %d is a former primary, on timeline %d where there has been one on %d "+
				"(restart this program if the cluster was taken back on purpose)", host+1, r.term.Number, latest.Number))
		}
	}
	return list
}
