package middleware

import (
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/pctx"
)

// recording is a request as it arrived. Every request is recorded, because the route that asks for
// replay is found only after routers and other middleware have worked on it.
type recording struct {
	writer         http.ResponseWriter
	responseHeader headers // set by outer middleware

	request *http.Request
	header  headers
	url     url.URL
	route   *chi.Context // nil outside chi
	body    tape

	restarts int
	routeTx  atomic.Pointer[pctx.TxOptions] // what the route turned out to need, after a key was claimed without it
}

func record(w http.ResponseWriter, r *http.Request) *recording {
	rec := &recording{writer: w, responseHeader: snapshot(w.Header()), request: r, header: snapshot(r.Header), url: *r.URL}
	if route := chi.RouteContext(r.Context()); route != nil {
		rec.route = route.Clone()
	}
	rec.body.src = r.Body
	return rec
}

// play returns the request for one attempt.
func (rec *recording) play(ctx context.Context) *http.Request {
	r := rec.request.WithContext(ctx)
	if r.Body != nil && r.Body != http.NoBody {
		r.Body = &playback{tape: &rec.body}
	}
	return r
}

// rewind undoes what an attempt did to the parts of the request that its copy shares.
func (rec *recording) rewind() {
	r := rec.request
	rec.header.restore(r.Header)
	*r.URL = rec.url
	if rec.route != nil {
		// chi routes by what is left of the path, which the attempt has used up.
		*chi.RouteContext(r.Context()) = *rec.route.Clone()
	}
}

// tape keeps a request body as it is read, up to a limit. Unless a key needs the whole body it reads nothing ahead,
// so a handler that refuses a request or streams its body behaves as it would without the middleware.
type tape struct {
	limit  atomic.Int64
	wanted atomic.Bool // a route has asked for replay
	lost   atomic.Bool // some of the body cannot be read again

	mu   sync.Mutex
	src  io.ReadCloser
	kept []byte
	err  error // how src ended
}

func (t *tape) keep(limit int, wanted bool) {
	t.limit.Store(int64(limit))
	t.wanted.Store(wanted)
}

func (t *tape) intact() bool { return !t.lost.Load() }

var errBodyLost = errors.New("middleware: earlier middleware has read more of the body than was kept, or closed it half read, " +
	"so the request's Idempotency-Key cannot be checked; raise ReplayLimit on the outermost Transaction")

// whole reads the rest of the body ahead of the handler, and returns all of it.
func (t *tape) whole(limit int) ([]byte, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.intact() {
		return nil, errBodyLost
	}
	if t.src != nil && t.err == nil {
		rest, err := io.ReadAll(io.LimitReader(t.src, int64(min(limit, math.MaxInt-1)-len(t.kept))+1))
		t.kept, t.err = append(t.kept, rest...), err
		if err == nil && len(t.kept) <= limit {
			t.err = io.EOF
		}
	}
	switch {
	case len(t.kept) > limit:
		return nil, &http.MaxBytesError{Limit: int64(limit)}
	case t.err == io.EOF: //nolint:errorlint // a Reader returns EOF itself
		return t.kept, nil
	}
	return nil, t.err
}

// playback is one attempt's view of a tape.
type playback struct {
	tape   *tape
	offset int
	closed atomic.Bool
}

func (p *playback) Read(buf []byte) (int, error) {
	if p.closed.Load() {
		return 0, http.ErrBodyReadAfterClose
	}
	t := p.tape
	t.mu.Lock()
	defer t.mu.Unlock()
	if p.offset < len(t.kept) {
		n := copy(buf, t.kept[p.offset:])
		p.offset += n
		return n, nil
	}
	if t.err == io.EOF { //nolint:errorlint // a Reader returns EOF itself
		return 0, io.EOF
	}

	n, err := t.src.Read(buf)
	t.err = err
	p.offset += n
	if t.intact() && int64(p.offset) <= t.limit.Load() {
		t.kept = append(t.kept, buf[:n]...)
	} else if n > 0 {
		t.lost.Store(true)
		t.kept = nil
	}
	return n, err
}

// Close leaves the real body to the server when a replay may still need the rest of it.
func (p *playback) Close() error {
	p.closed.Store(true)
	t := p.tape
	if t.wanted.Load() && t.intact() {
		return nil
	}
	// Close may be meant to interrupt a Read, so it cannot wait for the lock.
	whole := false
	if t.mu.TryLock() {
		whole = t.err == io.EOF //nolint:errorlint // a Reader returns EOF itself
		t.mu.Unlock()
	}
	if !whole {
		t.lost.Store(true)
	}
	return t.src.Close()
}
