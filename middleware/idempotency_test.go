package middleware_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/go-chi/chi/v5"
	chimiddleware "github.com/go-chi/chi/v5/middleware"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/web"
)

func TestARepeatOfAKeyGetsTheStoredResponse(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		h := b.keyed(b.pay)
		answerTo(h, keyedRequest("POST /", "k", " of \x00\xff")).wantFirst(t, 201, "run 1 of \x00\xff")
		answerTo(h, keyedRequest("POST /", `"k"`, " of \x00\xff")).wantRepeat(t, 201, "run 1 of \x00\xff")
		b.wantBalance(1)

		postKey(h, "K").wantFirst(t, 201, "run 2")
		postKey(h, `"k "`).wantFirst(t, 201, "run 3")
		postKey(h, `"'); DROP TABLE account; --"`).wantFirst(t, 201, "run 4")
		postKey(h, "").wantFirst(t, 201, "run 5")
		b.wantBalance(5)
		b.wantKeys(4)
		must(t, b.f.ValidateSchema(t.Context()))
	})
}

func TestAKeyOnAnotherRequestIsRefused(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		h := b.keyed(b.pay)
		answerTo(h, keyedRequest("POST /a?n=1", "k", "x")).wantFirst(t, 201, "run 1x")
		for _, other := range [][2]string{{"POST /a?n=1", "y"}, {"POST /a?n=2", "x"}, {"POST /b?n=1", "x"}, {"PUT /a?n=1", "x"}, {"POST /a?n=1x", ""}} {
			answerTo(h, keyedRequest(other[0], "k", other[1])).wantProblemWith(t, 422, "urn:steward:problem:idempotency-key-reused")
		}
		answerTo(h, keyedRequest("POST /a?n=1", "k", "x")).wantRepeat(t, 201, "run 1x")
		b.wantBalance(1)
	})
}

func TestAMalformedOrMissingKeyIsRefusedAndCommitsNothing(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{})
	inner := b.with(keys(middleware.Idempotency{Required: true}), b.pay)
	h := b.with(middleware.Options{CommitOn: []int{400}}, func(w http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		inner.ServeHTTP(w, r)
	})
	postKey(h, "a b").wantProblemWith(t, 400, `"parameter":"Idempotency-Key"`)
	postKey(h, strings.Repeat("k", 256)).wantProblemWith(t, 400, "longer than 255")
	postKey(h, "").wantProblemWith(t, 400, "is required")
	answerTo(h, keyedRequest("PATCH /", "", "")).wantProblemWith(t, 400, "is required")
	b.wantBalance(0)
	answerTo(h, keyedRequest("PUT /", "", "")).wantFirst(t, 201, "run 1")
}

func TestAKeyIsIgnoredWhereNothingIsMeantToChange(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{})
	count := func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, b.runs.Add(1)) }
	readOnly := keys(middleware.Idempotency{Required: true})
	readOnly.ReadOnly = true
	answerTo(b.keyed(count), keyedRequest("GET /", "not a key", "")).wantFirst(t, 200, "1")
	postKey(b.with(readOnly, count), "k").wantFirst(t, 200, "2")
	postKey(b.with(readOnly, count), "").wantFirst(t, 200, "3")
	postKey(b.plain(count), "k").wantFirst(t, 200, "4")
	b.wantKeys(0)
}

type userKey struct{}

func signedIn(r *http.Request) (string, error) {
	user, _ := r.Context().Value(userKey{}).(string)
	return user, nil
}

// authenticate reads from the request's unit of work, as one that looks up a session would.
func (b *keyedBank) authenticate(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		user := r.Header.Get("User")
		if b.account(r, 2); user == "" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, user)))
	}
}

func postAs(h http.Handler, user, key string) reply {
	r := keyedRequest("POST /", key, "")
	r.Header.Set("User", user)
	return answerTo(h, r)
}

func TestKeysBelongToTheirCaller(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		h := b.plain(b.authenticate(b.with(keys(middleware.Idempotency{Caller: signedIn}), b.pay)))
		postAs(h, "ann", "k").wantFirst(t, 201, "run 1")
		postAs(h, "Ann", "k").wantFirst(t, 201, "run 2")
		postAs(h, "nn", "ka").wantFirst(t, 201, "run 3")
		postAs(h, "an", "nk").wantFirst(t, 201, "run 4")
		postAs(h, "", "k").wantFirst(t, 401, "")
		postAs(h, "ann", "k").wantRepeat(t, 201, "run 1")
		postAs(h, "Ann", "k").wantRepeat(t, 201, "run 2")
		b.wantBalance(4)
	})
}

