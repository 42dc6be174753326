package middleware_test

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
)

// keyedBank is a bank that has the table of idempotency keys.
type keyedBank struct {
	*bank
	runs atomic.Int32 // of pay
}

func eachKeyedBank(t *testing.T, test func(t *testing.T, b *keyedBank)) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) { test(t, withKeys(newBank(t, kind), pctx.Config{})) })
}

func withKeys(b *bank, cfg pctx.Config) *keyedBank {
	cfg.Logger = slog.New(slog.NewTextHandler(b.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	b.f = pctxtest.Factory(b.t, b.db, cfg, pctx.Entity[Account]{}, pctx.Entity[Note]{}, middleware.IdempotencyTable(""))
	b.accounts = repo.MustNew[Account, int64](b.f)
	return &keyedBank{bank: b}
}

func ann(*http.Request) (string, error) { return "ann", nil }

// keys returns options that take keys. Unless opts says otherwise they are all one caller's, and a repeat is patient.
func keys(opts middleware.Idempotency) middleware.Options {
	if opts.Caller == nil {
		opts.Caller = ann
	}
	if opts.Wait == 0 {
		opts.Wait = patience
	}
	return middleware.Options{Idempotency: &opts}
}

func (b *keyedBank) keyed(h http.HandlerFunc) http.Handler {
	return b.with(keys(middleware.Idempotency{}), h)
}

// pay deposits, and answers with the number of its run and the request's body.
func (b *keyedBank) pay(w http.ResponseWriter, r *http.Request) {
	b.deposit(r)
	body, err := io.ReadAll(r.Body)
	b.check(err)
	w.WriteHeader(http.StatusCreated)
	fmt.Fprint(w, "run ", b.runs.Add(1), string(body))
}

// keyedRequest takes a route such as "POST /". An empty key is left out.
func keyedRequest(route, key, body string) *http.Request {
	method, target, _ := strings.Cut(route, " ")
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	if key != "" {
		r.Header.Set("Idempotency-Key", key)
	}
	return r
}

func answerTo(h http.Handler, r *http.Request) reply {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return reply{status: w.Code, header: w.Result().Header, body: w.Body.String()}
}

func postKey(h http.Handler, key string) reply { return answerTo(h, keyedRequest("POST /", key, "")) }

// sendKey posts through a real server.
func (b *keyedBank) sendKey(s *httptest.Server, key string) reply {
	b.t.Helper()
	req, err := http.NewRequest("POST", s.URL, nil)
	must(b.t, err)
	req.Header.Set("Idempotency-Key", key)
	res, err := s.Client().Do(req)
	must(b.t, err)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	must(b.t, err)
	return reply{res.StatusCode, res.Header, res.Trailer, string(text)}
}

func (r reply) wantFirst(t *testing.T, status int, body string) {
	t.Helper()
	r.want(t, status, body)
	equal(t, "Idempotent-Replayed", r.header.Get("Idempotent-Replayed"), "")
}

func (r reply) wantRepeat(t *testing.T, status int, body string) {
	t.Helper()
	r.want(t, status, body)
	equal(t, "Idempotent-Replayed", r.header.Get("Idempotent-Replayed"), "true")
}

func (r reply) wantProblemWith(t *testing.T, status int, text string) {
	t.Helper()
	if r.wantProblem(t, status); !strings.Contains(r.body, text) {
		t.Errorf("got %s, want it to hold %q", r.body, text)
	}
}

func (b *keyedBank) wantKeys(want int) {
	b.t.Helper()
	var n int
	b.check(b.db.DB().Get(&n, "SELECT count(*) FROM idempotency_keys"))
	equal(b.t, "stored keys", n, want)
}

func (b *keyedBank) expireKeys() {
	b.t.Helper()
	_, err := b.db.DB().Exec("UPDATE idempotency_keys SET expires_at = '2001-01-01 00:00:00'")
	must(b.t, err)
}

// wantLifetime checks the expiry of the one stored key, which was sent after start.
func (b *keyedBank) wantLifetime(start time.Time, want time.Duration) {
	b.t.Helper()
	var expiry time.Time
	must(b.t, b.db.DB().Get(&expiry, "SELECT expires_at FROM idempotency_keys"))
	if stored := expiry.Add(-want); stored.Before(start.Truncate(time.Microsecond)) || stored.After(time.Now()) {
		b.t.Errorf("the key expires at %v, want %v after the request at %v", expiry, want, start)
	}
}
