package middleware_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
)

func TestMain(m *testing.M) {
	code := testserver.Main(m)
	if err := goleak.Find(); err != nil && code == 0 {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

type Account struct {
	ID      int64           `db:"id,pk"`
	Name    string          `db:"name,unique,size=50" json:"name" validate:"required"`
	Balance int             `db:"balance"`
	Notes   pctx.Many[Note] `db:"-" rel:"account_id,cascade"`
	Version int64           `db:"version,version"`
}

type Note struct {
	ID      int64             `db:"id,pk,auto"`
	Account pctx.Ref[Account] `db:"account_id"`
	Text    string            `db:"text"`
}

// bank has the accounts 1, "ann", with one note, and 2, "bob". Both balances are zero.
type bank struct {
	t        *testing.T
	kind     testserver.Kind
	dsn      string
	db       *pctx.Database
	f        *pctx.Factory
	accounts *repo.Repository[Account, int64]
	log      *logBuffer
}

func eachBank(t *testing.T, test func(t *testing.T, b *bank)) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) { test(t, newBank(t, kind)) })
}

// sqliteBank is for what does not depend on the database.
func sqliteBank(t *testing.T) *bank { return newBank(t, testserver.SQLite) }

func newBank(t *testing.T, kind testserver.Kind) *bank {
	b := openBank(t, kind, kind.DSN(t), pctx.Config{})
	must(t, b.f.Run(t.Context(), func(ctx context.Context) error {
		ann := &Account{ID: 1, Name: "ann"}
		ann.Notes.Add(&Note{Text: "hello"})
		must(t, b.accounts.Persist(ctx, ann))
		return b.accounts.Persist(ctx, &Account{ID: 2, Name: "bob"})
	}))
	return b
}

func openBank(t *testing.T, kind testserver.Kind, dsn string, cfg pctx.Config) *bank {
	b := &bank{t: t, kind: kind, dsn: dsn, db: kind.Open(t, dsn), log: new(logBuffer)}
	cfg.Logger = slog.New(slog.NewTextHandler(b.log, nil))
	b.f = pctxtest.Factory(t, b.db, cfg, pctx.Entity[Account]{}, pctx.Entity[Note]{})
	b.accounts = repo.MustNew[Account, int64](b.f)
	t.Cleanup(b.wantNoConnection)
	return b
}

// account may be called from a server's goroutine, so it does not end the test.
func (b *bank) account(r *http.Request, id int64) *Account {
	a, err := b.accounts.FindByID(r.Context(), id)
	if err != nil {
		b.t.Errorf("finding account %d: %v", id, err)
		return new(Account)
	}
	return a
}

func (b *bank) manager(r *http.Request) *pctx.Manager {
	m, err := b.f.From(r.Context())
	b.check(err)
	return m
}

// deposit adds one to account 1.
func (b *bank) deposit(r *http.Request) { b.account(r, 1).Balance++ }

// depositAndFlush also makes the request hold a connection and a lock.
func (b *bank) depositAndFlush(r *http.Request) {
	b.deposit(r)
	b.check(b.manager(r).Flush(r.Context()))
}

// interfere makes account 1 stale for whoever has loaded it.
func (b *bank) interfere() {
	_, err := b.db.DB().Exec("UPDATE account SET version = version + 1 WHERE id = 1")
	b.check(err)
}

func (b *bank) balance() (balance int) {
	b.t.Helper()
	b.check(b.db.DB().Get(&balance, "SELECT balance FROM account WHERE id = 1"))
	return balance
}

func (b *bank) wantBalance(want int) {
	b.t.Helper()
	equal(b.t, "committed balance", b.balance(), want)
}

func (b *bank) wantNoConnection() {
	b.t.Helper()
	equal(b.t, "connections in use", b.db.DB().Stats().InUse, 0)
}

func (b *bank) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Error(err)
	}
}

func (b *bank) plain(h http.HandlerFunc) http.Handler { return middleware.Transaction(b.f)(h) }

func (b *bank) with(opts middleware.Options, h http.HandlerFunc) http.Handler {
	return middleware.TransactionWith(b.f, opts)(h)
}

// serve starts a server whose Close also waits for handlers that have hijacked.
func (b *bank) serve(h http.Handler) *httptest.Server {
	var running sync.WaitGroup
	s := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		running.Add(1)
		defer running.Done()
		h.ServeHTTP(w, r)
	}))
	s.Config.ErrorLog = slog.NewLogLogger(slog.NewTextHandler(b.log, nil), slog.LevelError)
	s.Start()
	s.Client().Timeout = patience
	b.t.Cleanup(func() {
		s.Close()
		running.Wait()
	})
	return s
}

const patience = time.Minute

type reply struct {
	status          int
	header, trailer http.Header
	body            string
}

// call sends one request to h through a real server, and waits for h to return.
func (b *bank) call(h http.Handler, method, path, body string) reply {
	b.t.Helper()
	s := b.serve(h)
	defer s.Close()
	return b.send(s, method, path, body)
}

func (b *bank) post(h http.Handler) reply {
	b.t.Helper()
	return b.call(h, "POST", "/", "")
}

func (b *bank) send(s *httptest.Server, method, path, body string) reply {
	b.t.Helper()
	req, err := http.NewRequest(method, s.URL+path, strings.NewReader(body))
	b.check(err)
	res, err := s.Client().Do(req)
	if err != nil {
		b.t.Error(err)
		return reply{}
	}
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	b.check(err)
	return reply{res.StatusCode, res.Header, res.Trailer, string(text)}
}

func (r reply) want(t *testing.T, status int, body string) {
	t.Helper()
	if r.status != status || r.body != body {
		t.Errorf("got %d %.200q, want %d %.200q", r.status, r.body, status, body)
	}
}

func (r reply) wantProblem(t *testing.T, status int) {
	t.Helper()
	if r.status != status || r.header.Get("Content-Type") != "application/problem+json" ||
		!strings.HasPrefix(r.body, "{") || !strings.HasSuffix(r.body, "}\n") || !strings.Contains(r.body, fmt.Sprintf(`"status":%d`, status)) {
		t.Errorf("got %d %v %.300q, want only a problem with status %d", r.status, r.header, r.body, status)
	}
}

func record(ctx context.Context, h http.Handler) reply {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequestWithContext(ctx, "POST", "/", nil))
	return reply{status: w.Code, header: w.Header(), body: w.Body.String()}
}

func write(w io.Writer, text string) { _, _ = w.Write([]byte(text)) }

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (b *bank) wantLog(parts ...string) {
	b.t.Helper()
	for _, part := range parts {
		if !strings.Contains(b.log.String(), part) {
			b.t.Errorf("the log lacks %q:\n%s", part, b.log)
		}
	}
}

func await[T any](t *testing.T, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(patience):
		t.Error("gave up waiting")
	}
	return v
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
