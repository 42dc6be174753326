package middleware

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

var errResponseTooLarge = errors.New("it is longer than Idempotency.ResponseLimit")

// capture copies a response as the handler writes it. It stands where the key is checked, which is where a stored
// response is sent from, so middleware further out treats the first response and its repeats alike.
//
// It has no Unwrap method, because whoever unwrapped it could write unseen.
type capture struct {
	unit   *unit
	limit  int
	dst    http.ResponseWriter
	before headers // those of middleware further out

	mu     sync.Mutex // never held while dst is called, which may commit
	stored storedResponse
	done   bool
	flaw   error // why the copy is not the whole response
}

// record runs next and copies what it writes to w.
func (c *capture) record(next http.Handler, w http.ResponseWriter, r *http.Request) {
	c.dst, c.before = w, snapshot(w.Header())
	next.ServeHTTP(c, r)

	c.mu.Lock()
	defer c.mu.Unlock()
	c.begin(http.StatusOK)
	c.noteTrailers()
	if r.Context().Err() != nil && c.unit.verdict.decided.Load() != undecided {
		c.flaw = errors.New("the request ended while it was being sent")
	}
	c.done = true
}

// begin notes the status and the headers that the handler has changed, unless they are already fixed.
func (c *capture) begin(status int) {
	if c.stored.status != 0 {
		return
	}
	changed := c.dst.Header().Clone()
	for _, f := range c.before {
		if slices.Equal(changed[f.name], f.values) {
			delete(changed, f.name)
		} else if changed[f.name] == nil {
			changed[f.name] = nil // a name with no values stands for a header that was deleted
		}
	}
	c.stored.status, c.stored.header = status, changed
}

// noteTrailers adds the trailers to the stored headers, in the form that needs no declaration.
func (c *capture) noteTrailers() {
	h := c.dst.Header()
	for name, values := range h {
		if strings.HasPrefix(name, http.TrailerPrefix) {
			c.stored.header[name] = slices.Clone(values)
		}
	}
	for _, declared := range c.stored.header["Trailer"] {
		for name := range strings.SplitSeq(declared, ",") {
			if name = http.CanonicalHeaderKey(strings.TrimSpace(name)); h[name] != nil {
				c.stored.header[http.TrailerPrefix+name] = slices.Clone(h[name])
				delete(c.stored.header, name)
			}
		}
	}
}

// finished reports whether the handler has returned.
func (c *capture) finished() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.done
}

// result returns the copy, or why there is none.
func (c *capture) result() (*storedResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.done {
		return nil, errors.New("its handler did not return")
	}
	return &c.stored, c.flaw
}

// note runs fn on the copy, unless that is finished or spoilt.
func (c *capture) note(fn func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.done && c.flaw == nil {
		fn()
	}
}

func (c *capture) Header() http.Header { return c.dst.Header() }

func (c *capture) WriteHeader(status int) {
	c.note(func() {
		switch {
		case status == http.StatusSwitchingProtocols:
			c.flaw = errors.New("it switched protocols")
		case c.stored.status != 0 && c.stored.status < 400 && status >= 400:
			c.flaw = errors.New("it failed after it had started")
		case status >= 200:
			c.begin(status)
		}
	})
	c.dst.WriteHeader(status)
}

func (c *capture) Write(p []byte) (int, error) {
	c.note(func() { c.begin(http.StatusOK) })
	n, err := c.dst.Write(p)
	c.note(func() {
		switch {
		case err != nil && !errors.Is(err, http.ErrBodyNotAllowed):
			c.flaw = err
		case n > c.limit-len(c.stored.body):
			c.flaw, c.stored.body = errResponseTooLarge, nil
		default:
			c.stored.body = append(c.stored.body, p[:n]...)
		}
	})
	return n, err
}

func (c *capture) ReadFrom(src io.Reader) (int64, error) {
	n, err := io.Copy(struct{ io.Writer }{c}, src)
	if err != nil && !errors.Is(err, http.ErrBodyNotAllowed) {
		c.note(func() { c.flaw = err })
	}
	return n, err
}

func (c *capture) Flush() { _ = c.FlushError() }

func (c *capture) FlushError() error {
	started := false
	c.note(func() {
		started = c.stored.status != 0
		c.begin(http.StatusOK)
	})
	err := http.NewResponseController(c.dst).Flush()
	c.note(func() {
		if !errors.Is(err, http.ErrNotSupported) {
			c.flaw = err
		} else if !started {
			c.stored.status = 0 // nothing has left, so the handler may still choose a status
		}
	})
	return err
}

func (c *capture) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(c.dst).Hijack()
	if err == nil {
		c.note(func() { c.flaw = errors.New("the connection was hijacked") })
	}
	return conn, buffered, err
}

func (c *capture) CloseNotify() <-chan bool { return c.unit.response.CloseNotify() }

func (c *capture) SetReadDeadline(deadline time.Time) error {
	return http.NewResponseController(c.dst).SetReadDeadline(deadline)
}

func (c *capture) SetWriteDeadline(deadline time.Time) error {
	return http.NewResponseController(c.dst).SetWriteDeadline(deadline)
}

func (c *capture) EnableFullDuplex() error {
	return http.NewResponseController(c.dst).EnableFullDuplex()
}
