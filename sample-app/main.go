// Command sample-app is a small shop built on Steward: members, items, and orders that take stock.
//
// It has no login. Anyone who can reach its address can read and change everything.
//
//	go run ./sample-app -demo
//	go run ./sample-app -db postgres://user:password@localhost/shop
//
// To learn Steward from it, read member.go, then order.go and checkout.go, then routes.go.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/steward/steward/pctx"
)

type config struct {
	addr    string
	dsn     string
	replica string
	demo    bool
	inspect bool
}

func main() {
	cfg := parseFlags()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// After the first signal, a second one ends the program at once.
	context.AfterFunc(ctx, stop)

	logger := slog.New(slog.NewTextHandler(os.Stderr, nil))
	if err := run(ctx, cfg, os.Stdout, logger); err != nil && !errors.Is(err, context.Canceled) {
		fmt.Fprintln(os.Stderr, "shop:", err)
		os.Exit(1)
	}
}

func parseFlags() config {
	var cfg config
	flag.StringVar(&cfg.addr, "addr", "127.0.0.1:8080", "`host:port` to listen on; port 0 picks a free one")
	// DATABASE_URL is not the flag's default, because -help would print its password.
	flag.StringVar(&cfg.dsn, "db", "", "a SQLite `file`, postgres://… or mysql://… (default $DATABASE_URL, else shop.db)")
	flag.StringVar(&cfg.replica, "replica", "", "the `URL` of a PostgreSQL replica for GET requests (default $REPLICA_URL, else none)")
	flag.BoolVar(&cfg.demo, "demo", false, "fill an empty shop with made-up members, items and orders")
	flag.BoolVar(&cfg.inspect, "inspect", false, "show what each request did at /_inspect, to this machine only")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintln(os.Stderr, "shop: only flags are taken; name the database with -db")
		flag.Usage()
		os.Exit(2)
	}
	cfg.dsn = cmp.Or(cfg.dsn, os.Getenv("DATABASE_URL"), "shop.db")
	cfg.replica = cmp.Or(cfg.replica, os.Getenv("REPLICA_URL"))
	return cfg
}

// run serves the shop until ctx ends.
func run(ctx context.Context, cfg config, out io.Writer, logger *slog.Logger) error {
	db, err := openDatabase(cfg.dsn)
	if err != nil {
		return err
	}
	defer db.Close()
	replicas, err := db.openReplicas(cfg.replica)
	if err != nil {
		return err
	}
	for _, replica := range replicas {
		defer replica.Close()
	}

	s, err := openShop(ctx, db, pctx.Config{Logger: logger, Replicas: replicas})
	if err != nil {
		return err
	}
	if cfg.demo {
		added, err := s.addDemoData(ctx)
		if err != nil {
			return fmt.Errorf("adding demo data: %w", err)
		}
		if !added {
			fmt.Fprintln(out, "The shop is not empty, so no demo data was added.")
		}
	}

	listener, err := net.Listen("tcp", cfg.addr)
	if err != nil {
		return fmt.Errorf("%w; choose another address with -addr", err)
	}
	greet(out, db, listener.Addr().(*net.TCPAddr))
	handler := s.routes()
	if cfg.inspect {
		handler = inspected(handler)
		fmt.Fprintf(out, "Then see what it did at http://localhost:%d/_inspect\n", listener.Addr().(*net.TCPAddr).Port)
	}
	return serve(ctx, listener, handler, logger)
}

func greet(out io.Writer, db *database, addr *net.TCPAddr) {
	reach, note := *addr, ""
	if addr.IP.IsUnspecified() {
		reach.IP, note = net.IPv4(127, 0, 0, 1), " and on every other interface"
	}
	fmt.Fprintf(out, `The shop is listening on http://%[1]s%[2]s
Database: %[3]s
It has no login: anyone who can reach it can read and change everything.

Browse http://%[1]s/docs or try
  curl http://%[1]s/api/members -H 'Content-Type: application/json' -d '{"name":"Ada"}'
`, &reach, note, db.label)
}
