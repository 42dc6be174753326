package idempotency

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/pctx"
)

func TestARequestThatIsCutOffAndRepeatedCommitsOnce(t *testing.T) {
	for name, cfg := range map[string]pctx.Config{"unsettled": {}, "settled": {SettleTimeout: patience}} {
		t.Run(name, func(t *testing.T) {
			eachServer(t, func(b *bank) {
				dsn, relay := b.relayed()
				frail, sound := b.start(dsn, cfg, patience), b.start(b.dsn, cfg, patience)
				keys, statuses := 0, map[int]int{}
				next := func() string { keys++; return fmt.Sprint(keys) }
				for _, direction := range []wiretap.Direction{wiretap.ToServer, wiretap.ToClient} {
					length := int64(math.MaxInt64) // of a request that neither prepares statements nor sweeps
					for range 3 {
						key, before := next(), relay.Bytes(direction)
						b.wantPaid(frail.post(key), key)
						length = min(length, relay.Bytes(direction)-before)
					}
					for at := length - 1; at >= 0; at -= max(length/25, 1) {
						// This gives the pool a connection that has its statements prepared, so that the cut falls in the request.
						warm, key := next(), next()
						b.wantPaid(frail.post(warm), warm)
						relay.CutAfter(direction, at)
						first := frail.post(key)
						relay.CutAfter(direction, -1)
						statuses[first.Code]++

						repeat := sound.post(key)
						b.wantPaid(repeat, key)
						if first.Code == 201 && !replayed(repeat) || first.Code == 503 && replayed(repeat) {
							b.Errorf("cut at byte %d: the first answer was %d, and the repeat's headers are %v", at, first.Code, repeat.Header())
						}
					}
				}
				b.wantPayments(keys)
				b.Log("first answers:", statuses)
				if unknown := statuses[500] > 0; statuses[503] == 0 || unknown != (cfg.SettleTimeout == 0) {
					b.Errorf("the first answers were %v; want some 503, and 500 only without settling", statuses)
				}
			})
		})
	}
}

func TestARepeatWaitsForACommitThatLandsLate(t *testing.T) {
	eachServer(t, func(b *bank) {
		if b.kind == testserver.MariaDB {
			b.Skip("on MariaDB COMMIT is sent only once the writes have been answered, so it cannot wait for a row")
		}
		dsn, relay := b.relayed()
		frail, sound := b.start(dsn, pctx.Config{}, patience), b.start(b.dsn, pctx.Config{}, patience)
		b.wantPaid(frail.post("warm"), "warm")
		awaitWaiting := func(statement string) {
			b.await("a blocked "+statement, func() bool {
				return b.number(`SELECT count(*) FROM pg_stat_activity
					WHERE datname = current_database() AND wait_event_type = 'Lock' AND query LIKE '%`+statement+`%'`) > 0
			})
		}

		blocker, err := b.direct.DB().BeginTx(context.Background(), nil)
		b.must(err)
		defer blocker.Rollback()
		_, err = blocker.Exec("SELECT 1 FROM account FOR UPDATE")
		b.must(err)

		answers := make(chan *httptest.ResponseRecorder, 1)
		go func() { answers <- frail.post("k") }()
		awaitWaiting("UPDATE")
		b.must(relay.Close()) // so that the driver cannot reach the server to cancel the statement either
		b.wantProblem(<-answers, http.StatusInternalServerError, "commit-unknown")
		b.wantPayments(1)

		go func() { answers <- sound.post("k") }()
		awaitWaiting("INSERT")
		b.wantProblem(b.start(b.dsn, pctx.Config{}, 50*time.Millisecond).post("k"), 409, "idempotency-key-in-use")
		b.must(blocker.Rollback())

		repeat := <-answers
		if b.wantPaid(repeat, "k"); !replayed(repeat) || b.runs.Load() != 2 {
			b.Errorf("the handler ran %d times for two keys, and the repeat's headers are %v", b.runs.Load(), repeat.Header())
		}
	})
}
