package idempotency

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/web"
)

func TestMain(m *testing.M) { os.Exit(testserver.Main(m)) }

const patience = time.Minute

type Account struct {
	ID      int64 `db:"id,pk"`
	Balance int64 `db:"balance"`
}

type Payment struct {
	ID  string `db:"id,pk,uuid"`
	Key string `db:"request_key"`
}

// bank is a database with the account 1, which the test reads directly.
type bank struct {
	*testing.T
	kind   testserver.Kind
	dsn    string
	direct *pctx.Database
	runs   atomic.Int32 // of the handler, on all instances
}

func eachBank(t *testing.T, test func(*bank)) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) { test(newBank(t, kind, kind.DSN(t))) })
}

func eachServer(t *testing.T, test func(*bank)) {
	eachBank(t, func(b *bank) {
		if b.kind == testserver.SQLite {
			b.Skip("SQLite has no connections to relay, and no row locks")
		}
		test(b)
	})
}

func newBank(t *testing.T, kind testserver.Kind, dsn string) *bank {
	before := goleak.IgnoreCurrent()
	t.Cleanup(func() { goleak.VerifyNone(t, before) })
	b := &bank{T: t, kind: kind, dsn: dsn, direct: kind.Open(t, dsn)}
	pctxtest.Factory(t, b.direct, pctx.Config{SettleTimeout: patience}, entities...)
	b.exec("INSERT INTO account VALUES (1, 0)")
	return b
}

var entities = []pctx.Mapping{pctx.Entity[Account]{}, pctx.Entity[Payment]{}, middleware.IdempotencyTable("")}

func (b *bank) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bank) exec(statement string) {
	b.Helper()
	_, err := b.direct.DB().Exec(statement)
	b.must(err)
}

func (b *bank) number(query string) (n int) {
	b.Helper()
	b.must(b.direct.DB().Get(&n, query))
	return n
}

func (b *bank) wantPayments(want int) {
	b.Helper()
	if n, keys := b.number("SELECT count(*) FROM payment"), b.number("SELECT count(DISTINCT request_key) FROM payment"); n != want || keys != want {
		b.Errorf("there are %d payments under %d keys, want %d of each", n, keys, want)
	}
}

func (b *bank) await(what string, done func() bool) {
	b.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatal("gave up waiting for", what)
		}
	}
}

// relayed returns a DSN that leads to the bank through a relay.
func (b *bank) relayed() (string, *wiretap.Relay) {
	address, err := url.Parse(b.dsn)
	b.must(err)
	relay, err := wiretap.Start(address.Host)
	b.must(err)
	b.Cleanup(func() { _ = relay.Close() }) // the test may have closed it
	address.Host = relay.Addr()
	return address.String(), relay
}

// instance is one program that takes payments, with a pool of its own.
type instance struct {
	*bank
	factory *pctx.Factory
	handler http.Handler
	during  func(context.Context) error // runs at the end of the handler
}

func (b *bank) start(dsn string, cfg pctx.Config, wait time.Duration) *instance {
	cfg.Logger = slog.New(slog.DiscardHandler)
	f, err := pctx.NewFactory(b.kind.Open(b, dsn), cfg, entities...)
	b.must(err)
	s := &instance{bank: b, factory: f, during: func(context.Context) error { return nil }}
	s.handler = middleware.TransactionWith(f, middleware.Options{Idempotency: &middleware.Idempotency{
		Caller: func(*http.Request) (string, error) { return "ann", nil },
		Wait:   wait,
	}})(http.HandlerFunc(s.pay))
	return s
}

// pay reads one row, changes it and inserts another. Nothing but the key stops it from doing so twice.
func (s *instance) pay(w http.ResponseWriter, r *http.Request) {
	s.runs.Add(1)
	payment := &Payment{Key: r.Header.Get("Idempotency-Key")}
	err := s.factory.Run(r.Context(), func(ctx context.Context) error {
		m, err := s.factory.From(ctx)
		if err != nil {
			return err
		}
		account, err := pctx.Find[Account](ctx, m, int64(1))
		if err != nil {
			return err
		}
		account.Balance++
		if err := m.Persist(ctx, payment); err != nil {
			return err
		}
		return s.during(ctx)
	})
	if err != nil {
		web.Error(w, r, err)
		return
	}
	w.WriteHeader(http.StatusCreated)
	fmt.Fprint(w, payment.ID)
}

// post leaves an empty key out.
func post(h http.Handler, key string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest("POST", "/", strings.NewReader("ten"))
	if key != "" {
		r.Header.Set("Idempotency-Key", key)
	}
	h.ServeHTTP(w, r)
	return w
}

func (s *instance) post(key string) *httptest.ResponseRecorder { return post(s.handler, key) }

func (b *bank) wantProblem(w *httptest.ResponseRecorder, status int, text string) {
	b.Helper()
	if w.Code != status || !strings.Contains(w.Body.String(), text) {
		b.Errorf("got %d %s, want %d with %q", w.Code, w.Body, status, text)
	}
}

// wantPaid checks that w names the one payment that is stored under the key.
func (b *bank) wantPaid(w *httptest.ResponseRecorder, key string) {
	b.Helper()
	var ids []string
	b.must(b.direct.DB().Select(&ids, b.direct.DB().Rebind("SELECT id FROM payment WHERE request_key = ?"), key))
	if w.Code != http.StatusCreated || len(ids) != 1 || ids[0] != w.Body.String() {
		b.Errorf("key %s: got %d %s, and the payments stored are %v", key, w.Code, w.Body, ids)
	}
}

func replayed(w *httptest.ResponseRecorder) bool {
	return w.Header().Get("Idempotent-Replayed") == "true"
}
