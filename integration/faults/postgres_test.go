package faults

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/network"
	"github.com/testcontainers/testcontainers-go"

	"github.com/steward/steward/internal/testing/testdocker"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/postgres"
)

const (
	steadyClients = 12
	poolSize      = 16 // postgres.Open's
	rushClients   = poolSize + 8
)

// site is two shops on one PostgreSQL server, under load.
type site struct {
	*load
	shops  []*shop
	server string // the container's id
	db     *sqlx.DB

	endedBackends int64
}

func TestNoAcknowledgedOrderIsLostWhileShopsAndPostgreSQLFail(t *testing.T) {
	size := chosenScale(t)
	password := rand.Text()
	server, dsn := startPostgres(t, password)
	s := &site{server: server, db: connect(t, postgres.Open, dsn)}
	var durable bool
	must(t, s.db.Get(&durable, `SELECT current_setting('fsync') = 'on' AND current_setting('synchronous_commit') = 'on'`))
	if !durable {
		t.Fatal("the server does not wait for the disk")
	}
	shops, urls := startShops(t, password, dsn+"&application_name=shop", dsn+"&application_name=shop")
	s.shops, s.load = shops, newLoad(t, steadyClients+rushClients, urls...)

	faults := []struct {
		name   string
		inject func(round int)
	}{
		{"a shop killed", s.killShop},
		{"PostgreSQL killed", s.killPostgres},
		{"backends ended", s.endBackends},
		{"a pool exhausted", s.exhaustPool},
		{"clients hanging up", s.hangUp},
	}
	start, stop := time.Now(), s.start(s.buyers[:steadyClients])
	between := size.orders / int64(size.rounds*len(faults))
	recoveries := make([][]time.Duration, len(faults))
	for round := range size.rounds {
		for i, fault := range faults {
			s.awaitOrders(total(s.served) + between)
			fault.inject(round)
			recoveries[i] = append(recoveries[i], s.awaitService(0, 1))
			if s.auditStock(s.db); t.Failed() {
				t.Fatalf("after %s in round %d", fault.name, round)
			}
		}
	}
	stop()

	t.Logf("%d faults in %v:%s", size.rounds*len(faults), time.Since(start).Round(time.Second), s.audit(s.db))
	for i, times := range recoveries {
		slices.Sort(times)
		t.Logf("%s %d times; both shops had taken new orders after a median of %v, and at most %v",
			faults[i].name, len(times), times[len(times)/2].Round(time.Millisecond), slices.Max(times).Round(time.Millisecond))
	}
	t.Logf("%d backends were ended, and %d requests abandoned", s.endedBackends, s.hungUp.Load())
	eventually(t, "the shops to end their transactions", func() error {
		var open int
		must(t, s.db.Get(&open, `SELECT count(*) FROM pg_stat_activity WHERE application_name = 'shop' AND state <> 'idle'`))
		if open > 0 {
			return fmt.Errorf("%d are open", open)
		}
		return nil
	})
}

func (s *site) killShop(round int) {
	victim := s.shops[round%2]
	victim.kill()
	s.awaitService(1 - round%2)
	victim.start()
}

func (s *site) killPostgres(int) {
	docker(s.t, "kill", s.server)
	docker(s.t, "wait", s.server)
	docker(s.t, "start", s.server)
}

func (s *site) endBackends(int) {
	var ended int64
	must(s.t, s.db.Get(&ended, `SELECT count(*) FILTER (WHERE pg_terminate_backend(pid)) FROM pg_stat_activity WHERE application_name = 'shop'`))
	if ended == 0 {
		s.t.Error("there was no backend to end")
	}
	s.endedBackends += ended
}

// exhaustPool stalls every checkout behind a lock, and sends one shop more of them than it has connections.
func (s *site) exhaustPool(round int) {
	tx, err := s.db.Begin()
	must(s.t, err)
	defer tx.Rollback()
	_, err = tx.Exec(`LOCK TABLE items IN EXCLUSIVE MODE`)
	must(s.t, err)

	at := round % 2
	before, start := s.refused[at].Load(), time.Now()
	stop := s.start(s.buyers[steadyClients:], at)
	// The health check takes no lock, so it fails only for want of a connection.
	eventually(s.t, "the pool to fill", func() error { return expect(s.t, s.urls[at]+"/healthz", http.StatusServiceUnavailable) })
	// Now and then the lock outlasts the requests, which the shop gives 20 seconds.
	if round%5 == 0 {
		eventually(s.t, "checkouts to be refused", func() error { return atLeast(s.refused[at].Load(), before+rushClients) })
		if waited := time.Since(start); waited > 30*time.Second {
			s.t.Errorf("checkouts waited %v for an answer", waited)
		}
	}
	must(s.t, tx.Rollback())
	stop()
}

func (s *site) hangUp(int) {
	before := s.hungUp.Load()
	s.impatient.Store(true)
	defer s.impatient.Store(false)
	eventually(s.t, "clients to hang up", func() error { return atLeast(s.hungUp.Load(), before+50) })
}

// startPostgres starts a server with its default, durable settings, on a port that outlasts a restart.
func startPostgres(t *testing.T, password string) (id, dsn string) {
	t.Helper()
	port := freePort(t)
	c, err := testdocker.Start(t.Context(), cmp.Or(os.Getenv("POSTGRES_IMAGE"), "postgres:15"), "5432/tcp",
		testcontainers.WithEnv(map[string]string{"POSTGRES_PASSWORD": password}),
		testcontainers.WithHostConfigModifier(func(host *container.HostConfig) {
			host.PortBindings = network.PortMap{network.MustParsePort("5432/tcp"): {{HostIP: netip.MustParseAddr("127.0.0.1"), HostPort: port}}}
		}))
	must(t, err)
	t.Cleanup(func() { must(t, c.Remove()) })
	return c.GetContainerID(), fmt.Sprintf("postgres://postgres:%s@%s/postgres?sslmode=disable", password, c.Addr)
}

// connect waits for a server to start.
func connect(t *testing.T, open func(string) (*pctx.Database, error), dsn string) *sqlx.DB {
	t.Helper()
	var db *pctx.Database
	eventually(t, "the server to start", func() (err error) {
		if db, err = open(dsn); err != nil {
			time.Sleep(250 * time.Millisecond)
		}
		return err
	})
	t.Cleanup(func() { _ = db.Close() })
	return db.DB()
}
