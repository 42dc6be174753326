package faults

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

const repeatingClients = 4

// The subtests share a cluster and two shops, which are slow to start. The first audits the whole database, so it needs
// it empty, and the last breaks the cluster for good.
func TestOnPatroni(t *testing.T) {
	size := chosenScale(t)
	c := startCluster(t)
	shops, urls := startShops(t, c.password, c.dsn("shop"), c.dsn("shop"))
	newTrial := func(t *testing.T) *trial {
		return &trial{newRepeaters(newLoad(t, repeatingClients, urls...)), c.in(t), shops, rand.New(rand.NewPCG(2, 0))}
	}
	t.Run("EveryOrderIsStoredExactlyOnce", func(t *testing.T) { newTrial(t).wantEveryOrderOnce(schedule(size)) })
	t.Run("NoCommitIsShownThatTheStandbyLacks", func(t *testing.T) { newTrial(t).wantNothingUnconfirmed() })
	t.Run("WithoutKeysTheChecksFindDuplicates", func(t *testing.T) { newTrial(t).wantDuplicatesWithoutKeys() })
	t.Run("NoReadGoesToAReplicaThatLacksTheWrite", func(t *testing.T) { wantNoReadOfAReplicaThatLacksTheWrite(t, c.in(t)) })
}

func (x *trial) wantEveryOrderOnce(faults []fault) {
	t := x.t
	start, stop := time.Now(), x.start()
	pauses, done := map[string][]time.Duration{}, 0
	// The audit is worth having of a run that ends early too.
	defer func() {
		t.Logf("%d of %d faults in %v. The longest that a shop went without acknowledging an order:%s",
			done, len(faults), time.Since(start).Round(time.Second), summarize(pauses))
		stop()
		x.auditOnce()
	}()
	x.awaitWrites()
	for _, f := range faults {
		if deadline, ok := t.Deadline(); ok && time.Until(deadline) < patience {
			t.Fatal("the test's -timeout leaves no time for the other faults")
		}
		pause := x.suffer(f)
		pauses[f.name], done = append(pauses[f.name], pause), done+1
		if f.grave {
			t.Logf("%4d. after %v, %s: %v", done, time.Since(start).Round(time.Second), f.name, pause.Round(time.Millisecond))
		}
		if t.Failed() {
			t.Fatalf("after %s", f.name)
		}
	}
}

// suffer injects a fault, and returns how long it kept a shop from taking orders. A quick fault does not wait for the
// cluster to be whole, so it may strike while a node is still rejoining.
func (x *trial) suffer(f fault) time.Duration {
	var r roles
	if f.grave {
		x.resting.Store(true)
		x.cluster.awaitHealth()
		x.resting.Store(false)
		x.awaitWrites()
		r = x.cluster.awaitHealth()
	} else {
		r.primary = x.cluster.primary()
	}
	x.takeLongestPause()
	end := f.inject(x, r)
	x.awaitWrites()
	pause := x.takeLongestPause()
	if end != nil {
		end()
	}
	return pause
}

// auditOnce repeats requests that were acknowledged long ago, and then compares all that the clients were told with
// each node's own copy of the database.
func (x *trial) auditOnce() {
	t := x.t
	if len(x.setbacks) == 0 {
		t.Error("no client had to repeat a request, so the faults have shown nothing")
	}
	t.Log(x.reasons())
	changed := x.changedResponses()
	if t.Logf("%d acknowledged requests were sent once more, and %d of them got another response", len(x.receipts), changed); changed > 0 {
		t.Fail()
	}

	r := x.cluster.awaitHealth()
	var position, timeline string
	must(t, r.primary.db.QueryRow(`SELECT pg_current_wal_flush_lsn()::text, ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int`).Scan(&position, &timeline))
	t.Logf("the cluster is on timeline %s", timeline)
	for _, n := range x.cluster.nodes {
		eventually(t, n.name+" to catch up", func() error {
			var behind int64
			err := n.db.Get(&behind, `SELECT (pg_is_in_recovery() AND pg_last_wal_replay_lsn() < $1::text::pg_lsn)::int`, position)
			return cmp.Or(err, atLeast(0, behind))
		})
		twice := x.duplicates(n.db)
		if t.Logf("%s has %d duplicates:%s", n.name, twice, x.audit(n.db)); twice > 0 {
			t.Fail()
		}
	}
}

func summarize(pauses map[string][]time.Duration) string {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(pauses)) {
		times := slices.Sorted(slices.Values(pauses[name]))
		fmt.Fprintf(&text, "\n%7d times %-50s median %5.2f s, at most %5.2f s", len(times), name, times[len(times)/2].Seconds(), slices.Max(times).Seconds())
	}
	return text.String()
}

// wantDuplicatesWithoutKeys shows that the faults do cause duplicates, and that the checks do find them.
func (x *trial) wantDuplicatesWithoutKeys() {
	x.keyless = true
	db := x.cluster.primary().db
	before, stop, faults := x.duplicates(db), x.start(), 0
	for ; x.duplicates(db) == before && faults < 500; faults++ {
		x.suffer(quickFaults[faults%len(quickFaults)])
	}
	stop()
	twice, changed := x.duplicates(db)-before, x.changedResponses()
	x.t.Logf("%d faults left %d duplicates among %d orders, and %d of %d repeats got another response", faults, twice, total(x.served), changed, len(x.receipts))
	if twice == 0 || changed == 0 {
		x.t.Fail()
	}
}
