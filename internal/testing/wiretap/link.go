package wiretap

import (
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	chunkSize = 64 << 10
	inFlight  = 256 // chunks read from a client and not yet passed on
)

// chunk is one read from a client, waiting out the delay.
type chunk struct {
	data [chunkSize]byte
	n    int
	due  time.Time
}

// Chunks are reused so that the relay adds nothing to the allocations a benchmark reports.
var chunks = sync.Pool{New: func() any { return new(chunk) }}

// link is one relayed connection.
type link struct {
	relay          *Relay
	client, server net.Conn
	asking         atomic.Bool // the client has sent, and the server has not since
}

func (l *link) cut() {
	l.client.Close()
	l.server.Close()
}

// run returns when the connection has ended.
func (l *link) run() {
	// The queue keeps reading apart from waiting. Without it a request of many chunks would pay the delay for each.
	queue := make(chan *chunk, inFlight)
	var wg sync.WaitGroup
	wg.Go(func() { l.readRequests(queue) })
	wg.Go(func() { l.sendRequests(queue) })
	l.relayAnswers()
	l.cut()
	wg.Wait()
}

func (l *link) readRequests(queue chan<- *chunk) {
	defer close(queue)
	for {
		c := chunks.Get().(*chunk)
		n, err := l.client.Read(c.data[:])
		if n > 0 {
			if !l.asking.Swap(true) {
				l.relay.trips.Add(1)
			}
			c.n, c.due = n, time.Now().Add(time.Duration(l.relay.delay.Load()))
			queue <- c
		}
		if err != nil {
			return
		}
	}
}

func (l *link) sendRequests(queue <-chan *chunk) {
	open := true
	for c := range queue {
		if open {
			waitUntil(c.due)
			if open = l.pass(ToServer, l.server, c.data[:c.n]); !open {
				l.cut()
			}
		}
		chunks.Put(c)
	}
	// The client has finished sending, but may still be waiting for an answer.
	if tcp, ok := l.server.(*net.TCPConn); !ok || tcp.CloseWrite() != nil {
		l.cut()
	}
}

func (l *link) relayAnswers() {
	buf := make([]byte, chunkSize)
	for {
		n, err := l.server.Read(buf)
		if n > 0 {
			// Cleared before the client can see the answer, or its next request could go uncounted.
			l.asking.Store(false)
			if !l.pass(ToClient, l.client, buf[:n]) {
				return
			}
		}
		if err != nil {
			return
		}
	}
}

// pass writes as much of data as is admitted, and reports whether the connection goes on.
func (l *link) pass(d Direction, to net.Conn, data []byte) bool {
	n := l.relay.admit(d, len(data))
	_, err := to.Write(data[:n])
	return err == nil && n == len(data)
}

// waitUntil sleeps for most of the time and spins for the rest, since a sleeper always wakes late.
func waitUntil(due time.Time) {
	for left := time.Until(due); left > 0; left = time.Until(due) {
		if left > oversleep {
			sleep(left - oversleep)
		}
	}
}
