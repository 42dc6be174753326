// Package wiretap is a TCP relay on loopback, for tests and benchmarks. It counts round trips and bytes, adds latency,
// and cuts connections. It knows no protocol, so what it counts does not depend on what a driver says about itself.
//
// A round trip starts when a client sends on a connection for the first time, or for the first time since the server
// last sent anything. A pipeline is therefore one trip, unless its answer begins before its last byte has left the
// client, in which case the count is too high, never too low.
package wiretap

import (
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// Direction is one of the two ways that bytes travel.
type Direction int

// The directions.
const (
	ToServer Direction = iota
	ToClient
)

// Relay forwards the connections made to its address. Its methods are safe for concurrent use, and its counts are
// totals over all connections.
type Relay struct {
	listener net.Listener
	target   string
	running  sync.WaitGroup

	delay atomic.Int64
	trips atomic.Int64
	bytes [2]atomic.Int64

	mu     sync.Mutex
	links  map[*link]struct{} // nil once closed
	budget [2]int64           // bytes left before a cut; negative when none is armed
}

// Start listens on a free port of 127.0.0.1 and relays to target, a host:port.
func Start(target string) (*Relay, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("wiretap: %w", err)
	}
	r := &Relay{listener: listener, target: target, links: map[*link]struct{}{}, budget: [2]int64{-1, -1}}
	r.running.Go(r.accept)
	return r, nil
}

// Addr is the host:port that clients should dial.
func (r *Relay) Addr() string { return r.listener.Addr().String() }

// Trips is the number of round trips begun so far.
func (r *Relay) Trips() int64 { return r.trips.Load() }

// Bytes is the number of bytes let through so far in one direction.
func (r *Relay) Bytes(d Direction) int64 { return r.bytes[d].Load() }

// SetDelay makes everything a client sends reach the server d later. Like distance, it costs each trip d once, however
// many bytes the trip carries.
func (r *Relay) SetDelay(d time.Duration) { r.delay.Store(int64(d)) }

// CutAfter lets n more bytes through in one direction, then closes both ends of the connection that carries the next
// one. It fires once. CutAfter(ToClient, 0) lets a request run and loses its answer; a negative n calls the cut off.
func (r *Relay) CutAfter(d Direction, n int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.budget[d] = n
}

// CutAll closes every open connection now. New ones are still accepted.
func (r *Relay) CutAll() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for l := range r.links {
		l.cut()
	}
}

// Close stops listening, closes every connection and waits for the relay's goroutines.
func (r *Relay) Close() error {
	err := r.listener.Close()
	r.mu.Lock()
	for l := range r.links {
		l.cut()
	}
	r.links = nil
	r.mu.Unlock()
	r.running.Wait()
	return err
}

func (r *Relay) accept() {
	for {
		client, err := r.listener.Accept()
		if err != nil {
			return
		}
		r.running.Go(func() { r.serve(client) })
	}
}

func (r *Relay) serve(client net.Conn) {
	server, err := net.DialTimeout("tcp", r.target, 5*time.Second)
	if err != nil {
		client.Close()
		return
	}
	l := &link{relay: r, client: client, server: server}
	defer l.cut()

	r.mu.Lock()
	if r.links == nil {
		r.mu.Unlock()
		return
	}
	r.links[l] = struct{}{}
	r.mu.Unlock()

	l.run()

	r.mu.Lock()
	delete(r.links, l)
	r.mu.Unlock()
}

// admit says how many of n bytes may pass. Fewer than n means that the connection is to be cut after them.
func (r *Relay) admit(d Direction, n int) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch left := r.budget[d]; {
	case left >= int64(n):
		r.budget[d] -= int64(n)
	case left >= 0:
		n, r.budget[d] = int(left), -1
	}
	r.bytes[d].Add(int64(n))
	return n
}
