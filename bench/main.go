// Command bench times Steward beside sqlx, GORM, bun, ent and hand-pipelined pgx, and checks the rows that each leaves.
//
// It prints Markdown tables; docs/performance.md describes the method, and -help lists the flags. It works in a
// database of its own on the server that STEWARD_POSTGRES_DSN names, or else in a container.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"time"

	"github.com/steward/steward/bench/internal/peer"
)

// The measurements that are not rows of the main tables. -workloads selects them too.
const (
	extraHTTP     = "http"
	extraTracking = "tracking"
	extraGrowth   = "growth"
)

type options struct {
	settings  []setting
	workloads []workload
	extras    []string
	libraries []peer.Library
	rounds    int
	sample    time.Duration
	profile   string
	docs      string // the directory to write to, or empty
}

func main() {
	opts, err := parseFlags(os.Args[1:])
	if err == nil {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
		if opts.needsEnt() {
			err = rerunWithEnt(os.Args[1:])
		} else {
			err = run(ctx, opts, os.Stdout)
		}
		stop()
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func parseFlags(args []string) (opts options, err error) {
	extras := []string{extraHTTP, extraTracking, extraGrowth}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	on := listFlag(flags, "on", namesOf(settings, func(s setting) string { return s.name }))
	work := listFlag(flags, "workloads", append(namesOf(workloads, func(w workload) string { return w.name }), extras...))
	peers := listFlag(flags, "peers", namesOf(peer.All, func(l peer.Library) string { return l.Name }))
	flags.IntVar(&opts.rounds, "rounds", 21, "samples of each library on each workload; http and growth take a quarter as many")
	flags.DurationVar(&opts.sample, "sample", 30*time.Millisecond, "how long one sample repeats its unit of work")
	flags.StringVar(&opts.profile, "cpuprofile", "", "compare nothing, and write a CPU profile of Steward alone to this `file`")
	write := flags.Bool("write", false, "rewrite the figures in ../docs/performance.md and draw ../docs/performance.svg")
	if err := flags.Parse(args); err != nil {
		return opts, err
	}
	switch {
	case flags.NArg() > 0:
		return opts, fmt.Errorf("unexpected argument %q; see -help", flags.Arg(0))
	case opts.rounds < 1 || opts.sample <= 0:
		return opts, errors.New("-rounds and -sample must be positive")
	case *write && (on.narrowed() || work.narrowed() || peers.narrowed() || opts.profile != ""):
		return opts, errors.New("-write needs a full run: leave out -on, -workloads, -peers and -cpuprofile")
	case *write:
		opts.docs = "../docs"
	}
	opts.settings = only(settings, func(s setting) bool { return on.has(s.name) })
	opts.workloads = only(workloads, func(w workload) bool { return work.has(w.name) })
	opts.extras = only(extras, work.has)
	opts.libraries = only(peer.All, func(l peer.Library) bool { return l.Role == peer.Subject || peers.has(l.Name) })
	return opts, nil
}

func run(ctx context.Context, opts options, out io.Writer) (err error) {
	if opts.docs != "" {
		// Better to learn now than after the run that the page cannot take the figures.
		if _, _, err := readPage(opts.docs); err != nil {
			return err
		}
	}
	var dbs databases
	defer func() { err = errors.Join(err, dbs.close()) }()
	if opts.profile != "" {
		return profile(ctx, &dbs, opts)
	}

	rep := report{machine: describeMachine(), rounds: opts.rounds}
	for _, s := range opts.settings {
		db, err := dbs.open(ctx, s.postgres)
		if err != nil {
			return err
		}
		if !slices.Contains(rep.databases, db.about) {
			rep.databases = append(rep.databases, db.about)
		}
		if len(opts.workloads) > 0 {
			t, err := compare(ctx, db, s, opts)
			if err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			rep.tables = append(rep.tables, t)
		}
	}
	// These come last because growth leaves the indexes larger than it found them.
	for _, s := range only(opts.settings, setting.direct) {
		if err := rep.measureExtras(ctx, dbs.made[s.postgres], s, opts); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
	}
	if _, err := io.WriteString(out, rep.markdown()); err != nil || opts.docs == "" {
		return err
	}
	return writeDocs(opts.docs, &rep)
}

func (r *report) measureExtras(ctx context.Context, db *database, s setting, opts options) error {
	few := (opts.rounds + 3) / 4
	if s.postgres && slices.Contains(opts.extras, extraHTTP) {
		progress(s, extraHTTP)
		h, err := measureHTTP(ctx, db, few, httpWindow)
		if err != nil {
			return fmt.Errorf("http: %w", err)
		}
		r.http = &h
	}
	// What tracking costs does not depend on the database, so the first one will do.
	if r.tracking == nil && slices.Contains(opts.extras, extraTracking) {
		progress(s, extraTracking)
		t, err := measureTracking(ctx, db, opts.rounds)
		if err != nil {
			return fmt.Errorf("tracking: %w", err)
		}
		r.tracking = &t
	}
	if slices.Contains(opts.extras, extraGrowth) {
		progress(s, extraGrowth)
		g, err := measureGrowth(ctx, db, few, seededItems)
		if err != nil {
			return fmt.Errorf("growth: %w", err)
		}
		r.growth = append(r.growth, g...)
	}
	return nil
}

func progress(s setting, name string) {
	fmt.Fprintf(os.Stderr, "%s %s: %s\n", time.Now().Format(time.TimeOnly), s.name, name)
}

// list is a flag that selects among known names.
type list struct{ known, chosen []string }

func listFlag(flags *flag.FlagSet, name string, known []string) *list {
	l := &list{known: known, chosen: known}
	flags.Func(name, "a `list` out of "+strings.Join(known, ",")+" (default all)", func(text string) error {
		l.chosen = strings.Split(text, ",")
		for _, name := range l.chosen {
			if !slices.Contains(known, name) {
				return fmt.Errorf("%q is not one of %s", name, strings.Join(known, ", "))
			}
		}
		return nil
	})
	return l
}

func (l *list) has(name string) bool { return slices.Contains(l.chosen, name) }
func (l *list) narrowed() bool       { return len(only(l.known, l.has)) < len(l.known) }

func only[T any](all []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(v T) bool { return !keep(v) })
}

func namesOf[T any](all []T, name func(T) string) []string {
	names := make([]string, len(all))
	for i, v := range all {
		names[i] = name(v)
	}
	return names
}
