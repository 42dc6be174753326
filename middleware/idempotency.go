package middleware

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/steward/steward/internal/http/idempotency"
	"github.com/steward/steward/internal/http/problem"
	"github.com/steward/steward/pctx"
)

const (
	defaultKeyLifetime   = 24 * time.Hour
	defaultKeyWait       = 5 * time.Second
	defaultRequestLimit  = 1 << 20
	defaultResponseLimit = 1 << 20
)

// Idempotency makes a request that has an Idempotency-Key header safe to repeat. The key and the response commit with the
// request's own writes, and a repeat, on any instance, gets that response in place of the handler's. A request that rolls
// back leaves its key unused. The Factory must have been given [IdempotencyTable].
//
// A request with a key holds a connection, or on SQLite the turn to write, from before its handler runs. Keys are ignored
// on GET, HEAD, OPTIONS and TRACE, and in a read-only unit of work.
type Idempotency struct {
	// Caller says whose request this is, and must be set. Each caller has keys of its own, and can read every response
	// that is stored under its name, so return an identity that has been verified, with its tenant if there are tenants.
	//
	// A repeat is answered before any middleware further in runs. So if authentication runs inside [Transaction], set
	// this option on another [TransactionWith] inside the authentication.
	//
	// An error is sent as by web.Error. An empty name is a mistake, and gives 500.
	Caller func(r *http.Request) (string, error)

	// Required answers 400 to a POST or PATCH that has no key.
	Required bool

	// Lifetime is how long a key is remembered. After that it starts a new request. Zero means 24 hours.
	Lifetime time.Duration

	// Wait is how long a repeat waits for the request that holds its key, before it gets 409. It may wait that long
	// twice: for a request on this instance, and then for one on another. Zero means 5 seconds.
	Wait time.Duration

	// RequestLimit is the most bytes in the body of a request with a key, which is read whole before the handler runs.
	// More gives 413. Zero means 1 MiB.
	RequestLimit int

	// ResponseLimit is the most bytes of headers and body that are stored. A longer response is sent and its request
	// commits, but a repeat gets 409. Zero means 1 MiB.
	ResponseLimit int
}

// keeper serves the keys of the routes behind one [TransactionWith].
type keeper struct {
	Idempotency // with the defaults filled in
	policy      idempotency.Policy
	table       *keyTable
	turns       turnstile
	sweeps      sweepSchedule
}

func newKeeper(f *pctx.Factory, opts Idempotency) (*keeper, error) {
	switch {
	case opts.Caller == nil:
		return nil, errors.New("no Caller in Idempotency; give a function that returns who has been authenticated, " +
			"or a constant if every client may read every response")
	case opts.Lifetime < 0 || opts.Wait < 0 || opts.RequestLimit < 0 || opts.ResponseLimit < 0:
		return nil, errors.New("a negative number in Idempotency; leave it zero for the default")
	}
	table, err := newKeyTable(f)
	if err != nil {
		return nil, err
	}
	opts.Lifetime = cmp.Or(opts.Lifetime, defaultKeyLifetime)
	opts.Wait = cmp.Or(opts.Wait, defaultKeyWait)
	opts.RequestLimit = cmp.Or(opts.RequestLimit, defaultRequestLimit)
	opts.ResponseLimit = cmp.Or(opts.ResponseLimit, defaultResponseLimit)
	return &keeper{Idempotency: opts, policy: idempotency.Policy{Required: opts.Required, Lifetime: opts.Lifetime}, table: table}, nil
}

// hasKey reports whether r has a key that counts, well formed or not.
func hasKey(r *http.Request) bool {
	return len(r.Header[idempotency.KeyHeader]) > 0 && idempotency.Covers(r.Method)
}

// guard returns a handler that lets a key through to next only once. It must run inside a unit of the keeper's Factory.
func (k *keeper) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !hasKey(r) && !k.policy.Demands(r.Method) {
			next.ServeHTTP(w, r)
			return
		}
		u := unitOf(r.Context(), k.table.factory)
		if u == nil {
			problem.Write(w, r, errHandlerReturned)
			return
		}
		c, earlier, err := k.admit(u, r)
		switch {
		case err != nil:
			u.verdict.decide(rollingBack) // even if the status is in CommitOn
			problem.Write(w, r, err)
		case earlier != nil:
			u.verdict.decide(rollingBack)
			earlier.send(w)
		case c != nil:
			c.response.record(next, w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// admit returns the request's claim to its key, or the response of an earlier request. With neither, the key is not this
// keeper's business.
func (k *keeper) admit(u *unit, r *http.Request) (*claim, *storedResponse, error) {
	if readOnly, err := u.tuneForKey(); readOnly || err != nil {
		return nil, nil, err
	}
	id, err := k.identify(r)
	if err != nil {
		return nil, nil, err
	}
	if outer := u.claim.Load(); outer != nil {
		if outer.row.ID != id {
			return nil, nil, errors.New("middleware: two nested Idempotency options name different callers for one request; " +
				"keep only the one inside the authentication")
		}
		outer.lifetime.Store(int64(k.Lifetime))
		return nil, nil, nil
	}
	fingerprint, err := u.original.fingerprint(k.RequestLimit)
	if err != nil {
		return nil, nil, err
	}
	if err := k.turns.enter(u.ctx, id, k.Wait); err != nil {
		return nil, nil, err
	}
	c := newClaim(r.Context(), k, u, id, fingerprint)
	if err := c.stake(); !isTakenKey(err) {
		return c, nil, err
	}
	u.rollback()
	earlier, err := k.table.recall(r.Context(), id, fingerprint)
	return nil, earlier, err
}

// identify returns the ID of the row for the request's key.
func (k *keeper) identify(r *http.Request) (string, error) {
	if !hasKey(r) {
		return "", badKey("required", "is required")
	}
	key, err := idempotency.ParseKey(r.Header[idempotency.KeyHeader])
	if err != nil {
		return "", badKey("syntax", err.Error())
	}
	caller, err := k.Caller(r)
	if err != nil {
		return "", fmt.Errorf("middleware: Idempotency.Caller: %w", err)
	}
	if caller == "" {
		return "", errors.New("middleware: Idempotency.Caller named nobody; if authentication runs further in, " +
			"move the option to a TransactionWith inside it, and for a client with no login return an error")
	}
	return digest(key, []byte(caller)), nil
}
