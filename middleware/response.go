package middleware

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/steward/steward/internal/http/problem"
)

var errHandlerReturned = errors.New("middleware: the response was used after its handler had returned")

// phase is where a response stands. It leaves holding once, when the transaction ends.
type phase uint8

const (
	holding   phase = iota // the transaction is open and nothing has been sent
	released               // the transaction has ended, and the handler writes straight through
	replaced               // the client was sent a problem instead
	replaying              // nothing was sent, and the request will run again
)

// response holds back what the handler writes until the transaction has ended.
// It has no Unwrap method, because whoever unwrapped it could write before the commit.
type response struct {
	unit   *unit
	dst    http.ResponseWriter
	closed atomic.Bool // the handler has returned

	mu       sync.Mutex
	phase    phase
	early    bool    // released while the handler was still running
	status   int     // zero until the handler writes
	implicit bool    // the status came from a Write
	overrule int     // a failure status that followed a success
	header   headers // as they were when the status was set
	body     *bytes.Buffer
	err      error // why it was replaced or is replaying
}

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// pooledSize keeps one large response from pinning its memory for good.
const pooledSize = 128 << 10

// Header returns the real map. What the handler did to it is undone if its response is dropped.
func (w *response) Header() http.Header {
	if w.closed.Load() {
		return http.Header{}
	}
	return w.dst.Header()
}

func (w *response) WriteHeader(status int) {
	if status < 100 || status > 999 {
		// net/http panics too, but would do so after the commit.
		panic(fmt.Sprintf("middleware: invalid WriteHeader code %d", status))
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case w.refusal() != nil:
	case w.phase == released:
		w.dst.WriteHeader(status)
	case w.status == 0 && status < 200 && status != http.StatusSwitchingProtocols:
		w.inform(status)
	case w.status == 0:
		w.setStatus(status)
	case w.status < 400 && status >= 400:
		// net/http would ignore this. But it is how a recovered panic or a template that broke halfway
		// is reported, and half of the work must not be committed.
		w.overrule = status
	}
}

func (w *response) setStatus(status int) {
	w.status, w.header = status, snapshot(w.dst.Header())
}

// inform sends a 1xx status at once. It promises nothing, so the transaction goes on, and of the
// handler's headers only those that make up early hints go with it.
func (w *response) inform(status int) {
	w.unit.final.Store(true)
	h := w.dst.Header()
	current := snapshot(h)
	defer current.restore(h)

	w.unit.original.responseHeader.restore(h)
	for _, f := range current {
		if f.name == "Link" || f.name == "Content-Security-Policy" {
			h[f.name] = f.values
		}
	}
	w.dst.WriteHeader(status)
}

func (w *response) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	to, err := w.target(len(p))
	if err != nil {
		return 0, err
	}
	return to.Write(p)
}

// WriteString saves [io.WriteString] a copy.
func (w *response) WriteString(s string) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	to, err := w.target(len(s))
	if err != nil {
		return 0, err
	}
	return io.WriteString(to, s)
}

// target returns where the next n bytes go, and ends the transaction if they do not fit in the buffer.
func (w *response) target(n int) (io.Writer, error) {
	if err := w.refusal(); err != nil {
		return nil, err
	}
	if w.phase == released {
		return w.dst, nil
	}
	if w.status == 0 {
		w.setStatus(http.StatusOK)
		w.implicit = true
	}
	if n > 0 && (w.status < 200 || w.status == http.StatusNoContent || w.status == http.StatusNotModified) {
		return nil, http.ErrBodyNotAllowed
	}
	if n > w.room() {
		return w.dst, w.releaseEarly()
	}
	if w.body == nil {
		w.body = buffers.Get().(*bytes.Buffer)
	}
	return w.body, nil
}

func (w *response) room() int {
	room := w.unit.options().bufferLimit()
	if w.body != nil {
		room -= w.body.Len()
	}
	return room
}

// refusal returns why the handler may not write, or nil.
func (w *response) refusal() error {
	if w.closed.Load() {
		return errHandlerReturned
	}
	if w.err != nil {
		return fmt.Errorf("middleware: the response was dropped: %w", w.err)
	}
	return nil
}

// finish ends the transaction after the handler has returned. It returns the error that calls for a replay.
func (w *response) finish() (replay error) {
	w.mu.Lock()
	w.closed.Store(true)
	// Every other method now refuses, so the lock can go. Held, it would deadlock a callback that writes.
	w.mu.Unlock()
	if w.phase == holding {
		w.settle()
	}
	if w.phase == replaying {
		return w.err
	}
	return nil
}

// releaseEarly ends the transaction while the handler is still running, so that it can send.
func (w *response) releaseEarly() error {
	if err := w.refusal(); err != nil || w.phase == released {
		return err
	}
	w.settle()
	if w.phase == released {
		w.early = true
		return nil
	}
	// Flush returns no error, so the context is the only way to stop a stream that nobody will receive.
	// It comes first, or a client that hangs up on the answer would supply the cause.
	w.unit.cancel(w.err)
	if w.phase == replaced {
		_ = http.NewResponseController(w.dst).Flush() // otherwise it leaves when the handler returns
	}
	return w.refusal()
}

// settle ends the transaction and acts on its outcome.
func (w *response) settle() {
	u := w.unit
	if w.overrule != 0 || failsCall(w.dst.Header()) {
		u.verdict.decide(rollingBack)
	}
	replay, err := u.settle(w.status)
	switch {
	case replay:
		w.phase, w.err = replaying, err
	case err != nil:
		w.replace(err)
	case w.overrule != 0:
		w.replace(&problem.Problem{Status: w.overrule})
	default:
		w.release()
	}
}

func (w *response) replace(err error) {
	u := w.unit
	w.phase, w.err = replaced, err
	u.final.Store(true)
	u.original.responseHeader.restore(w.dst.Header())
	u.announce(w.dst.Header())
	u.answer(err)
}

func (w *response) release() {
	w.phase = released
	w.unit.final.Store(true)
	if w.status == 0 {
		w.unit.announce(w.dst.Header())
		return
	}
	// As in net/http, a header set after the status is not sent with it, but may be a trailer.
	if h := w.dst.Header(); !w.header.equal(h) {
		defer snapshot(h).restore(h)
		w.header.restore(h)
	}
	w.unit.announce(w.dst.Header())
	hasBody := w.body != nil && w.body.Len() > 0
	// Some writers detect the content type only when a Write comes first.
	if !w.implicit || !hasBody {
		w.dst.WriteHeader(w.status)
	}
	if hasBody {
		_, _ = w.dst.Write(w.body.Bytes()) // the client has gone, which the next write will tell
	}
}

// refuse answers with err when the handler cannot be run at all.
func (w *response) refuse(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.replace(err)
}

// close runs however the handler ended, and reports whether the transaction had ended before it.
func (w *response) close() (early bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.phase == holding || w.phase == replaying {
		// Whatever answers instead, a replay or a recovering middleware, must not send the handler's cookies.
		w.unit.original.responseHeader.restore(w.dst.Header())
	}
	w.closed.Store(true)
	if w.body != nil && w.body.Cap() <= pooledSize {
		w.body.Reset()
		buffers.Put(w.body)
	}
	w.body = nil
	return w.early
}
