package pgdriver

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/testing/wiretap"
)

func TestOnlyADSNThatAsksForThePrimaryOfSeveralHostsIsTracked(t *testing.T) {
	const one, two = "postgres://127.0.0.1:1/db?", "postgres://127.0.0.1:1,127.0.0.1:2/db?"
	for dsn, want := range map[string]string{
		two + "sslmode=prefer&target_session_attrs=read-write": "1 with 1 more, 2 with 1 more, ",
		two + "sslmode=disable&target_session_attrs=primary":   "1 with 0 more, 2 with 0 more, ",
		one + "sslmode=prefer&target_session_attrs=read-write": "",
		two + "target_session_attrs=prefer-standby":            "",
		two: "",
	} {
		config, err := pgx.ParseConfig(dsn)
		must(t, err)
		c, got := newConnector(config), ""
		must(t, c.Close())
		for _, host := range c.hosts {
			if c.tracker != nil {
				got += fmt.Sprintf("%d with %d more, ", host.Port, len(host.Fallbacks))
			}
		}
		if got != want {
			t.Errorf("%s: tracks %q, want %q", dsn, got, want)
		}
	}
}

// withSecondHost replaces the driver with one that has two ways to the server, and returns the one it does not use.
func (f *fixture) withSecondHost() *wiretap.Relay {
	u := serverDSN(f, "search_path="+f.schema, "application_name="+f.schema, "target_session_attrs=read-write", "connect_timeout=2")
	second, err := wiretap.Start(u.Host)
	must(f, err)
	f.Cleanup(func() { second.Close() })
	u.Host = f.relay.Addr() + "," + second.Addr()
	must(f, f.Close())
	f.Driver, err = Open(u.String())
	must(f, err)

	before := second.Bytes(wiretap.ToServer)
	if f.rows("SELECT $1::text", str(strings.Repeat("x", 1<<16))); second.Bytes(wiretap.ToServer) > before+1<<16 {
		f.relay, second = second, f.relay // the first was slow to answer
	}
	return second
}

func TestACommitThatWaitsOnASilentHostIsFreedWhenAnotherTakesOver(t *testing.T) {
	f := setUp(t, itemsDDL)
	f.withSecondHost()
	c := f.acquire()
	defer c.Release()
	f.relay.SetDelay(10 * time.Second)
	// Without the tracker it would be acknowledged, late.
	_ = wantClass(t, c.Send(t.Context(), flush(restock(updateItem(), 1, 1, 1))), driver.CommitUnknown)
	f.commit(flush(restock(updateItem(), 2, 1, 1)))
}

func TestAnEndedProbeDoesNotMoveThePool(t *testing.T) {
	f := setUp(t, itemsDDL)
	f.withSecondHost()
	c := f.acquire()
	defer c.Release()
	must(t, c.Send(t.Context(), &driver.Batch{Begin: readCommitted}))
	probes := f.backends() + " AND query LIKE '%pg_control_system%'"
	f.await("SELECT count(*)"+probes, "2")
	ended := f.get("SELECT now()")
	f.exec("SELECT pg_terminate_backend(pid)" + probes)
	f.await("SELECT count(*)"+probes+" AND state = 'idle' AND backend_start > '"+ended+"'", "2")
	must(t, c.Send(t.Context(), &driver.Batch{Commit: true}))

	c.Release()
	must(t, f.Close())
	f.await("SELECT count(*)"+f.backends(), "0")
}

func TestWithNoPrimaryEachHostsReasonIsGiven(t *testing.T) {
	u := serverDSN(t, "target_session_attrs=read-write", "default_transaction_read_only=on")
	server := u.Host
	u.Host += ",127.0.0.1:1"
	_, err := Open(u.String())
	_ = wantClass(t, err, driver.Unavailable)
	wantRefusal(t, err, server+": read only")
	wantRefusal(t, err, "127.0.0.1:1")
}
