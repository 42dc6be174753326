package idempotency

import (
	"context"
	"net/http"
	"testing"
	"time"

	"github.com/steward/steward/internal/testing/testdocker"
	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/postgres"
)

func TestAKeyIsNeverLookedUpOnAReplica(t *testing.T) {
	testserver.Postgres.Need(t)
	b := newBank(t, testserver.Postgres, testserver.Postgres.DSN(t))
	dsn, relay := b.relayed()
	replica, err := postgres.OpenReplica(dsn)
	b.must(err)
	defer replica.Close()
	s := b.start(b.dsn, pctx.Config{Replicas: []*pctx.Database{replica}}, patience)

	before := relay.Bytes(wiretap.ToServer)
	b.wantPaid(s.post("k"), "k")
	repeat := s.post("k")
	b.wantPaid(repeat, "k")
	if sent := relay.Bytes(wiretap.ToServer) - before; sent != 0 {
		t.Errorf("%d bytes went to the replica", sent)
	}
	// The client may have missed the first answer, and must still be able to read its write.
	if repeat.Header().Get("Steward-Position") == "" {
		t.Errorf("the repeat has no position: %v", repeat.Header())
	}

	b.must(s.factory.RunWith(t.Context(), pctx.RunOptions{TxOptions: pctx.TxOptions{ReadOnly: true}}, func(ctx context.Context) error {
		m, err := s.factory.From(ctx)
		if err == nil {
			_, err = pctx.Find[Account](ctx, m, int64(1))
		}
		return err
	}))
	if relay.Bytes(wiretap.ToServer) == before {
		t.Error("not even a read-only unit of work tried the replica")
	}
}

func TestARepeatIsNotAnsweredFromACommitThatNoStandbyHas(t *testing.T) {
	testserver.Postgres.Need(t)
	server, err := testdocker.Postgres(t.Context()) // the setting below is the whole server's
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := server.Remove(); err != nil {
			t.Error(err)
		}
	})
	b := newBank(t, testserver.Postgres, server.DSN)
	hasty := b.start(b.dsn, pctx.Config{CommitTimeout: 300 * time.Millisecond}, patience)
	requireStandbys := func(names string) {
		b.exec("ALTER SYSTEM SET synchronous_standby_names = '" + names + "'")
		b.exec("SELECT pg_reload_conf()")
	}

	// Steward leaves a commit waiting for its standby. Somebody else's cancelling that wait makes its rows visible.
	postAndCancel := func(key string) int {
		status := hasty.post(key).Code
		b.await("the waits for a standby to end", func() bool {
			return b.number("SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity WHERE wait_event = 'SyncRep'") == 0
		})
		return status
	}

	requireStandbys("absent")
	b.await("commits to need a standby", func() bool { return postAndCancel("") == http.StatusInternalServerError })
	b.await("a commit that no standby has to become visible", func() bool {
		return postAndCancel("k") != http.StatusCreated && b.number("SELECT count(*) FROM idempotency_keys WHERE status = 201") == 1
	})
	if status := postAndCancel("k"); status < 500 {
		t.Errorf("got %d from a commit that a failover would lose", status)
	}

	requireStandbys("")
	repeat := b.start(b.dsn, pctx.Config{}, patience).post("k")
	if b.wantPaid(repeat, "k"); !replayed(repeat) {
		t.Error("the handler ran again")
	}
}
