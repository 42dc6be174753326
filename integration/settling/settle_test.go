package settling

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
)

const waitingForLocks = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"

func (b *bank) await(want int64, query string) {
	b.Helper()
	for deadline := time.Now().Add(30 * time.Second); b.number(query) != want; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("%s never gave %d", query, want)
		}
	}
}

// PostgreSQL has the whole pipeline, COMMIT included, and does not notice that its client has gone while it waits.
func TestACommitThatWaitsForALockCannotLandOnceItHasBeenSettled(t *testing.T) {
	eachBank(t, func(b *bank) {
		if b.kind != testserver.Postgres {
			b.Skip("only PostgreSQL itself is sent a commit before the statements ahead of it have been answered")
		}
		cutWhileLocked := func() error {
			b.must(b.depositThen(func() {}))
			holder, err := b.direct.DB().Begin()
			b.must(err)
			_, err = holder.Exec("SELECT 1 FROM account FOR UPDATE")
			b.must(err)
			result := make(chan error)
			go func() { result <- b.depositThen(func() {}) }()
			b.await(1, waitingForLocks)
			b.relay.CutAll()
			outcome := <-result
			b.must(holder.Rollback())
			b.await(0, waitingForLocks)
			b.number("SELECT balance FROM account FOR UPDATE") // waits for the late transaction to end
			return outcome
		}
		if err := cutWhileLocked(); !errors.Is(err, pctx.ErrRetryable) || errors.Is(err, pctx.ErrCommitUnknown) {
			b.Errorf("with settling the error is %v", err)
		}
		b.want(1, "SELECT balance FROM account")

		b.configure(pctx.Config{})
		if err := cutWhileLocked(); !errors.Is(err, pctx.ErrCommitUnknown) {
			b.Errorf("without settling the error is %v", err)
		}
		b.want(3, "SELECT balance FROM account") // that one did land
	})
}

type observer func(context.Context, pctx.Event)

func (o observer) Observe(ctx context.Context, e pctx.Event) { o(ctx, e) }

// loseAnswer runs a deposit whose commit happens, and cuts the last byte off its answer.
func (b *bank) loseAnswer(ctx context.Context, atCut func()) error {
	b.Helper()
	var before int64
	for range 3 {
		b.must(b.depositThen(func() { before = b.relay.Bytes(wiretap.ToClient) }))
	}
	const statusAndReady = 12 // the end of PostgreSQL's answer, which it does not need; MySQL's is shorter than that
	answer := b.relay.Bytes(wiretap.ToClient) - before - 1
	if b.kind != testserver.MariaDB {
		answer -= statusAndReady
	}
	b.relay.CutAfter(wiretap.ToClient, -1)
	ctx = pctx.WithObserver(ctx, observer(func(_ context.Context, e pctx.Event) {
		if e.Err != nil {
			atCut()
		}
	}))
	return b.factory.Run(ctx, func(ctx context.Context) error {
		_, _, err := b.deposit(ctx)
		b.relay.CutAfter(wiretap.ToClient, answer)
		return err
	})
}

func TestSettlingGoesOnAfterItsCallerHasBeenCancelled(t *testing.T) {
	eachServer(t, func(b *bank) {
		ctx, cancel := context.WithCancel(b.Context())
		defer cancel()
		b.must(b.loseAnswer(ctx, cancel))
		b.want(4, "SELECT balance FROM account")
		b.want(1, "SELECT count(asked_at) FROM steward_commits")
	})
}

func TestACommitStaysUnknownIfTheDatabaseDoesNotComeBack(t *testing.T) {
	eachServer(t, func(b *bank) {
		b.configure(pctx.Config{SettleTimeout: 300 * time.Millisecond})
		err := b.loseAnswer(b.Context(), func() { _ = b.relay.Close() }) // it may be closed already
		if !errors.Is(err, pctx.ErrCommitUnknown) || errors.Is(err, pctx.ErrRetryable) || errors.Is(err, pctx.ErrUnavailable) ||
			!strings.Contains(err.Error(), "could not be settled within 300ms") {
			b.Errorf("the error is %v", err)
		}
	})
}

