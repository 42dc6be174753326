package middleware_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	chimiddleware "github.com/go-chi/chi/v5/middleware"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
)

func TestARepeatHasTheHandlersHeadersButNoCookie(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		inner := b.keyed(func(w http.ResponseWriter, _ *http.Request) {
			h := w.Header()
			h.Set("Location", "/caf\xe9/é")
			h["Link"] = []string{"<a>", "<b>"}
			h.Del("Cache-Control")
			h.Set("Server-Timing", "db;dur=1")
			h.Set("Trailer", "Checksum")
			http.SetCookie(w, &http.Cookie{Name: "session", Value: "hunter2"})
			w.WriteHeader(http.StatusCreated)
			h.Set("Too-Late", "1")
			write(w, "<html>")
			h.Set("Checksum", "abc")
			h.Set(http.TrailerPrefix+"Grpc-Status", "0")
		})
		s := b.serve(b.plain(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Request-Id", fmt.Sprint(b.runs.Add(1)))
			w.Header().Set("Cache-Control", "no-store")
			http.SetCookie(w, &http.Cookie{Name: "outer", Value: "1"})
			inner.ServeHTTP(w, r)
		}))
		first, repeat := b.sendKey(s, "k"), b.sendKey(s, "k")
		first.wantFirst(t, 201, "<html>")
		repeat.wantRepeat(t, 201, "<html>")
		equal(t, "first cookies", fmt.Sprint(first.header["Set-Cookie"]), "[outer=1 session=hunter2]")
		repeat.header.Del("Date")
		equal(t, "headers", fmt.Sprint(repeat.header), "map[Content-Type:[text/html; charset=utf-8] Idempotent-Replayed:[true] "+
			"Link:[<a> <b>] Location:[/caf\xe9/é] Request-Id:[2] Set-Cookie:[outer=1]]")
		equal(t, "trailers", fmt.Sprint(repeat.trailer), "map[Checksum:[abc] Grpc-Status:[0]]")

		var stored string
		must(t, b.db.DB().Get(&stored, "SELECT header FROM idempotency_keys"))
		if strings.Contains(stored, "hunter2") {
			t.Errorf("the cookie is in the table: %s", stored)
		}
	})
}

func TestMiddlewareOutsideTheKeyTreatsARepeatAfresh(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{})
	h := middleware.Transaction(b.f)(chimiddleware.Compress(1)(b.keyed(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		b.pay(w, r)
	})))
	r := keyedRequest("POST /", "k", "")
	r.Header.Set("Accept-Encoding", "gzip")
	equal(t, "first encoding", answerTo(h, r).header.Get("Content-Encoding"), "gzip")
	repeat := postKey(h, "k")
	repeat.wantRepeat(t, 201, "run 1")
	equal(t, "repeat's encoding", repeat.header.Get("Content-Encoding"), "")
}

func TestAResponseThatCommitsEarlyIsStoredUnderItsKeyOnceWhole(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		opts := keys(middleware.Idempotency{})
		opts.BufferLimit = 8
		for name, start := range map[string]func(http.ResponseWriter){
			"flushed": func(w http.ResponseWriter) { write(w, "01234567"); w.(http.Flusher).Flush(); write(w, "89") },
			"large":   func(w http.ResponseWriter) { write(w, "0123456789") },
			"copied": func(w http.ResponseWriter) {
				_, err := w.(io.ReaderFrom).ReadFrom(strings.NewReader("0123456789"))
				b.check(err)
			},
		} {
			before := b.balance()
			h := b.with(opts, func(w http.ResponseWriter, r *http.Request) {
				b.deposit(r)
				start(w)
				postKey(b.keyed(b.pay), name).wantProblemWith(t, 409, "urn:steward:problem:idempotency-response-missing")
				write(w, " end")
			})
			postKey(h, name).wantFirst(t, 200, "0123456789 end")
			postKey(h, name).wantRepeat(t, 200, "0123456789 end")
			b.wantBalance(before + 1)
		}
		if log := b.log.String(); strings.Contains(log, "level=WARN") || strings.Contains(log, "level=ERROR") {
			t.Errorf("the log has a complaint:\n%s", log)
		}
	})
}

func TestAResponseThatCannotBeStoredStillSpendsItsKey(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{})
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	flush := func(w http.ResponseWriter) { write(w, "start"); b.check(http.NewResponseController(w).Flush()) }
	for i, c := range []struct {
		logged string
		answer func(http.ResponseWriter)
	}{
		{"longer than Idempotency.ResponseLimit", func(w http.ResponseWriter) { write(w, strings.Repeat("x", 101)) }},
		{"longer than Idempotency.ResponseLimit", func(w http.ResponseWriter) { w.Header().Set("Long", strings.Repeat("x", 100)) }},
		{"failed after it had started", func(w http.ResponseWriter) { flush(w); w.WriteHeader(500) }},
		{"", func(w http.ResponseWriter) { flush(w); panic(http.ErrAbortHandler) }},
		{"ended while it was being sent", func(w http.ResponseWriter) { flush(w); hangUp() }},
	} {
		h := b.with(keys(middleware.Idempotency{ResponseLimit: 100}), func(w http.ResponseWriter, r *http.Request) {
			b.deposit(r)
			c.answer(w)
		})
		func() {
			defer func() { equal(t, "panicked", recover() != nil, c.logged == "") }()
			equal(t, "status", answerTo(h, keyedRequest("POST /", fmt.Sprint(i), "").WithContext(ctx)).status, 200)
		}()
		b.wantLog(c.logged)
		postKey(h, fmt.Sprint(i)).wantProblemWith(t, 409, "idempotency-response-missing")
		b.wantBalance(i + 1)
	}
}

func TestAHijackSpendsItsKey(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{})
	s := b.serve(b.keyed(func(w http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		conn, _, err := http.NewResponseController(w).Hijack()
		if b.check(err); err == nil {
			write(conn, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nraw")
			b.check(conn.Close())
		}
	}))
	b.sendKey(s, "k").wantFirst(t, 200, "raw")
	b.sendKey(s, "k").wantProblemWith(t, 409, "idempotency-response-missing")
	b.wantBalance(1)
}

func TestTheStoredFormOfAKeyDoesNotChange(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		const (
			id          = "cffacda8a55f2a1f793fad406afcf2c82e0814223a74d5c46d853f5b428715bb" // of "k\nann"
			fingerprint = "341f91d13737fee20611a6f58f3d1bef604500492bdd4a99aaabd87dcdf8783d" // of "POST /pay?n=1\nten"
		)
		h := b.keyed(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", "/\xe9")
			w.WriteHeader(http.StatusCreated)
			write(w, "paid")
		})
		answerTo(h, keyedRequest("POST /pay?n=1", "k", "ten")).wantFirst(t, 201, "paid")
		answerTo(h, keyedRequest("POST /pay?n=1", "k", "ten")).wantRepeat(t, 201, "paid")
		var row [6]string
		must(t, b.db.DB().QueryRow("SELECT id, fingerprint, status, header, body, repeats FROM idempotency_keys").
			Scan(&row[0], &row[1], &row[2], &row[3], &row[4], &row[5]))
		equal(t, "row", row, [6]string{id, fingerprint, "201", `{"Location":["/é"]}`, "paid", "1"})

		b.db.DB().MustExec("UPDATE idempotency_keys SET header = '{'")
		answerTo(h, keyedRequest("POST /pay?n=1", "k", "ten")).wantProblem(t, 500)
		b.wantLog("the stored headers of idempotency key " + id + " are damaged")
	})
}
