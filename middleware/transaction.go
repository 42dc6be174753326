package middleware

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/http/idempotency"
	"github.com/steward/steward/internal/http/problem"
	"github.com/steward/steward/pctx"
)

// Transaction runs each request in a unit of work of f. It commits before the status is sent, so a
// failed commit cannot reach the client as a 200. It panics if f is nil.
func Transaction(f *pctx.Factory) func(http.Handler) http.Handler {
	return TransactionWith(f, Options{})
}

// TransactionWith is [Transaction] with options. Inside another Transaction of f it opens no second
// unit of work, and applies the options to the one there is. It panics if they are not valid.
func TransactionWith(f *pctx.Factory, opts Options) func(http.Handler) http.Handler {
	if err := opts.check(f); err != nil {
		panic(fmt.Errorf("middleware: %w", err))
	}
	opts.CommitOn = slices.Clone(opts.CommitOn)
	layer := &idempotency.Layer{ReadOnly: opts.ReadOnly}
	guard := func(next http.Handler) http.Handler { return next }
	if opts.Idempotency != nil {
		keys, err := newKeeper(f, *opts.Idempotency)
		if err != nil {
			panic(fmt.Errorf("middleware: %w", err))
		}
		layer.Policy, guard = &keys.policy, keys.guard
	}
	layer.Wrap = func(next http.Handler) http.Handler {
		return &handler{factory: f, opts: &opts, next: guard(next)}
	}
	return layer.Middleware
}

type handler struct {
	factory *pctx.Factory
	opts    *Options
	next    http.Handler
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if outer := unitOf(r.Context(), h.factory); outer != nil {
		if err := outer.adopt(h.opts); err != nil {
			problem.Write(w, r, err)
			return
		}
		h.next.ServeHTTP(w, r)
		return
	}

	original := record(w, r)
	for attempt := 1; ; attempt++ {
		u := newUnit(h.factory, h.opts, original, attempt)
		cause := u.serve(h.next)
		if cause == nil {
			return
		}
		logger := h.factory.Logger()
		if errors.Is(cause, errRestart) && original.restarts < maxRestarts {
			original.restarts++
			attempt-- // the handler has not run
		} else if err := bridge.Retry(u.options().Retry).Wait(r.Context(), attempt); err != nil {
			u.answer(err)
			return
		}
		logger.DebugContext(r.Context(), "replaying request", "method", r.Method, "path", r.URL.Path, "attempt", attempt+1, "error", cause)
		original.rewind()
	}
}
