package faults

import (
	"cmp"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/steward/steward/internal/testing/wiretap"
)

// trial is two shops on a Patroni cluster, with clients that repeat their orders.
type trial struct {
	*repeaters
	cluster *cluster
	shops   []*shop
	random  *rand.Rand
}

// fault is one way to break a trial. Where a fault lasts, inject returns how to end it, which is done only after writes
// have resumed without that.
type fault struct {
	name   string
	grave  bool // the cluster must be whole before it
	inject func(*trial, roles) (end func())
}

var (
	switchover = fault{"failover: planned switchover", true, (*trial).switchOver}
	cutRequest = fault{"a connection cut in a request", false, (*trial).cutRequest}
	cutAnswer  = fault{"a connection cut in an answer", false, (*trial).cutAnswer}

	failovers = []fault{
		switchover,
		{"failover: primary frozen", true, (*trial).freezePrimary},
		switchover,
		{"failover: primary killed", true, (*trial).killPrimary},
	}
	partitions = []fault{
		{"partition: primary cut off from everything", true, (*trial).isolatePrimary},
		{"partition: primary cut off from all but the shops", true, (*trial).strandPrimary},
		{"partition: synchronous standby cut off", true, (*trial).isolateStandby},
	}
	restarts = []fault{
		{"primary restarted", true, (*trial).restartPrimary},
		{"synchronous standby killed", true, (*trial).killStandby},
	}
	quickFaults = []fault{
		{"backends ended", false, (*trial).endBackends},
		{"all connections cut", false, (*trial).cutAll},
		cutRequest,
		cutAnswer,
		{"a shop killed", false, (*trial).killShop},
		{"clients hanging up", false, (*trial).hangUp},
		cutRequest,
		cutAnswer,
	}
)

// schedule spreads each group's faults evenly over the run, taking its kinds in turn. One in 200 is a restart.
func schedule(size scale) []fault {
	type placed struct {
		fault
		at float64
	}
	var all []placed
	spread := func(kinds []fault, n int, offset float64) {
		for i := range n {
			all = append(all, placed{kinds[i%len(kinds)], (float64(i) + offset) / float64(n)})
		}
	}
	spread(failovers, size.failovers, 0.1)
	spread(partitions, size.partitions, 0.9)
	spread(restarts, min(size.faults/200, size.faults-len(all)), 0.5)
	spread(quickFaults, size.faults-len(all), 0.5)
	slices.SortStableFunc(all, func(a, b placed) int { return cmp.Compare(a.at, b.at) })
	faults := make([]fault, len(all))
	for i := range all {
		faults[i] = all[i].fault
	}
	return faults
}

func (x *trial) switchOver(r roles) func() {
	// Patroni refuses while it is busy, and may report a slow switchover as failed, so the roles decide.
	x.cluster.await("a switchover", func(now roles) error {
		if now.primary != r.primary {
			return nil
		}
		_, err := x.cluster.call(r.primary, time.Minute, http.MethodPost, "/switchover", map[string]string{"leader": r.primary.name})
		return err
	})
	x.cluster.awaitSuccessor(r.primary)
	return nil
}

func (x *trial) freezePrimary(r roles) func() {
	docker(x.t, "pause", r.primary.id)
	x.cluster.awaitSuccessor(r.primary)
	return func() { docker(x.t, "unpause", r.primary.id) }
}

func (x *trial) killPrimary(r roles) func() {
	defer x.cluster.awaitSuccessor(r.primary)
	return x.cluster.kill(r.primary)
}

func (x *trial) isolatePrimary(r roles) func() {
	defer x.cluster.awaitSuccessor(r.primary)
	return x.cluster.cut(r.primary)
}

// strandPrimary leaves the shops on a primary that takes their commits and can pass none on.
func (x *trial) strandPrimary(r roles) func() {
	defer x.cluster.awaitSuccessor(r.primary)
	return x.cluster.cut(r.primary, r.synchronous.id, r.other.id, x.cluster.etcd)
}

func (x *trial) isolateStandby(r roles) func() { return x.cluster.cut(r.synchronous) }

func (x *trial) killStandby(r roles) func() { return x.cluster.kill(r.synchronous) }

func (x *trial) restartPrimary(roles) func() {
	x.cluster.await("a restart", func(r roles) error {
		_, err := x.cluster.call(r.primary, time.Minute, http.MethodPost, "/restart", struct{}{})
		return err
	})
	return nil
}

func (x *trial) endBackends(roles) func() {
	x.cluster.await("backends to end", func(r roles) error {
		var ended int64
		err := r.primary.db.Get(&ended, `SELECT count(*) FILTER (WHERE pg_terminate_backend(pid)) FROM pg_stat_activity WHERE application_name = 'shop'`)
		return cmp.Or(err, atLeast(ended, 1))
	})
	return nil
}

func (x *trial) cutAll(r roles) func() {
	r.primary.relay.CutAll()
	return nil
}

func (x *trial) cutRequest(r roles) func() { return x.cutWithin(r.primary.relay, wiretap.ToServer) }

func (x *trial) cutAnswer(r roles) func() { return x.cutWithin(r.primary.relay, wiretap.ToClient) }

// cutWithin cuts a connection at a random byte of the next few checkouts, and waits until that has happened.
func (x *trial) cutWithin(relay *wiretap.Relay, d wiretap.Direction) func() {
	n := x.random.Int64N(4000)
	relay.CutAfter(d, n)
	armed := relay.Bytes(d)
	eventually(x.t, "the cut", func() error { return atLeast(relay.Bytes(d), armed+n+1) })
	return nil
}

func (x *trial) killShop(roles) func() {
	x.shops[x.random.IntN(len(x.shops))].restart()
	return nil
}

func (x *trial) hangUp(roles) func() {
	before := x.hungUp.Load()
	x.impatient.Store(true)
	defer x.impatient.Store(false)
	eventually(x.t, "clients to hang up", func() error { return atLeast(x.hungUp.Load(), before+3) })
	return nil
}