func TestSettlingLooksInTheSchemaThatOnBeginChooses(t *testing.T) {
	eachServer(t, func(b *bank) {
		if b.kind == testserver.MariaDB {
			b.Skip("MariaDB has no search path")
		}
		b.exec("CREATE SCHEMA tenant; CREATE TABLE tenant.steward_commits (LIKE public.steward_commits INCLUDING ALL)")
		config := on
		config.OnBegin = func(ctx context.Context, tx pctx.SQL) error {
			_, err := tx.ExecContext(ctx, "SET LOCAL search_path = tenant, public")
			return err
		}
		b.configure(config)
		b.must(b.loseAnswer(b.Context(), func() {}))
		b.want(1, "SELECT count(asked_at) FROM tenant.steward_commits")
		b.want(0, "SELECT count(*) FROM public.steward_commits")
	})
}

func TestSettlingCostsAnInsertForAUnitThatWritesAndNothingForOneThatReads(t *testing.T) {
	eachBank(t, func(b *bank) {
		for _, c := range []struct {
			deposits, inserts bool
			counts            pctxtest.Counts
			tripsOnPostgres   int
		}{
			{false, false, pctxtest.Counts{Select: 1}, 1},
			{true, false, pctxtest.Counts{Select: 1, Update: 1, Insert: 1}, 2},
			{true, true, pctxtest.Counts{Select: 1, Update: 1, Insert: 2}, 3},
		} {
			var sent pctxtest.Recorder
			for range 2 { // the first may prepare statements, and sweep
				sent.Reset()
				b.must(b.factory.Run(pctx.WithObserver(b.Context(), &sent), func(ctx context.Context) error {
					m, account, err := b.deposit(ctx)
					b.must(err)
					if !c.deposits {
						account.Balance--
					}
					if c.inserts {
						return m.Persist(ctx, &Receipt{Grade: 1})
					}
					return nil
				}))
			}
			sent.WantStatements(b, c.counts)
			if b.kind == testserver.Postgres {
				sent.WantTrips(b, c.tripsOnPostgres)
			}
		}
	})
}

func TestOldMarkersAreDeletedAMinutesWorthAtATimeAndClaimsAreKept(t *testing.T) {
	eachBank(t, func(b *bank) {
		for i, marker := range []struct{ minutesAgo, committed int64 }{{300, 0}, {200, 1}, {200, 1}, {100, 1}, {50, 1}} {
			b.exec(fmt.Sprintf("INSERT INTO steward_commits (made_at, id, committed) VALUES (%d, '00000000-0000-0000-0000-00000000000%d', %d)",
				time.Now().Unix()-60*marker.minutesAgo, i, marker.committed))
		}
		for _, left := range []int64{3, 2, 2} {
			b.configure(on) // a new Factory sweeps after its first commit
			b.must(b.depositThen(func() {}))
			b.want(left, fmt.Sprint("SELECT count(*) FROM steward_commits WHERE made_at < ", time.Now().Unix()-600))
		}
	})
}

func TestAMissingTableOfMarkersIsNamedAndNothingIsCommitted(t *testing.T) {
	eachBank(t, func(b *bank) {
		b.must(b.factory.ValidateSchema(b.Context()))
		b.configure(pctx.Config{SettleTimeout: time.Second, SettleTable: "outcomes"})
		if err := b.factory.ValidateSchema(b.Context()); !strings.Contains(fmt.Sprint(err), "outcomes") {
			b.Errorf("ValidateSchema gives %v", err)
		}
		if err := b.depositThen(func() {}); !strings.Contains(fmt.Sprint(err), "Config.SettleTimeout needs the table outcomes") {
			b.Errorf("the commit gives %v", err)
		}
		b.want(0, "SELECT balance FROM account")
	})
}

func TestBadSettingsAreRefused(t *testing.T) {
	for want, config := range map[string]pctx.Config{
		"SettleTimeout is -1s":    {SettleTimeout: -time.Second},
		"give up to 10m0s":        {SettleTimeout: time.Hour},
		"SettleTimeout is 0s":     {SettleTable: "outcomes"},
		`"account" is mapped`:     {SettleTimeout: time.Second, SettleTable: "account"},
		"give one of 1 to 63 byt": {SettleTimeout: time.Second, SettleTable: strings.Repeat("x", 64)},
	} {
		if _, err := pctx.NewFactory(pctxtest.SQLite(t), config, pctx.Entity[Account]{}); !errors.Is(err, pctx.ErrUsage) || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gives %v, want an error with %q", config, err, want)
		}
	}
}