func TestAKeyWithNoKnownCallerIsRefused(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{})
	perUser := keys(middleware.Idempotency{Caller: signedIn})

	postAs(b.with(perUser, b.authenticate(http.HandlerFunc(b.pay))), "ann", "k").wantProblem(t, 500)
	b.wantLog("Caller named nobody; if authentication runs further in")

	postAs(b.keyed(b.authenticate(b.with(perUser, b.pay))), "bob", "k").wantProblem(t, 500)
	b.wantLog("name different callers")

	refuse := func(*http.Request) (string, error) { return "", web.Errorf(401, "Sign in.") }
	postKey(b.with(keys(middleware.Idempotency{Caller: refuse}), b.pay), "k").wantProblemWith(t, 401, "Sign in.")
	equal(t, "runs", b.runs.Load(), 0)
	b.wantKeys(0)
}

func TestIdempotencyThatCannotWorkPanicsAtStartUp(t *testing.T) {
	plain, b := sqliteBank(t), withKeys(sqliteBank(t), pctx.Config{})
	for want, build := range map[string]func(){
		"no Caller":        func() { b.with(middleware.Options{Idempotency: &middleware.Idempotency{}}, b.pay) },
		"negative":         func() { b.with(keys(middleware.Idempotency{Lifetime: -1}), b.pay) },
		"IdempotencyTable": func() { plain.with(keys(middleware.Idempotency{}), b.pay) },
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("got %s, want a panic with %q", got, want)
				}
			}()
			build()
		}()
	}
}

func TestTheBodyOfAKeyedRequestIsBounded(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{})
	h := b.with(keys(middleware.Idempotency{RequestLimit: 4}), b.pay)
	chunked := func(body io.Reader) reply {
		r := keyedRequest("POST /", "k", "")
		r.ContentLength, r.Body = -1, io.NopCloser(body)
		return answerTo(h, r)
	}
	answerTo(h, keyedRequest("POST /", "k", "12345")).wantProblemWith(t, 413, "larger than 4 bytes")
	chunked(strings.NewReader("12345")).wantProblemWith(t, 413, "larger than 4 bytes")
	chunked(io.MultiReader(strings.NewReader("12"), iotest.ErrReader(io.ErrUnexpectedEOF))).wantProblemWith(t, 400, "could not be read")
	chunked(strings.NewReader("1234")).wantFirst(t, 201, "run 11234")
	answerTo(h, keyedRequest("POST /", "k", "1234")).wantRepeat(t, 201, "run 11234")
	answerTo(h, keyedRequest("POST /", "", "12345")).wantFirst(t, 201, "run 212345")
}

func TestAKeyCoversABodyThatEarlierMiddlewareHasUsedUp(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{})
	inner := b.with(keys(middleware.Idempotency{RequestLimit: 4 << 20}), b.pay)
	h := b.plain(func(w http.ResponseWriter, r *http.Request) {
		_, err := io.Copy(io.Discard, r.Body)
		b.check(err)
		inner.ServeHTTP(w, r)
	})
	form := strings.Repeat("x", 100<<10)
	answerTo(h, keyedRequest("POST /", "k", form+"1")).wantFirst(t, 201, "run 1")
	answerTo(h, keyedRequest("POST /", "k", form+"1")).wantRepeat(t, 201, "run 1")
	answerTo(h, keyedRequest("POST /", "k", form+"2")).wantProblem(t, 422)

	answerTo(h, keyedRequest("POST /", "large", strings.Repeat("x", 2<<20))).wantProblem(t, 500)
	b.wantLog("raise ReplayLimit on the outermost Transaction")
	b.wantBalance(1)
}

func TestARepeatCommitsNothingOfEarlierMiddleware(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		inner := b.keyed(b.pay)
		h := b.plain(func(w http.ResponseWriter, r *http.Request) {
			b.deposit(r)
			inner.ServeHTTP(w, r)
		})
		postKey(h, "k").wantFirst(t, 201, "run 1")
		postKey(h, "k").wantRepeat(t, 201, "run 1")
		b.wantBalance(2)
	})
}

