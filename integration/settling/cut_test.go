package settling

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"

	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
)

// cutEverywhere calls try again and again, with a function that it must call just before it commits. Each time the
// connection is cut some bytes later, in one direction and then in the other, until the whole commit gets through.
func (b *bank) cutEverywhere(stride int64, try func(where string, arm func())) (cuts int) {
	if os.Getenv("STEWARD_FAULTS") == "full" {
		stride = 1
	}
	for direction, name := range []string{wiretap.ToServer: "sent", wiretap.ToClient: "received"} {
		direction := wiretap.Direction(direction)
		for n, whole := int64(0), false; !whole; n += stride {
			try("warming up", func() {}) // a new connection has yet to prepare its statements
			var before int64
			try(fmt.Sprintf("cut after %d bytes %s", n, name), func() {
				before = b.relay.Bytes(direction)
				b.relay.CutAfter(direction, n)
			})
			b.relay.CutAfter(direction, -1)
			if whole = b.relay.Bytes(direction)-before < n; !whole {
				cuts++
			}
		}
	}
	return cuts
}

func TestACommitCutAtAnyPointIsSettledAndNeverWrong(t *testing.T) {
	for _, shape := range []struct {
		name             string
		inserts, flushes bool
	}{{"one update", false, false}, {"with a generated key", true, false}, {"commit after a flush", true, true}} {
		t.Run(shape.name, func(t *testing.T) {
			eachServer(t, func(b *bank) {
				var units, saved, failed, settled int64
				cuts := b.cutEverywhere(7, func(where string, arm func()) {
					units++
					receipt, callbacks := &Receipt{Unit: units}, ""
					var account *Account
					err := b.factory.Run(b.Context(), func(ctx context.Context) (err error) {
						var m *pctx.Manager
						m, account, err = b.deposit(ctx)
						b.must(err)
						b.must(m.AfterCommit(func(_ context.Context, changes []pctx.Change) {
							callbacks += fmt.Sprint("commit ", changes[len(changes)-1].Key)
						}))
						b.must(m.AfterRollback(func(context.Context) { callbacks += "rollback" }))
						if shape.inserts {
							b.must(m.Persist(ctx, receipt))
						}
						if shape.flushes {
							b.must(m.Flush(ctx))
						}
						arm()
						return nil
					})
					want := Receipt{Unit: units}
					switch {
					case err == nil:
						saved++
						if shape.inserts {
							want.ID, want.Grade = b.number(fmt.Sprint("SELECT id FROM receipt WHERE unit = ", units)), 7
						}
						if wanted := fmt.Sprint("commit ", max(want.ID, 1)); callbacks != wanted {
							b.Errorf("%s: the callbacks said %q, want %q", where, callbacks, wanted)
						}
					case errors.Is(err, pctx.ErrUnavailable) && !errors.Is(err, pctx.ErrCommitUnknown) && callbacks == "rollback":
						failed++
					default:
						b.Fatalf("%s: %v, and the callbacks said %q", where, err, callbacks)
					}
					if *receipt != want || account.Version != saved+1 || b.number("SELECT balance FROM account") != saved {
						b.Fatalf("%s: after %d deposits and the result %v, the entities are %+v and %+v", where, saved, err, account, receipt)
					}
				})
				b.want(saved, "SELECT count(*) FROM steward_commits WHERE committed = 1")
				settled = b.number("SELECT count(*) FROM steward_commits WHERE committed = 1 AND asked_at IS NOT NULL")
				claimed := b.number("SELECT count(*) FROM steward_commits WHERE committed = 0")
				b.Logf("%d cuts: %d settled as committed, %d as not, %d failed with no need to ask", cuts, settled, claimed, failed-claimed)
				if settled == 0 || claimed == 0 {
					b.Error("the cuts did not fall on both sides of the commit")
				}
			})
		})
	}
}

func TestARequestCutAtAnyPointGetsItsOwnAnswerOrOneThatIsSafeToRepeat(t *testing.T) {
	eachServer(t, func(b *bank) {
		var saved int64
		b.cutEverywhere(11, func(where string, arm func()) {
			reply := httptest.NewRecorder()
			middleware.Transaction(b.factory)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				_, _, err := b.deposit(r.Context())
				b.must(err)
				w.WriteHeader(http.StatusCreated)
				arm()
			})).ServeHTTP(reply, httptest.NewRequestWithContext(b.Context(), http.MethodPost, "/", nil))
			if reply.Code == http.StatusCreated {
				saved++
			} else if reply.Code != http.StatusServiceUnavailable {
				b.Fatalf("%s: the answer is %d %s", where, reply.Code, reply.Body)
			}
			b.want(saved, "SELECT balance FROM account")
		})
		if b.number("SELECT count(asked_at) FROM steward_commits") == 0 {
			b.Error("no commit had to be settled")
		}
	})
}
