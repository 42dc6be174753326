package middleware_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
)

func TestEventStreamsHoldNoConnection(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		b.db.DB().SetMaxOpenConns(2)
		s := b.serve(b.plain(func(w http.ResponseWriter, r *http.Request) {
			b.depositAndFlush(r)
			if r.Method == "POST" {
				return
			}
			w.Header().Set("Content-Type", "text/event-stream")
			b.check(http.NewResponseController(w).Flush())
			notes, err := b.account(r, 1).Notes.All(r.Context())
			b.check(err)
			for _, note := range notes {
				fmt.Fprintf(w, "data: %s\n\n", note.Text)
			}
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}))
		for i := range 5 {
			res, err := s.Client().Get(s.URL)
			must(t, err)
			defer res.Body.Close()
			b.wantBalance(i + 1)
			event, err := bufio.NewReader(res.Body).ReadString('\n')
			must(t, err)
			equal(t, "event", event, "data: hello\n")
			b.wantNoConnection()
		}
		b.send(s, "POST", "/", "").want(t, 200, "")
		b.wantBalance(6)
	})
}

// wrapper is other middleware's writer, which offers nothing but Unwrap.
type wrapper struct{ http.ResponseWriter }

func (w wrapper) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(wrapper{w}, r) })
}

func TestAHijackedConnectionHoldsNoDatabaseConnection(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		for i, hijack := range []func(http.ResponseWriter) (net.Conn, *bufio.ReadWriter, error){
			func(w http.ResponseWriter) (net.Conn, *bufio.ReadWriter, error) { return w.(http.Hijacker).Hijack() },
			func(w http.ResponseWriter) (net.Conn, *bufio.ReadWriter, error) {
				return http.NewResponseController(wrapper{w}).Hijack()
			},
		} {
			s := b.serve(wrap(b.plain(func(w http.ResponseWriter, r *http.Request) {
				b.depositAndFlush(r)
				// WebSocket libraries send the 101 either way.
				if i == 0 {
					w.Header().Set("Connection", "Upgrade")
					w.Header().Set("Upgrade", "echo")
					w.WriteHeader(http.StatusSwitchingProtocols)
				}
				conn, rw, err := hijack(w)
				if err != nil {
					t.Error(err)
					return
				}
				defer conn.Close()
				if i == 1 {
					write(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n")
				}
				line, _ := rw.ReadString('\n')
				write(conn, line+b.account(r, 2).Name)
			})))
			res, err := s.Client().Transport.RoundTrip(httptest.NewRequest("GET", s.URL, nil))
			must(t, err)
			defer res.Body.Close()
			equal(t, "status", res.StatusCode, 101)
			b.wantBalance(i + 1)
			b.wantNoConnection()

			write(res.Body.(io.Writer), "hello\n")
			echo, err := io.ReadAll(res.Body)
			must(t, err)
			equal(t, "echo", string(echo), "hello\nbob")
		}
		equal(t, "log", b.log.String(), "")
	})
}

func TestUnwrappingCannotSkipTheCommit(t *testing.T) {
	b := sqliteBank(t)
	b.post(b.plain(func(w http.ResponseWriter, _ *http.Request) {
		if _, ok := w.(interface{ Unwrap() http.ResponseWriter }); ok {
			t.Error("the writer can be unwrapped")
		}
	}))
}

func TestAFailedEarlyCommitAnswersAtOnceAndStopsTheHandler(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		for name, start := range map[string]func(http.ResponseWriter) error{
			"flush":  func(w http.ResponseWriter) error { return http.NewResponseController(w).Flush() },
			"hijack": func(w http.ResponseWriter) error { _, _, err := http.NewResponseController(w).Hijack(); return err },
			"write":  func(w http.ResponseWriter) error { _, err := w.Write(make([]byte, 2<<20)); return err },
		} {
			answered := make(chan struct{})
			s := b.serve(outerHeaders(b.plain(func(w http.ResponseWriter, r *http.Request) {
				b.account(r, 1).Name = "bob"
				handlerHeaders(w)
				write(w, "data: 1")
				startErr := start(w)
				_, writeErr := w.Write([]byte("data: 2"))
				for _, err := range []error{startErr, writeErr, context.Cause(r.Context())} {
					if !errors.Is(err, pctx.ErrDuplicate) {
						t.Errorf("%s: got %v, want ErrDuplicate", name, err)
					}
				}
				await(t, answered)
			})))
			got := b.send(s, "POST", "/", "")
			close(answered)
			got.wantProblem(t, 409)
			wantOnlyOuterHeaders(t, got.header)
		}
	})
}

func TestFlushingAFailureRollsBack(t *testing.T) {
	b := sqliteBank(t)
	b.post(b.plain(func(w http.ResponseWriter, r *http.Request) {
		b.depositAndFlush(r)
		w.WriteHeader(403)
		w.(http.Flusher).Flush()
		b.wantNoConnection()
		write(w, "no")
	})).want(t, 403, "no")
	b.wantBalance(0)
}

func TestWhatTheServerCannotDoCommitsNothing(t *testing.T) {
	b := sqliteBank(t)
	b.plain(func(w http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		rc := http.NewResponseController(w)
		_, _, err := rc.Hijack()
		if !errors.Is(err, http.ErrNotSupported) || !errors.Is(rc.Flush(), http.ErrNotSupported) {
			t.Error("want ErrNotSupported")
		}
		w.WriteHeader(500)
	}).ServeHTTP(struct{ http.ResponseWriter }{httptest.NewRecorder()}, httptest.NewRequest("GET", "/", nil))
	b.wantBalance(0)
}

func TestAChangeAfterAnEarlyCommitIsReported(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		b.post(b.with(middleware.Options{BufferLimit: 1}, func(w http.ResponseWriter, r *http.Request) {
			b.deposit(r)
			write(w, "page")
			b.deposit(r)
			b.account(r, 2).Name = "private"
			if err := b.accounts.Persist(r.Context(), &Account{ID: 3, Name: "cy"}); !errors.Is(err, pctx.ErrNoTransaction) {
				t.Errorf("Persist: got %v, want ErrNoTransaction", err)
			}
		})).want(t, 200, "page")
		b.wantBalance(1)
		b.wantLog("level=ERROR", "NOT saved", "Account 1 [Balance]", "Account 2 [Name]")
		if strings.Contains(b.log.String(), "private") {
			t.Errorf("the log holds a value: %s", b.log)
		}
	})
}

func TestAStreamSavesLaterChangesWithRun(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		b.post(b.plain(func(w http.ResponseWriter, r *http.Request) {
			w.(http.Flusher).Flush()
			for i := range 2 {
				b.check(b.f.Run(r.Context(), func(ctx context.Context) error {
					b.deposit(r.WithContext(ctx))
					return nil
				}))
				b.wantBalance(i + 1)
				b.wantNoConnection()
			}
		})).want(t, 200, "")
		equal(t, "log", b.log.String(), "")
	})
}
