package problem_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/steward/steward/internal/http/problem"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type listener struct {
	heard error
	log   strings.Builder
}

func (l *listener) Failed(err error) *slog.Logger {
	l.heard = err
	return slog.New(slog.NewTextHandler(&l.log, nil))
}

func write(err error) (*httptest.ResponseRecorder, *listener) {
	w, l := httptest.NewRecorder(), new(listener)
	problem.Write(w, httptest.NewRequestWithContext(problem.WithListener(context.Background(), l), "GET", "/a%0Ab", nil), err)
	return w, l
}

func TestEachErrorHasItsStatusAndKeepsItsTextForTheLog(t *testing.T) {
	for _, c := range []struct {
		err    error
		status int
		level  string
	}{
		{pctx.ErrNotFound, 404, ""},
		{pctx.ErrDuplicate, 409, ""},
		{pctx.ErrStale, 409, ""},
		{pctx.ErrConstraint, 409, ""},
		{errors.Join(pctx.ErrRollbackOnly, pctx.ErrStale, pctx.ErrVersionMismatch), 409, ""},
		{pctx.ErrInvalid, 422, ""},
		{pctx.ErrNoID, 422, ""},
		{pctx.ErrScope, 403, ""},
		{repo.ErrCursor, 400, ""},
		{&http.MaxBytesError{Limit: 1}, 413, ""},
		{pctx.ErrRetryable, 503, "WARN"},
		{pctx.ErrUnavailable, 503, "WARN"},
		{context.DeadlineExceeded, 503, "WARN"},
		{context.Canceled, 503, ""},
		{errors.Join(pctx.ErrUnavailable, context.DeadlineExceeded, &problem.Problem{Status: 503}, pctx.ErrCommitUnknown), 500, "ERROR"},
		{errors.Join(pctx.ErrUsage, pctx.ErrNotFound), 500, "ERROR"},
		{pctx.ErrReadOnly, 500, "ERROR"},
		{pctx.ErrNoManager, 500, "ERROR"},
		{errors.New("unknown"), 500, "ERROR"},
	} {
		err := fmt.Errorf("SELECT FROM vault: %w", c.err)
		w, l := write(err)
		if w.Code != c.status || w.Header().Get("Content-Type") != problem.ContentType || strings.Contains(w.Body.String(), "vault") {
			t.Errorf("%v: got %d %v %s, want a problem with status %d", c.err, w.Code, w.Header(), w.Body, c.status)
		}
		if invites := w.Header().Get("Retry-After") != ""; invites != (c.status == 503) {
			t.Errorf("%v: Retry-After is %q", c.err, w.Header().Get("Retry-After"))
		}
		if !errors.Is(l.heard, err) {
			t.Errorf("%v: the listener heard %v", c.err, l.heard)
		}
		log := l.log.String()
		if c.level == "" && log != "" ||
			c.level != "" && (!strings.Contains(log, "level="+c.level) || !strings.Contains(log, "vault") || strings.Count(log, "\n") != 1) {
			t.Errorf("%v: logged %q, want level %q", c.err, log, c.level)
		}
	}
}

func TestBodies(t *testing.T) {
	const bare = `{"title":"Internal Server Error","status":500}`
	for _, c := range []struct {
		err  error
		want string
	}{
		{errors.New("unknown"), bare},
		{nil, bare},
		{(*problem.Problem)(nil), bare},
		{&problem.Problem{Status: 200}, bare},
		{fmt.Errorf("%w: %w", &problem.Problem{Status: 402, Detail: "<pay>"}, pctx.ErrNotFound),
			`{"title":"Payment Required","status":402,"detail":"\u003cpay\u003e"}`},
		{&pctx.ValidationError{Entity: "Order", Fields: []pctx.FieldError{{Field: "Lines[1].N", Pointer: "/lines/1/n", Rule: "gte", Message: "is too small"}}},
			`{"title":"Unprocessable Entity","status":422,"detail":"Some fields are not valid.","errors":[{"pointer":"/lines/1/n","detail":"is too small","code":"gte"}]}`},
	} {
		if w, _ := write(c.err); w.Body.String() != c.want+"\n" {
			t.Errorf("got %s, want %s", w.Body, c.want)
		}
	}
}

func TestASharedProblemIsNotChanged(t *testing.T) {
	shared := &problem.Problem{Status: 409, Detail: "sold out"}
	if got := problem.From(shared).Title; got != "Conflict" || shared.Title != "" {
		t.Errorf("the titles are %q and %q", got, shared.Title)
	}
	if got := shared.Error(); got != "409 Conflict: sold out" {
		t.Errorf("Error() = %q", got)
	}
}
