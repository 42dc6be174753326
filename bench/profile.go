package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/pprof"
	"time"

	"github.com/steward/steward/bench/internal/peer"
)

// profile runs Steward alone, for four times as long as a comparison would. Samples carry the labels "on" and
// "workload", or "harness" while rows are being checked.
func profile(ctx context.Context, dbs *databases, opts options) (err error) {
	// A delay would only add the relay to the profile.
	direct := only(opts.settings, setting.direct)
	if len(direct) == 0 || len(opts.workloads) == 0 {
		return errors.New("-cpuprofile needs loopback or sqlite, and a workload from the main tables")
	}
	for _, s := range direct {
		if _, err := dbs.open(ctx, s.postgres); err != nil {
			return err
		}
	}
	file, err := os.Create(opts.profile)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	if err := pprof.StartCPUProfile(file); err != nil {
		return err
	}
	defer pprof.StopCPUProfile()
	for _, s := range direct {
		if err := profileSetting(ctx, dbs.made[s.postgres], s, opts); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
	}
	return nil
}

func profileSetting(ctx context.Context, db *database, s setting, opts options) error {
	ours, err := peer.OpenSteward(db.cfg)
	if err != nil {
		return err
	}
	defer ours.Close()
	for _, w := range opts.workloads {
		progress(s, w.name)
		for range (opts.rounds + 3) / 4 {
			pprof.Do(ctx, pprof.Labels("on", s.name, "workload", w.name), func(ctx context.Context) {
				for start := time.Now(); err == nil && time.Since(start) < 16*opts.sample; {
					err = w.run(ctx, ours, db.fixture)
				}
			})
			if err == nil && w.writes {
				pprof.Do(ctx, pprof.Labels("workload", "harness"), func(ctx context.Context) { err = db.settle(ctx) })
			}
			if err != nil {
				return fmt.Errorf("%s: %w", w.name, err)
			}
		}
	}
	return nil
}
