package faults

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/postgres"
	"github.com/steward/steward/repo"
)

type note struct {
	ID int64 `db:"id,pk"`
}

// wantNothingUnconfirmed cuts the primary off from its standbys, ends the wait of a commit in each way there is, and then
// kills the primary, so that whatever a client had been told of those commits would prove false.
func (x *trial) wantNothingUnconfirmed() {
	t, c := x.t, x.cluster
	hasty := noteWriter(t, c.dsn("hasty"), pctx.Config{CommitTimeout: time.Second})
	patient := noteWriter(t, c.dsn("patient"), pctx.Config{})
	settling := noteWriter(t, c.dsn("settling"), pctx.Config{CommitTimeout: 3 * time.Second, SettleTimeout: time.Second})
	r := c.awaitHealth()
	c.cut(r.primary, r.synchronous.id, r.other.id) // the rules go when the container does

	number := func(n *node, query string, args ...any) (got int64) {
		t.Helper()
		must(t, n.db.Get(&got, query, args...))
		return got
	}
	const waiting = ` FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND application_name = $1`
	awaitWaiting := func(application string) {
		t.Helper()
		eventually(t, "a commit to wait for the standby", func() error { return atLeast(number(r.primary, `SELECT count(*)`+waiting, application), 1) })
	}
	wantUnknown := func(result <-chan error) {
		t.Helper()
		if err := <-result; !errors.Is(err, pctx.ErrCommitUnknown) {
			t.Errorf("a commit that no standby has gave %v", err)
		}
	}

	// Neither a timeout nor a lost connection may make Steward cancel the wait, which would show the rows to every reader.
	timedOut, lost := hasty(1), patient(2)
	awaitWaiting("hasty")
	awaitWaiting("patient")
	wantUnknown(timedOut)
	r.primary.relay.CutAll()
	wantUnknown(lost)
	time.Sleep(500 * time.Millisecond) // for a cancel request to arrive
	if shown := number(r.primary, `SELECT count(*) FROM note`); shown != 0 {
		t.Errorf("the primary shows %d commits that no standby has", shown)
	}

	// Ending the backend does show them. Neither settling nor a repeat under the key may take that for a commit.
	b, key := x.buyers[0], rand.Text()
	a := b.fillBasket()
	a.lines = a.lines[:1]
	const stored = `SELECT count(*) FROM order_lines WHERE item_id = $1`
	calling, hangUp := context.WithCancel(t.Context())
	post := func(at int, limit time.Duration) {
		ctx, cancel := context.WithTimeout(calling, limit)
		defer cancel()
		if answer, err := sendUnder(ctx, key, http.MethodPost, x.urls[at]+"/api/orders", a.body()); outcomeOf(answer, err) == acknowledged {
			t.Errorf("an order that no standby has was acknowledged: %s", answer.body)
		}
	}
	var first sync.WaitGroup
	defer first.Wait()
	defer hangUp()
	first.Go(func() { post(0, patience) })
	awaitWaiting("shop")
	settled := settling(3)
	awaitWaiting("settling")
	for _, application := range []string{"settling", "shop"} {
		number(r.primary, `SELECT count(pg_terminate_backend(pid))`+waiting, application)
	}
	eventually(t, "the primary to show the order", func() error { return atLeast(number(r.primary, stored, b.ownItem), 1) })
	post(1, 2*time.Second)
	wantUnknown(settled)

	hangUp()
	first.Wait()

	revive := c.kill(r.primary)
	successor := c.awaitSuccessor(r.primary).primary
	if kept := number(successor, stored, b.ownItem) + number(successor, `SELECT count(*) FROM note`); kept != 0 {
		t.Errorf("the successor has %d of the commits, so the test has shown nothing", kept)
	}
	if _, o, _ := x.insist(b, key, 0, "/api/orders", a.body()); o != acknowledged || number(successor, stored, b.ownItem) != 1 {
		t.Errorf("after the failover the order was %s, and is stored %d times", o, number(successor, stored, b.ownItem))
	}
	revive()
}

// noteWriter returns a function that starts to store a note, on a pool of its own.
func noteWriter(t *testing.T, dsn string, config pctx.Config) func(id int64) <-chan error {
	db, err := postgres.Open(dsn)
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	maker, err := pctx.NewFactory(db, pctx.Config{SettleTimeout: config.SettleTimeout}, pctx.Entity[note]{})
	must(t, err)
	must(t, maker.CreateSchema(t.Context()))
	f, err := pctx.NewFactory(db, config, pctx.Entity[note]{})
	must(t, err)
	notes := repo.MustNew[note, int64](f)
	return func(id int64) <-chan error {
		result := make(chan error, 1)
		go func() {
			result <- f.Run(t.Context(), func(ctx context.Context) error { return notes.Persist(ctx, &note{ID: id}) })
		}()
		return result
	}
}
