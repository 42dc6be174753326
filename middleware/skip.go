package middleware

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/steward/steward/pctx"
)

// SkipCommit makes the request of ctx roll back whatever its status, and lets its response out as it is written. It is for
// a failure that no status tells, such as a form that is shown again, a redirect, or an error that a framework keeps.
//
// The rollback comes when the commit would have, so entities stay managed until then, and later changes are dropped too.
// It covers the unit of work of every Factory that the request has entered.
//
// The error is [pctx.ErrNoTransaction] if it is too late, because the response has started and so has committed, or if
// ctx is not from [Transaction].
func SkipCommit(ctx context.Context) error {
	u, _ := ctx.Value(unitKey{}).(*unit)
	if u == nil {
		return fmt.Errorf("middleware: SkipCommit needs the context of a request behind Transaction: %w", pctx.ErrNoTransaction)
	}
	var err error
	for ; u != nil; u = u.outer {
		if !u.verdict.decide(rollingBack) {
			err = fmt.Errorf("middleware: SkipCommit came after the commit; call it before the first flush or large write: %w", pctx.ErrNoTransaction)
		}
	}
	return err
}

// verdict is how a unit is to end. The first decision stands, since a handler's goroutines may race with its response.
type verdict struct{ decided atomic.Int32 }

const (
	undecided int32 = iota
	committing
	rollingBack
)

// decide reports whether the verdict is now the one wanted.
func (v *verdict) decide(wanted int32) bool {
	return v.decided.CompareAndSwap(undecided, wanted) || v.decided.Load() == wanted
}

// failsCall reports whether the headers or trailers are those of a failed gRPC call, whose HTTP status is 200.
func failsCall(h http.Header) bool {
	for _, name := range [...]string{"Grpc-Status", http.TrailerPrefix + "Grpc-Status", http.TrailerPrefix + "grpc-status"} {
		if values := h[name]; len(values) > 0 && values[0] != "0" {
			return true
		}
	}
	return false
}
