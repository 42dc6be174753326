package faults

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/steward/steward/internal/http/problem"
)

var client = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 100}, Timeout: time.Minute}

// reply is as much of a response as the tests read.
type reply struct {
	status int
	header http.Header
	body   []byte
	ID     int64  `json:"id"`
	Type   string `json:"type"`
	Detail string `json:"detail"`
}

func send(ctx context.Context, method, url string, body any, cookies ...*http.Cookie) (reply, error) {
	return sendUnder(ctx, "", method, url, body, cookies...)
}

// sendUnder sends an Idempotency-Key too, unless key is empty.
func sendUnder(ctx context.Context, key, method, url string, body any, cookies ...*http.Cookie) (reply, error) {
	var text []byte
	if body != nil {
		var err error
		if text, err = json.Marshal(body); err != nil {
			return reply{}, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(text))
	if err != nil {
		return reply{}, err
	}
	request.Header.Set("Content-Type", "application/json")
	if key != "" {
		request.Header.Set("Idempotency-Key", strconv.Quote(key))
		request.GetBody = nil // or net/http would repeat it too, uncounted
	}
	for _, cookie := range cookies {
		request.AddCookie(cookie)
	}
	response, err := client.Do(request)
	if err != nil {
		return reply{}, err
	}
	defer response.Body.Close()
	if text, err = io.ReadAll(response.Body); err != nil {
		return reply{}, err
	}
	r := reply{status: response.StatusCode, header: response.Header, body: text}
	_ = json.Unmarshal(text, &r) // a proxy's errors are not JSON
	return r, nil
}

// expect returns an error unless a GET gives this status.
func expect(t *testing.T, url string, status int, cookies ...*http.Cookie) error {
	r, err := send(t.Context(), http.MethodGet, url, nil, cookies...)
	if err == nil && r.status != status {
		err = fmt.Errorf("GET %s gave %d, want %d", url, r.status, status)
	}
	return err
}

// create posts a resource.
func create(t *testing.T, url string, body map[string]any) reply {
	t.Helper()
	r, err := send(t.Context(), http.MethodPost, url, body)
	if err != nil || r.status != http.StatusCreated {
		t.Fatalf("POST %s: %d %s %v", url, r.status, r.Detail, err)
	}
	return r
}

// outcome is what a client has learnt of a write.
type outcome string

const (
	acknowledged  outcome = "acknowledged"
	soldOut       outcome = "refused for want of stock"
	conflict      outcome = "refused with another 409"
	unavailable   outcome = "refused with 503"
	unreachable   outcome = "not delivered"
	commitUnknown outcome = "told that the outcome is unknown"
	unanswered    outcome = "left with no answer"
	unexpected    outcome = "answered in a way that no fault explains"
)

func outcomeOf(r reply, err error) outcome {
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return unreachable
	case err != nil, r.status == http.StatusBadGateway:
		return unanswered
	case r.status/100 == 2:
		return acknowledged
	case r.status == http.StatusConflict && strings.Contains(r.Detail, "in stock"):
		return soldOut
	case r.status == http.StatusConflict:
		return conflict
	case r.status == http.StatusServiceUnavailable:
		return unavailable
	case r.Type == problem.TypeCommitUnknown:
		return commitUnknown
	}
	return unexpected
}

// allows reports whether a write may be in this state, given what its client was told.
func (o outcome) allows(saved bool) bool {
	return o == commitUnknown || o == unanswered || saved == (o == acknowledged)
}
