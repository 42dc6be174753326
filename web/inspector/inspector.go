// Package inspector is a development page that shows what the persistence context did in each recent request: a
// timeline of its events, flushes and round trips, its identity map with each change, and the queries that it repeated.
//
//	inspect := inspector.New(inspector.Config{})
//	r.Use(inspect.Record, middleware.Transaction(f))
//	r.Mount("/_inspect", inspect)
//
// The page is one document with no script, and needs no network. It shows the application's data, so it answers only a
// browser on the same machine unless [Config.Allow] says otherwise. Fields tagged secret are never recorded.
//
// Recording walks the stack at each event and compares every entity at each flush, so leave it out in production.
package inspector

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/felixge/httpsnoop"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/pctx"
)

// Config is the settings of an [Inspector]. Its zero value works.
type Config struct {
	// Requests is how many of the latest are kept; zero means 50.
	Requests int
	// Allow decides who may see the page. Nil allows a request that comes from a loopback address, names a loopback
	// host, and shows no sign of a proxy or of another site's script.
	Allow func(*http.Request) bool
}

// Inspector records requests, and is the [http.Handler] of the page that shows them. It may be mounted at any path, and
// is safe for concurrent use.
type Inspector struct {
	config Config

	mu     sync.Mutex
	recent []*recording // oldest first
	listed int          // how many there have been
}

// New returns an Inspector that has recorded nothing. It panics if cfg.Requests is negative.
func New(cfg Config) *Inspector {
	if cfg.Requests < 0 {
		panic("inspector: Config.Requests is negative; leave it zero for the default")
	}
	return &Inspector{config: cfg}
}

type recordingKey struct{ inspector *Inspector }

func (in *Inspector) recordingIn(ctx context.Context) *recording {
	rec, _ := ctx.Value(recordingKey{in}).(*recording)
	return rec
}

// Record is the middleware that feeds the page. It goes before middleware.Transaction. A request is listed once it uses
// a unit of work, so that static files do not crowd the others out.
func (in *Inspector) Record(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx := r.Context()
		if in.recordingIn(ctx) != nil {
			next.ServeHTTP(w, r)
			return
		}
		rec := newRecording(in, r)
		if bridge.Current(ctx) != nil {
			rec.misplaced = true
		}
		r = r.WithContext(pctx.WithObserver(context.WithValue(ctx, recordingKey{in}, rec), rec))
		returned := false
		defer func() { rec.finish(r, returned) }()
		next.ServeHTTP(httpsnoop.Wrap(w, statusHooks(rec)), r)
		returned = true
	})
}

// statusHooks tells rec of each call that settles the status.
func statusHooks(rec *recording) httpsnoop.Hooks {
	return httpsnoop.Hooks{
		WriteHeader: func(next httpsnoop.WriteHeaderFunc) httpsnoop.WriteHeaderFunc {
			return func(status int) { rec.answer(status); next(status) }
		},
		Write: func(next httpsnoop.WriteFunc) httpsnoop.WriteFunc {
			return func(p []byte) (int, error) { rec.answer(http.StatusOK); return next(p) }
		},
		ReadFrom: func(next httpsnoop.ReadFromFunc) httpsnoop.ReadFromFunc {
			return func(src io.Reader) (int64, error) { rec.answer(http.StatusOK); return next(src) }
		},
		Hijack: func(next httpsnoop.HijackFunc) httpsnoop.HijackFunc {
			return func() (net.Conn, *bufio.ReadWriter, error) {
				conn, buffer, err := next()
				if err == nil {
					rec.answer(http.StatusSwitchingProtocols)
				}
				return conn, buffer, err
			}
		},
		Flush: func(next httpsnoop.FlushFunc) httpsnoop.FlushFunc {
			return func() { rec.answer(http.StatusOK); next() }
		},
	}
}

// list adds rec to the recent requests, and returns its number.
func (in *Inspector) list(rec *recording) int {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.recent) == cmp.Or(in.config.Requests, 50) {
		in.recent = slices.Delete(in.recent, 0, 1)
	}
	in.recent = append(in.recent, rec)
	in.listed++
	return in.listed
}

func (in *Inspector) newestFirst() []*recording {
	in.mu.Lock()
	defer in.mu.Unlock()
	recent := slices.Clone(in.recent)
	slices.Reverse(recent)
	return recent
}
