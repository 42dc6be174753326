package middleware_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
)

var timingHeader = regexp.MustCompile(`^db;dur=([\d.]+);desc="(\d+) statements? in (\d+) round trips?", db-commit;dur=([\d.]+), db-wait;dur=[\d.]+, db-held;dur=([\d.]+)$`)

type timings struct{ db, statements, trips, commit, held float64 }

func timingsOf(t *testing.T, r reply) (got timings) {
	t.Helper()
	values := r.header.Values("Server-Timing")
	if len(values) != 1 || !timingHeader.MatchString(values[0]) {
		t.Fatalf("Server-Timing is %q", values)
	}
	for i, field := range []*float64{&got.db, &got.statements, &got.trips, &got.commit, &got.held} {
		*field, _ = strconv.ParseFloat(timingHeader.FindStringSubmatch(values[0])[i+1], 64)
	}
	return got
}

func TestServerTimingIncludesTheCommitHoweverTheResponseStarts(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		for name, respond := range map[string]func(w http.ResponseWriter){
			"Nothing":      func(http.ResponseWriter) {},
			"Status":       func(w http.ResponseWriter) { w.WriteHeader(http.StatusNoContent) },
			"Body":         func(w http.ResponseWriter) { write(w, "ok") },
			"Flush":        func(w http.ResponseWriter) { w.(http.Flusher).Flush() },
			"EarlyHints":   func(w http.ResponseWriter) { w.WriteHeader(http.StatusEarlyHints); write(w, "ok") },
			"LargeString":  func(w http.ResponseWriter) { _, _ = io.WriteString(w, strings.Repeat("x", 2<<20)) },
			"FailedCommit": func(w http.ResponseWriter) { b.interfere(); write(w, "ok") },
		} {
			t.Run(name, func(t *testing.T) {
				var sent pctxtest.Recorder
				timed := middleware.ServerTiming(b.plain(func(w http.ResponseWriter, r *http.Request) {
					b.deposit(r)
					respond(w)
				}))
				got := timingsOf(t, b.post(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					timed.ServeHTTP(w, r.WithContext(pctx.WithObserver(r.Context(), &sent)))
				})))
				sent.WantStatements(t, pctxtest.Counts{Select: 1, Update: 1})
				equal(t, "statements", int(got.statements), len(sent.Statements()))
				equal(t, "round trips", int(got.trips), sent.Trips())
				if got.db <= 0 || got.commit <= 0 || got.held < got.db {
					t.Errorf("the times are %+v", got)
				}
			})
		}
	})
}

func TestServerTimingAddsUpUnitsAndCountsAConnectionStillHeld(t *testing.T) {
	b := sqliteBank(t)
	const hold = 20 * time.Millisecond
	got := timingsOf(t, b.post(middleware.ServerTiming(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for range 2 {
			b.check(b.f.Run(r.Context(), func(ctx context.Context) error { _, err := b.accounts.Count(ctx); return err }))
		}
		b.check(b.f.Run(r.Context(), func(ctx context.Context) error {
			_, err := b.manager(r.WithContext(ctx)).SQL(ctx)
			time.Sleep(hold)
			write(w, "ok")
			return err
		}))
	}))))
	equal(t, "round trips", got.trips, 3)
	if got.held < float64(hold.Milliseconds()) {
		t.Errorf("held for %v ms, want at least %v", got.held, hold)
	}
}

func TestServerTimingKeepsOtherMetricsAndAddsNoneWithoutAUnit(t *testing.T) {
	b := sqliteBank(t)
	own := func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Server-Timing", "cache;dur=1") }
	equal(t, "without a unit", fmt.Sprint(b.post(middleware.ServerTiming(http.HandlerFunc(own))).header["Server-Timing"]), "[cache;dur=1]")
	if got := b.post(middleware.ServerTiming(b.plain(own))).header["Server-Timing"]; len(got) != 2 || got[0] != "cache;dur=1" {
		t.Errorf("with a unit: %q", got)
	}
}

func TestServerTimingLetsAConnectionBeHijacked(t *testing.T) {
	b := sqliteBank(t)
	b.post(middleware.ServerTiming(b.plain(func(w http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		conn, _, err := http.NewResponseController(w).Hijack()
		if b.check(err); err == nil {
			defer conn.Close()
			write(conn, "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nraw")
		}
	}))).want(t, http.StatusOK, "raw")
	b.wantBalance(1)
}

func TestServerTimingInsideTheTransactionSaysHowToMendIt(t *testing.T) {
	b := sqliteBank(t)
	b.post(middleware.Transaction(b.f)(middleware.ServerTiming(http.NotFoundHandler())))
	b.wantLog("put it before Transaction")
}

func ExampleServerTiming() {
	db, f, users := openUsers()
	defer db.Close()

	mux := http.NewServeMux()
	mux.HandleFunc("POST /", func(_ http.ResponseWriter, r *http.Request) {
		if user, err := users.FindByID(r.Context(), 1); err == nil {
			user.Name = "Grace"
		}
	})
	handler := middleware.ServerTiming(middleware.Transaction(f)(mux))

	w := httptest.NewRecorder()
	handler.ServeHTTP(w, httptest.NewRequest("POST", "/", nil))
	fmt.Println(regexp.MustCompile(`\d+\.\d+`).ReplaceAllString(w.Result().Header.Get("Server-Timing"), "…"))
	// Output: db;dur=…;desc="4 statements in 4 round trips", db-commit;dur=…, db-wait;dur=…, db-held;dur=…
}
