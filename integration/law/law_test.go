package law

import (
	"fmt"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/steward/steward/internal/testing/testserver"
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(800) // the heap is small, and the programs leave much garbage
	os.Exit(testserver.Main(m))
}

func setting(t *testing.T, name string, fallback int) int {
	text := os.Getenv(name)
	if text == "" {
		return fallback
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		t.Fatalf("%s is %q; it must be a whole number", name, text)
	}
	return n
}

func TestTheSameEditsGiveTheSameRows(t *testing.T) {
	testserver.Each(t, func(t *testing.T, server testserver.Kind) {
		programs, dsn := 30, server.DSN(t)
		if server == testserver.SQLite {
			programs, dsn = 300, ":memory:"
		}
		programs = setting(t, "STEWARD_LAW_PROGRAMS", programs)
		first := setting(t, "STEWARD_LAW_SEED", 1)
		r := &report{
			db: openDatabase(t, server, dsn), show: setting(t, "STEWARD_LAW_SHOW", 3), only: os.Getenv("STEWARD_LAW_ONLY"),
			ways: map[string]*tally{}, excused: map[string]int{}, shown: map[string]bool{},
		}
		began := time.Now()
		for seed := first; seed < first+programs; seed++ {
			r.try(seed)
		}
		t.Logf("%d programs from seed %d, %v each; the base form fails in %d, and is meant to in %d\n%s",
			programs, first, (time.Since(began) / time.Duration(max(programs, 1))).Round(10*time.Microsecond), r.baseFails, r.meantToFail, r)
		if r.differing > 0 {
			t.Errorf("%d of %d programs break the law", r.differing, programs)
		}
	})
}

// report runs programs and counts what they show.
type report struct {
	db    *database
	show  int
	only  string
	shown map[string]bool

	ways                              map[string]*tally
	excused                           map[string]int
	differing, baseFails, meantToFail int
}

// tally counts the forms of one way.
type tally struct {
	forms, silent, loud int
	symptoms            map[symptom]int
}

const baseWay = "base"

// try runs the program of a seed in all its forms.
func (r *report) try(seed int) {
	g := newGenerator(uint64(seed))
	program := g.program()
	base := r.db.run(compile(program))
	if base.err != nil {
		r.baseFails++
	}
	if !base.script.end.settled() {
		r.meantToFail++
	}
	differs := r.count(seed, baseWay, judgeBase(program, base))
	baseText := base.script.String()
	for _, w := range ways {
		// A rewrite may find nothing to change, as when no Flush is allowed at the places that it has picked.
		for range 3 {
			f := w.apply(g, program)
			if sc := compile(f); sc.String() != baseText {
				differs = r.count(seed, w.name, judge(f, base, r.db.run(sc))) || differs
				break
			}
		}
	}
	if differs {
		r.differing++
	}
}

// count adds the differences of one form, and reports whether any is without an excuse.
func (r *report) count(seed int, way string, found []difference) bool {
	if r.ways[way] == nil {
		r.ways[way] = &tally{symptoms: map[symptom]int{}}
	}
	t := r.ways[way]
	t.forms++
	var silent, loud bool
	for _, d := range found {
		if name := excuse(d); name != "" {
			r.excused[name]++
			continue
		}
		t.symptoms[d.symptom]++
		silent, loud = silent || !d.symptom.loud(), loud || d.symptom.loud()
		r.display(fmt.Sprintf("seed %d, %s: %s", seed, way, d.symptom), d)
	}
	if silent {
		t.silent++
	}
	if loud {
		t.loud++
	}
	return silent || loud
}

func (r *report) display(heading string, d difference) {
	if r.show == 0 || !strings.Contains(heading, r.only) {
		return
	}
	if seed, _, _ := strings.Cut(heading, ","); !r.shown[seed] { // the other forms of a program mostly show the same
		r.shown[seed] = true
		text := r.db.shrink(d).String()
		r.show--
		r.db.t.Errorf("%s\n%s", heading, text)
	}
}

func (r *report) String() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "way\tforms\tsilent\tloud\tsymptoms")
	for _, name := range append([]string{baseWay}, mapped(ways, func(w way) string { return w.name })...) {
		if t := r.ways[name]; t != nil {
			symptoms := mapped(slices.Sorted(maps.Keys(t.symptoms)), func(s symptom) string { return fmt.Sprint(s, " ", t.symptoms[s]) })
			fmt.Fprintf(w, "%s\t%d\t%d\t%d\t%s\n", name, t.forms, t.silent, t.loud, strings.Join(symptoms, ", "))
		}
	}
	w.Flush()
	for _, e := range exceptions {
		fmt.Fprintf(&text, "excused %d times: %s\n", r.excused[e.name], e.name)
	}
	return text.String()
}
