package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/steward/steward/bench/internal/peer"
	"github.com/steward/steward/middleware"
)

const (
	httpClients = 200
	httpWait    = 20 * time.Millisecond
	httpWindow  = time.Second
)

// throughput holds requests per second.
type throughput struct{ steward, sqlx samples }

// measureHTTP serves a handler that reads a row, waits as if on another service, and writes the row.
func measureHTTP(ctx context.Context, db *database, rounds int, window time.Duration) (t throughput, err error) {
	cfg := db.cfg
	cfg.Meanwhile = func() { time.Sleep(httpWait) }
	peers, err := openTeam(ctx, only(peer.All, func(l peer.Library) bool { return l.Role == peer.Subject || l.Name == "sqlx" }), cfg)
	if err != nil {
		return t, err
	}
	defer peers.close()
	ours := peers[0].(*peer.Steward)
	for range rounds {
		for _, side := range []struct {
			handler http.Handler
			rates   *samples
		}{
			{middleware.Transaction(ours.Factory)(restockHandler(ours)), &t.steward},
			{restockHandler(peers[1]), &t.sqlx},
		} {
			rate, err := serve(ctx, side.handler, db.fixture, window)
			if err == nil {
				err = db.settle(ctx)
			}
			if err != nil {
				return t, err
			}
			*side.rates = append(*side.rates, rate)
		}
	}
	return t, nil
}

func restockHandler(p peer.Peer) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, err := strconv.ParseInt(r.URL.Path[1:], 10, 64)
		if err == nil {
			err = p.Restock(r.Context(), id)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.WriteHeader(http.StatusNoContent)
	})
}

// serve keeps every client busy on a row of its own, and returns the rate of answers once all are under way.
func serve(ctx context.Context, handler http.Handler, f *fixture, window time.Duration) (float64, error) {
	server := httptest.NewServer(handler)
	defer server.Close()
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: httpClients}}
	defer client.CloseIdleConnections()

	var answered atomic.Int64
	var stop atomic.Bool
	var clients, starting sync.WaitGroup
	starting.Add(httpClients)
	errs := make([]error, httpClients)
	for i := range httpClients {
		clients.Go(func() {
			started := sync.OnceFunc(starting.Done)
			defer started()
			id := int64(i + 1)
			address := fmt.Sprint(server.URL, "/", id)
			for !stop.Load() {
				if errs[i] = post(ctx, client, address); errs[i] != nil {
					return
				}
				f.restocked(id)
				answered.Add(1)
				started()
			}
		})
	}
	starting.Wait() // by when the connections are open and their statements prepared
	before, start := answered.Load(), time.Now()
	time.Sleep(window)
	rate := float64(answered.Load()-before) / time.Since(start).Seconds()
	stop.Store(true)
	clients.Wait()
	for _, err := range errs {
		if err != nil {
			return 0, err
		}
	}
	return rate, nil
}

func post(ctx context.Context, client *http.Client, address string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, address, nil)
	if err != nil {
		return err
	}
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusNoContent {
		return nil
	}
	body, err := io.ReadAll(resp.Body)
	return errors.Join(fmt.Errorf("%s: %s", resp.Status, body), err)
}
