// Package primary keeps a pool on the one of several hosts that takes writes.
//
// A connection cannot tell a slow primary from one that is frozen, cut off or replaced. So a [Tracker] asks every host
// what it is, on a connection apart from the pool's, and closes the pool's sockets when another host has taken over.
package primary

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

const (
	// A host is asked once in calmPause, and once in urgentPause while the primary is in doubt.
	calmPause   = time.Second
	urgentPause = 100 * time.Millisecond
)

// Term orders the primaries of one cluster in time. It is zero where the database has no such thing.
type Term struct {
	Cluster string
	Number  uint64
}

func (t Term) before(u Term) bool { return t.Cluster == u.Cluster && t.Number < u.Number }

// Probe questions one host. One goroutine uses it.
type Probe interface {
	// Ask returns the host's term if it takes writes, and otherwise an error that names the host.
	Ask(ctx context.Context) (Term, error)
	// Close closes the probe's connection.
	Close()
}

// Tracker knows which host is the primary. It is safe for concurrent use.
type Tracker struct {
	life    context.Context
	stop    context.CancelFunc
	asking  sync.WaitGroup
	started time.Time

	mu       sync.Mutex
	reports  []report // the latest of each host
	tenure   *Tenure  // nil until a primary has been found
	term     Term     // that of the tenure's host, when it last took writes
	reported chan struct{}
	wanted   chan struct{} // closed to have every host asked again soon
}

// Track starts to ask the hosts. One that takes longer than timeout to answer counts as down.
func Track(probes []Probe, timeout time.Duration) *Tracker {
	t := &Tracker{started: time.Now(), reports: make([]report, len(probes)), reported: make(chan struct{}), wanted: make(chan struct{})}
	t.life, t.stop = context.WithCancel(context.Background())
	for host, probe := range probes {
		t.asking.Go(func() { t.watch(host, probe, timeout) })
	}
	return t
}

// Close stops the asking. It leaves the pool's sockets alone.
func (t *Tracker) Close() error {
	t.stop()
	t.asking.Wait()
	return nil
}

func (t *Tracker) watch(host int, probe Probe, timeout time.Duration) {
	defer probe.Close()
	for t.life.Err() == nil {
		t.mu.Lock()
		wanted := t.wanted
		t.mu.Unlock()

		asked := time.Now()
		ctx, cancel := context.WithTimeout(t.life, timeout)
		term, err := probe.Ask(ctx)
		cancel()
		if t.life.Err() != nil {
			return
		}
		settled := t.record(host, report{asked: asked, answered: time.Now(), term: term, err: err})
		t.pause(urgentPause, nil)
		if settled {
			t.pause(calmPause-urgentPause, wanted)
		}
	}
}

func (t *Tracker) pause(d time.Duration, wanted <-chan struct{}) {
	select {
	case <-time.After(d):
	case <-wanted:
	case <-t.life.Done():
	}
}

// record takes a host's answer, and reports whether there is a primary that answers.
func (t *Tracker) record(host int, r report) (settled bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reports[host] = r
	defer renew(&t.reported)

	current := nobody
	if t.tenure != nil {
		current = t.tenure.Host
	} else if time.Since(t.started) < calmPause && slices.ContainsFunc(t.reports, report.missing) {
		return false // the first to answer may be a former primary that has not yet stepped down
	}
	chosen := choose(t.reports, current, t.term)
	if chosen == nobody {
		return false
	}
	if chosen != current {
		if t.tenure != nil {
			t.tenure.end()
		}
		t.tenure = newTenure(chosen)
	}
	t.term = t.reports[chosen].term
	return true
}

// renew wakes all that wait on a channel.
func renew(signal *chan struct{}) {
	close(*signal)
	*signal = make(chan struct{})
}

// Connect calls open for the primary. If that fails, or there is none, it has the hosts asked again, so that it does not
// fail for want of news that was there to be had.
func Connect[C any](ctx context.Context, t *Tracker, open func(*Tenure) (C, error)) (conn C, err error) {
	began := time.Now()
	var tried *Tenure
	for {
		tenure, none := t.await(ctx, began, tried)
		if none != nil {
			if err == nil || ctx.Err() != nil {
				err = none
			}
			return conn, err
		}
		if conn, err = open(tenure); err == nil {
			return conn, nil
		}
		tried = tenure
	}
}

// await returns the tenure of a primary that answers, unless it has been tried. It gives up once every host has been heard
// since a given time, or the primary that was tried proves to be the primary still.
func (t *Tracker) await(ctx context.Context, since time.Time, tried *Tenure) (*Tenure, error) {
	for first := true; ; first = false {
		t.mu.Lock()
		tenure, term, reports, reported := t.tenure, t.term, slices.Clone(t.reports), t.reported
		serving := tenure != nil && reports[tenure.Host].fit(term)
		if first && (!serving || tenure == tried) {
			renew(&t.wanted)
		}
		t.mu.Unlock()

		switch old := func(r report) bool { return r.answered.Before(since) }; {
		case serving && tenure != tried:
			return tenure, nil
		case serving && reports[tenure.Host].asked.After(since), !slices.ContainsFunc(reports, old):
			return nil, unavailable(reasons(reports, term))
		}
		select {
		case <-reported:
		case <-ctx.Done():
			return nil, unavailable(append(reasons(reports, term), ctx.Err()))
		case <-t.life.Done():
			return nil, errors.New("the pool is closed")
		}
	}
}
