package problem

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strconv"
)

// ContentType is the media type of a problem.
const ContentType = "application/problem+json"

// Listener is the middleware's end of a request. A status alone would not tell it whether a replay can help.
type Listener interface {
	// Failed hears each error before its problem is written, and says where to log it: nil for nowhere.
	Failed(err error) *slog.Logger
}

type listenerKey struct{}

// WithListener returns a context whose requests tell l of their errors.
func WithListener(ctx context.Context, l Listener) context.Context {
	return context.WithValue(ctx, listenerKey{}, l)
}

// Write answers r with the problem for err, and logs the cause of a failure that is the server's.
func Write(w http.ResponseWriter, r *http.Request, err error) {
	logger := slog.Default()
	if l, ok := r.Context().Value(listenerKey{}).(Listener); ok {
		logger = l.Failed(err)
	}
	Send(w, r, err, logger)
}

// Send is Write for the middleware itself: it tells no Listener, and logs to logger unless that is nil.
func Send(w http.ResponseWriter, r *http.Request, err error, logger *slog.Logger) {
	p := From(err)
	if logger != nil && p.Status >= 500 {
		logFailure(logger, r, p.Status, err)
	}

	body, mediaType, unencodable := encode(r, p)
	if logger != nil && unencodable != nil {
		logger.ErrorContext(r.Context(), "an error was sent as a plain problem", "method", r.Method, "path", r.URL.Path, "error", unencodable)
	}
	body = append(body, '\n')

	h := w.Header()
	for name, values := range p.Header {
		for _, value := range values {
			h.Add(name, value)
		}
	}
	h.Set("Content-Type", mediaType)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Del("Content-Length")
	if h.Get("Content-Encoding") == "" {
		// With a length the client has its whole answer even while the handler is still running.
		h.Set("Content-Length", strconv.Itoa(len(body)))
	}
	switch {
	case p.Type == TypeCommitUnknown:
		h.Del("Retry-After")
	case p.Status == http.StatusServiceUnavailable && h.Get("Retry-After") == "":
		h.Set("Retry-After", "1")
	}
	w.WriteHeader(p.Status)
	_, _ = w.Write(body) // it fails only when nobody is left to tell
}

func logFailure(logger *slog.Logger, r *http.Request, status int, err error) {
	level := slog.LevelError
	if status == http.StatusServiceUnavailable {
		level = slog.LevelWarn
		if errors.Is(err, context.Canceled) {
			level = slog.LevelDebug // clients hang up all day
		}
	}
	logger.Log(r.Context(), level, "request failed", "method", r.Method, "path", r.URL.Path, "status", status, "error", err)
}
