package middleware

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

// Flush implements [http.Flusher].
func (w *response) Flush() { _ = w.FlushError() }

// FlushError ends the transaction and sends what has been written so far.
func (w *response) FlushError() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !supports[http.Flusher](w.dst) && !supports[interface{ FlushError() error }](w.dst) {
		// Nothing would leave, so the handler keeps its chance to fail and roll back.
		return fmt.Errorf("middleware: flush: %w", http.ErrNotSupported)
	}
	if err := w.releaseEarly(); err != nil {
		return err
	}
	return http.NewResponseController(w.dst).Flush()
}

// Hijack ends the transaction and hands over the connection.
func (w *response) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !supports[http.Hijacker](w.dst) {
		return nil, nil, fmt.Errorf("middleware: hijack: %w", http.ErrNotSupported)
	}
	if err := w.releaseEarly(); err != nil {
		return nil, nil, err
	}
	return http.NewResponseController(w.dst).Hijack()
}

// CloseNotify is for frameworks that assume it of every writer, as gin's Stream does. The channel receives once the
// request's context ends.
func (w *response) CloseNotify() <-chan bool {
	closed := make(chan bool, 1)
	context.AfterFunc(w.unit.ctx, func() { closed <- true })
	return closed
}

// supports reports whether w, or a writer that it wraps, is a T.
func supports[T any](w http.ResponseWriter) bool {
	for {
		if _, ok := w.(T); ok {
			return true
		}
		wrapper, ok := w.(interface{ Unwrap() http.ResponseWriter })
		if !ok {
			return false
		}
		w = wrapper.Unwrap()
	}
}

// ReadFrom buffers like Write, and leaves what does not fit to the server, which can use sendfile.
func (w *response) ReadFrom(src io.Reader) (int64, error) {
	w.mu.Lock()
	head := int64(0)
	if w.refusal() == nil && w.phase == holding {
		head = int64(max(w.room(), 0))
	}
	w.mu.Unlock()

	writeOnly := struct{ io.Writer }{w}
	n, err := io.Copy(writeOnly, io.LimitReader(src, head))
	if err != nil || n < head {
		return n, err
	}
	// Only a byte beyond the limit may commit.
	extra, err := io.Copy(writeOnly, io.LimitReader(src, 1))
	if n += extra; err != nil || extra == 0 {
		return n, err
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.releaseEarly(); err != nil {
		return n, err
	}
	rest, err := io.Copy(w.dst, src)
	return n + rest, err
}

// The methods below serve [http.ResponseController]. They send nothing, and they take no lock,
// because a deadline is how another goroutine interrupts a blocked Write.

func (w *response) SetReadDeadline(deadline time.Time) error {
	if w.closed.Load() {
		return errHandlerReturned
	}
	return http.NewResponseController(w.dst).SetReadDeadline(deadline)
}

func (w *response) SetWriteDeadline(deadline time.Time) error {
	if w.closed.Load() {
		return errHandlerReturned
	}
	return http.NewResponseController(w.dst).SetWriteDeadline(deadline)
}

func (w *response) EnableFullDuplex() error {
	if w.closed.Load() {
		return errHandlerReturned
	}
	return http.NewResponseController(w.dst).EnableFullDuplex()
}
