package web

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/repo"
)

// Reply flushes the request's unit of work and then sends body as JSON, so a pointer to a managed entity
// shows the key and version that the flush made. If the flush fails, the reply is its problem instead.
// A nil body sends none, and a status of 400 or more flushes nothing.
func Reply(w http.ResponseWriter, r *http.Request, status int, body any) {
	var err error
	if status < http.StatusBadRequest {
		err = flush(r.Context())
	}
	if err == nil {
		err = encode(w, status, nil, body)
	}
	if err != nil {
		w.Header().Del("Location")
		w.Header().Del("ETag")
		Error(w, r, err)
	}
}

// View flushes the unit of work in ctx and then copies entity to an Out, as [repo.ToDTO] does.
// A copy made before the flush would hold the old version, and no generated key.
func View[Out, T any](ctx context.Context, entity *T) (Out, error) {
	if err := flush(ctx); err != nil {
		var zero Out
		return zero, err
	}
	return repo.ToDTO[Out](ctx, entity)
}

func flush(ctx context.Context) error {
	if unit := bridge.Current(ctx); unit != nil && unit.Active() {
		return unit.Flush(ctx)
	}
	return nil
}

// encode writes nothing if it fails.
func encode(w http.ResponseWriter, status int, header http.Header, body any) error {
	if body == nil || status == http.StatusNoContent || status == http.StatusNotModified {
		addHeaders(w, header)
		w.WriteHeader(status)
		return nil
	}
	text, err := marshal(body)
	if err != nil {
		return err
	}
	addHeaders(w, header)
	send(w, status, text)
	return nil
}

func marshal(body any) ([]byte, error) {
	text, err := json.Marshal(body)
	if err != nil {
		return nil, fmt.Errorf("web: encoding a %T: %w", body, err)
	}
	// A query that found nothing gives a nil slice, and the client still expects a list.
	if string(text) == "null" {
		switch reflect.Indirect(reflect.ValueOf(body)).Kind() {
		case reflect.Slice:
			text = []byte("[]")
		case reflect.Map:
			text = []byte("{}")
		}
	}
	return append(text, '\n'), nil
}

func addHeaders(w http.ResponseWriter, header http.Header) {
	for name, values := range header {
		w.Header()[name] = append(w.Header()[name], values...)
	}
}

func send(w http.ResponseWriter, status int, text []byte) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_, _ = w.Write(text) // fails only when the client has gone
}
