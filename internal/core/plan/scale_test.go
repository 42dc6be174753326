package plan_test

import (
	"cmp"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/plan"
	"github.com/steward/steward/internal/core/value"
)

// workloads give row id of n, counted from 1.
var workloads = []struct {
	name string
	row  func(id, n int) plan.Change
}{
	{"updates", func(id, _ int) plan.Change { return update(id%2, id) }},
	{"families", func(id, n int) plan.Change {
		if id <= n/10 {
			return insert(team, id)
		}
		return insert(player, id, ref(team, 0, 1+id%(n/10)))
	}},
	{"chain", func(id, _ int) plan.Change { return insert(team, id, ref(team, 0, id+1)) }},
	{"ring", func(id, n int) plan.Change { return insert(team, id, nullable(ref(team, 0, 1+id%n))) }},
	{"swaps", func(id, _ int) plan.Change { return update(team, id, nullable(unique(id, (id-1)^1+1))) }},
}

func shuffled(row func(id, n int) plan.Change, n int) []plan.Change {
	changes := make([]plan.Change, n)
	for i, id := range rand.New(rand.NewPCG(1, 2)).Perm(n) {
		changes[i] = row(id+1, n)
	}
	return changes
}

func TestAChainAsLongAsTheFlushIsPlanned(t *testing.T) {
	const n = 100_000
	for fills, workload := range workloads[2:4] { // the chain, and the ring that one fill opens
		changes := shuffled(workload.row, n)
		p, err := plan.Build(changes)
		if err != nil || len(p.Steps) != n || len(p.Fill) != fills {
			t.Fatalf("%s: %d steps and %d fills, error %v; want %d and %d", workload.name, len(p.Steps), len(p.Fill), err, n, fills)
		}
		for i, step := range p.Steps[1:] {
			if changes[step[0]].Links[0].New != changes[p.Steps[i][0]].Key {
				t.Fatalf("%s: step %d does not follow its parent", workload.name, i+1)
			}
		}
	}
}

func TestALargeFlushGoesByTableAndKeyWhateverItsKeysAre(t *testing.T) {
	keys := []func(id int) value.Value{
		func(id int) value.Value { return value.OfInt(int64(id) - 1000) },
		func(id int) value.Value { return value.OfInt(int64(id) << 20) },
		func(id int) value.Value { return value.OfInt(int64(id-1000) << 52) },
		func(id int) value.Value { return value.OfText(strconv.Itoa(id)) },
	}
	changes := shuffled(func(id, _ int) plan.Change {
		c := update(id%len(keys), id)
		c.Key = keys[c.Table](id)
		return c
	}, 2000)
	p, err := plan.Build(changes)
	order := slices.Concat(p.Steps...)
	if err != nil || len(p.Steps) != len(keys) || len(order) != len(changes) {
		t.Fatalf("%d rows in %d steps, error %v", len(order), len(p.Steps), err)
	}
	for i := range order[1:] {
		if a, b := changes[order[i]], changes[order[i+1]]; cmp.Or(a.Table-b.Table, value.Compare(a.Key, b.Key)) >= 0 {
			t.Fatalf("%v of table %d goes before %v of table %d", a.Key, a.Table, b.Key, b.Table)
		}
	}
}

// BenchmarkGrowth reports how many times longer 100,000 shuffled rows take to plan than 10,000, from the medians of
// interleaved rounds. Sorting alone would give 12.5.
func BenchmarkGrowth(b *testing.B) {
	for _, workload := range workloads {
		b.Run(workload.name, func(b *testing.B) {
			sizes := [2][]plan.Change{shuffled(workload.row, 10_000), shuffled(workload.row, 100_000)}
			var times [2][]time.Duration
			for b.Loop() {
				for i, changes := range sizes {
					runtime.GC() // or one size would pay for the other's garbage
					// Both sizes are timed over as many rows, so that a busy machine interrupts them alike.
					start, repeats := time.Now(), len(sizes[1])/len(changes)
					for range repeats {
						if _, err := plan.Build(changes); err != nil {
							b.Fatal(err)
						}
					}
					times[i] = append(times[i], time.Since(start)/time.Duration(repeats))
				}
			}
			median := func(i int) float64 { return slices.Sorted(slices.Values(times[i]))[len(times[i])/2].Seconds() * 1000 }
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(0), "ms/10k")
			b.ReportMetric(median(1), "ms/100k")
			b.ReportMetric(median(1)/median(0), "ratio")
		})
	}
}