func TestRoutesInsideAKeyedGroupKeepTheirOptions(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		start := time.Now()
		longer := b.keyed(b.with(keys(middleware.Idempotency{Lifetime: 72 * time.Hour}), b.pay).ServeHTTP)
		postKey(longer, "longer").wantFirst(t, 201, "run 1")
		b.wantLifetime(start, 72*time.Hour)

		strict := b.keyed(b.with(middleware.Options{Isolation: sql.LevelSerializable}, func(w http.ResponseWriter, r *http.Request) {
			// Joining fails if the transaction is at a weaker level.
			opts := pctx.RunOptions{TxOptions: pctx.TxOptions{Isolation: sql.LevelSerializable}}
			b.check(b.f.RunWith(r.Context(), opts, func(context.Context) error { return nil }))
			b.pay(w, r)
		}).ServeHTTP)
		answerTo(strict, keyedRequest("POST /", "strict", "x")).wantFirst(t, 201, "run 2x")
		answerTo(strict, keyedRequest("POST /", "strict", "x")).wantRepeat(t, 201, "run 2x")

		search := b.keyed(b.with(middleware.Options{ReadOnly: true}, b.pay).ServeHTTP)
		postKey(search, "search").wantFirst(t, 201, "run 3")
		postKey(search, "search").wantFirst(t, 201, "run 4")
		b.wantBalance(2)
		b.wantKeys(2)
	})
}

func TestAKeyWorksBehindATimeoutAndARouter(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		r := chi.NewRouter()
		r.Use(middleware.Transaction(b.f), chimiddleware.Timeout(patience), middleware.TransactionWith(b.f, keys(middleware.Idempotency{})))
		r.Route("/accounts/{id}", func(r chi.Router) {
			strict := middleware.TransactionWith(b.f, middleware.Options{Isolation: sql.LevelRepeatableRead})
			r.With(strict).Method("POST", "/pay", http.TimeoutHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				b.pay(w, r)
				write(w, " to "+chi.URLParam(r, "id"))
			}), patience, ""))
		})
		answerTo(r, keyedRequest("POST /accounts/1/pay", "k", "x")).wantFirst(t, 201, "run 1x to 1")
		answerTo(r, keyedRequest("POST /accounts/1/pay", "k", "x")).wantRepeat(t, 201, "run 1x to 1")
		b.wantBalance(1)
	})
}

func TestAKeyWorksWhereOnBeginNeedsTheCaller(t *testing.T) {
	eachBank(t, func(t *testing.T, plain *bank) {
		b := withKeys(plain, pctx.Config{OnBegin: func(ctx context.Context, _ pctx.SQL) error {
			if ctx.Value(userKey{}) == nil {
				return errors.New("no user")
			}
			return nil
		}})
		b.addExpiredKeys(1)
		inner := b.with(keys(middleware.Idempotency{Caller: signedIn}), b.pay)
		h := b.plain(func(w http.ResponseWriter, r *http.Request) {
			inner.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, "ann")))
		})
		postKey(h, "k").wantFirst(t, 201, "run 1")
		postKey(h, "k").wantRepeat(t, 201, "run 1")
		b.wantKeys(1)
	})
}

func TestAKeyIsRefusedIfItsTableIsMissing(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		b.db.DB().MustExec("DROP TABLE idempotency_keys")
		postKey(b.keyed(b.pay), "k").wantProblem(t, 500)
		b.wantLog(`level=ERROR msg="request failed"`, "CreateSchema")
		postKey(b.keyed(b.pay), "").wantFirst(t, 201, "run 1")
	})
}

func TestAKeyAndItsResponseStayOutOfTheLog(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{LogValues: true})
	h := b.keyed(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Token", "hunter2")
		write(w, "hunter2")
		b.check(http.NewResponseController(w).Flush())
	})
	postKey(h, "hunter2").wantFirst(t, 200, "hunter2")
	postKey(h, "hunter2").wantRepeat(t, 200, "hunter2")
	postKey(b.keyed(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Token", "hunter2") }), "other").wantFirst(t, 200, "")
	b.wantLog("idempotency_keys", "[secret]")
	if strings.Contains(b.log.String(), "hunter2") {
		t.Errorf("the log shows the key or the response:\n%s", b.log)
	}
}
