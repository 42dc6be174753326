package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/steward/steward/bench/internal/peer"
	"github.com/steward/steward/internal/testing/wiretap"
)

// setting is a database and the distance to it.
type setting struct {
	name, title string
	postgres    bool
	delay       time.Duration
}

func (s setting) direct() bool { return s.delay == 0 }

var settings = []setting{
	{name: "loopback", title: "PostgreSQL on loopback", postgres: true},
	{name: "delayed", title: "PostgreSQL, 0.5 ms added per trip", postgres: true, delay: 500 * time.Microsecond},
	{name: "sqlite", title: "SQLite"},
}

// warmUps takes each statement past the five runs after which PostgreSQL settles on a plan.
const warmUps = 7

// table is the outcome of one setting.
type table struct {
	setting
	libraries  []peer.Library
	rows       []row
	trip, bare time.Duration // a trivial query as the peers saw it, and with no relay
}

// row is the outcome of one workload, with a cell for each library that ran it, Steward's first.
type row struct {
	workload
	cells []cell
}

// cell holds one library's samples, each a mean per unit of work.
type cell struct {
	peer.Library
	time, allocs, bytes samples
	trips               float64
}

// team is an open peer for each of a list of libraries.
type team []peer.Peer

func openTeam(ctx context.Context, libraries []peer.Library, cfg peer.Config) (team, error) {
	var t team
	for _, l := range libraries {
		p, err := l.Open(ctx, cfg)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("opening %s: %w", l.Name, err), t.close())
		}
		t = append(t, p)
	}
	return t, nil
}

func (t team) close() (err error) {
	for _, p := range t {
		err = errors.Join(err, p.Close())
	}
	return err
}

// runnable leaves out the libraries that are written for PostgreSQL alone, where they cannot run.
func runnable(libraries []peer.Library, postgres bool) []peer.Library {
	return only(libraries, func(l peer.Library) bool { return postgres || l.Role != peer.Reference })
}

func compare(ctx context.Context, db *database, s setting, opts options) (t table, err error) {
	t = table{setting: s, libraries: runnable(opts.libraries, s.postgres)}
	cfg, relayed := db.cfg, db.cfg
	var relay *wiretap.Relay
	var counted team
	if s.postgres {
		// Trips are counted on pools of their own, so that loopback is timed with no relay in the path.
		if relayed, relay, err = throughRelay(db.cfg); err != nil {
			return t, err
		}
		defer relay.Close()
		if t.trip, t.bare, err = calibrate(ctx, db.cfg, relayed, relay, s.delay); err != nil {
			return t, err
		}
		if counted, err = openTeam(ctx, t.libraries, relayed); err != nil {
			return t, err
		}
		defer counted.close()
	}
	if s.delay > 0 {
		cfg = relayed
	}
	timed, err := openTeam(ctx, t.libraries, cfg)
	if err != nil {
		return t, err
	}
	defer timed.close()

	for _, w := range opts.workloads {
		progress(s, w.name)
		r := row{workload: w}
		for _, l := range t.libraries {
			if !w.alone || l.Role == peer.Subject {
				r.cells = append(r.cells, cell{Library: l})
			}
		}
		if s.postgres {
			err = r.countTrips(ctx, db.fixture, counted, relay)
		}
		if err == nil {
			err = r.interleave(ctx, db.fixture, timed, opts)
		}
		if err != nil {
			return t, fmt.Errorf("%s: %w", w.name, err)
		}
		t.rows = append(t.rows, r)
	}
	return t, nil
}

// turn runs the workload n times, then fn, and then checks and clears what they wrote.
func (w workload) turn(ctx context.Context, p peer.Peer, f *fixture, n int, fn func() error) error {
	for range n {
		if err := w.run(ctx, p, f); err != nil {
			return err
		}
	}
	if err := fn(); err != nil || !w.writes {
		return err
	}
	return f.settle(ctx)
}

func (r *row) countTrips(ctx context.Context, f *fixture, peers team, relay *wiretap.Relay) error {
	const runs = 2 // and as many uncounted: to prepare, and for the ping that a connection gets when first reused
	for i := range r.cells {
		c := &r.cells[i]
		err := r.turn(ctx, peers[i], f, runs, func() error {
			before := relay.Trips()
			for range runs {
				if err := r.run(ctx, peers[i], f); err != nil {
					return err
				}
			}
			c.trips = float64(relay.Trips()-before) / runs
			return nil
		})
		if err != nil {
			return fmt.Errorf("%s: %w", c.Name, err)
		}
	}
	return nil
}

// interleave gives every library one sample per round, in a new order each time, so that drift in the machine or the
// database falls on all of them alike.
func (r *row) interleave(ctx context.Context, f *fixture, peers team, opts options) error {
	order := rand.New(rand.NewPCG(1, 2))
	for round := range opts.rounds {
		// One untimed unit absorbs the ping of an idle connection, and the planning that follows a vacuum.
		untimed := 1
		if round == 0 {
			untimed = warmUps
		}
		for _, i := range order.Perm(len(r.cells)) {
			c := &r.cells[i]
			runtime.GC()
			err := r.turn(ctx, peers[i], f, untimed, func() error {
				return c.sample(opts.sample, func() error { return r.run(ctx, peers[i], f) })
			})
			if err != nil {
				return fmt.Errorf("%s: %w", c.Name, err)
			}
		}
	}
	return f.verify(ctx)
}

// sample repeats unit for d, and at least twice.
func (c *cell) sample(d time.Duration, unit func() error) error {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	n, start := 0.0, time.Now()
	for ; n < 2 || time.Since(start) < d; n++ {
		if err := unit(); err != nil {
			return err
		}
	}
	c.time = append(c.time, float64(time.Since(start))/n)
	runtime.ReadMemStats(&after)
	c.allocs = append(c.allocs, float64(after.Mallocs-before.Mallocs)/n)
	c.bytes = append(c.bytes, float64(after.TotalAlloc-before.TotalAlloc)/n)
	return nil
}

// calibrate sets the relay so that it adds delay in all, its own two hops included. It returns the time of a trivial
// query as the peers will see it, and with no relay.
func calibrate(ctx context.Context, direct, relayed peer.Config, relay *wiretap.Relay, delay time.Duration) (trip, bare time.Duration, err error) {
	relay.SetDelay(delay)
	if trip, bare, err = ping(ctx, relayed, direct); err != nil || delay == 0 {
		return bare, bare, err
	}
	// The bounds keep a noisy measurement from doing much harm.
	relay.SetDelay(delay - min(max(trip-bare-delay, 0), delay/3))
	return ping(ctx, relayed, direct)
}

// ping times an empty query by two routes, in alternating bursts so that both see the same machine.
func ping(ctx context.Context, first, second peer.Config) (_, _ time.Duration, err error) {
	var pools [2]*sql.DB
	var times [2]samples
	for i, cfg := range []peer.Config{first, second} {
		if pools[i], err = cfg.Pool(); err != nil {
			return 0, 0, err
		}
		defer pools[i].Close()
	}
	for n := range 1000 {
		i, start := n/20%2, time.Now()
		if err := pools[i].PingContext(ctx); err != nil {
			return 0, 0, err
		}
		times[i] = append(times[i], float64(time.Since(start)))
	}
	return time.Duration(times[0].median()), time.Duration(times[1].median()), nil
}
