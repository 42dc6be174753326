package primary

import (
	"errors"
	"testing"
	"time"
)

func TestChoose(t *testing.T) {
	on := func(cluster string, number uint64) report {
		return report{answered: time.Now(), term: Term{cluster, number}}
	}
	down, unheard := report{answered: time.Now(), err: errors.New("down")}, report{}
	for name, c := range map[string]struct {
		reports []report
		current int
		latest  Term
		want    int
	}{
		"the only one that takes writes":   {[]report{down, unheard, on("a", 1)}, nobody, Term{}, 2},
		"none":                             {[]report{down, unheard}, 0, Term{"a", 1}, nobody},
		"the first of equals":              {[]report{down, on("", 0), on("", 0)}, 0, Term{}, 1},
		"the current one among equals":     {[]report{on("a", 1), on("a", 1)}, 1, Term{"a", 1}, 1},
		"a successor, while both answer":   {[]report{on("a", 1), on("a", 2)}, 0, Term{"a", 1}, 1},
		"never a predecessor":              {[]report{on("a", 1), down}, 1, Term{"a", 2}, nobody},
		"a cluster that has been replaced": {[]report{on("b", 1), down}, 1, Term{"a", 2}, 0},
	} {
		if got := choose(c.reports, c.current, c.latest); got != c.want {
			t.Errorf("%s: chose %d, want %d", name, got, c.want)
		}
	}
}
