package wiretap_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/steward/steward/internal/testing/wiretap"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// relayTo starts a server that gives each connection to handle, and a relay in front of it.
func relayTo(t testing.TB, handle func(net.Conn)) *wiretap.Relay {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				handle(conn)
			}()
		}
	}()
	relay, err := wiretap.Start(listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { relay.Close() })
	return relay
}

// echo sends back each request of the given size once it has all of it.
func echo(size int) func(net.Conn) {
	return func(conn net.Conn) {
		buf := make([]byte, size)
		for {
			if _, err := io.ReadFull(conn, buf); err != nil {
				return
			}
			if _, err := conn.Write(buf); err != nil {
				return
			}
		}
	}
}

func dial(t testing.TB, relay *wiretap.Relay) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", relay.Addr())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	return conn
}

func send(t testing.TB, conn net.Conn, parts ...[]byte) {
	t.Helper()
	for _, part := range parts {
		if _, err := conn.Write(part); err != nil {
			t.Fatal(err)
		}
	}
}

func exchange(t testing.TB, conn net.Conn, parts ...[]byte) {
	t.Helper()
	send(t, conn, parts...)
	want := bytes.Join(parts, nil)
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the echo differs from the request (error: %v)", err)
	}
}

// rest reads until the connection ends, whether by a close or a reset.
func rest(t *testing.T, conn net.Conn) string {
	t.Helper()
	got, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection is still open")
	}
	return string(got)
}

func TestEachExchangeIsOneTripHoweverItIsSplit(t *testing.T) {
	for name, parts := range map[string][][]byte{
		"one write":    {[]byte("ping")},
		"three writes": {[]byte("a"), []byte("b"), []byte("c")},
		"a megabyte":   {bytes.Repeat([]byte("0123456789"), 100_000)},
	} {
		t.Run(name, func(t *testing.T) {
			size := len(bytes.Join(parts, nil))
			relay := relayTo(t, echo(size))
			first, second := dial(t, relay), dial(t, relay)
			for range 10 {
				exchange(t, first, parts...)
				exchange(t, second, parts...)
			}
			if got := relay.Trips(); got != 20 {
				t.Errorf("Trips = %d, want 20", got)
			}
			up, down := relay.Bytes(wiretap.ToServer), relay.Bytes(wiretap.ToClient)
			if want := int64(20 * size); up != want || down != want {
				t.Errorf("Bytes = %d and %d, want %d each way", up, down, want)
			}
		})
	}
}

func TestGreetingIsNoTrip(t *testing.T) {
	relay := relayTo(t, func(conn net.Conn) { _, _ = io.WriteString(conn, "hello") })
	if got := rest(t, dial(t, relay)); got != "hello" || relay.Trips() != 0 {
		t.Errorf("read %q in %d trips, want hello in none", got, relay.Trips())
	}
}

func TestNoTripIsShorterThanTheDelay(t *testing.T) {
	const delay = 500 * time.Microsecond
	relay := relayTo(t, echo(1))
	relay.SetDelay(delay)
	conn := dial(t, relay)
	for range 50 {
		start := time.Now()
		exchange(t, conn, []byte("x"))
		if took := time.Since(start); took < delay {
			t.Fatalf("a trip took %v, want at least %v", took, delay)
		}
	}
}

func TestCutTruncatesARequestOnce(t *testing.T) {
	received := make(chan string, 2)
	relay := relayTo(t, func(conn net.Conn) {
		got, _ := io.ReadAll(io.LimitReader(conn, 6))
		received <- string(got)
	})
	relay.CutAfter(wiretap.ToServer, 4)
	for _, want := range []string{"abcd", "abcdef"} {
		conn := dial(t, relay)
		send(t, conn, []byte("abc"), []byte("def"))
		if got := <-received; got != want {
			t.Errorf("the server got %q, want %q", got, want)
		}
		rest(t, conn)
	}
}

func TestCutTruncatesAnAnswer(t *testing.T) {
	relay := relayTo(t, echo(4))
	for _, want := range []string{"", "pi"} {
		conn := dial(t, relay)
		exchange(t, conn, []byte("warm"))
		relay.CutAfter(wiretap.ToClient, int64(len(want)))
		send(t, conn, []byte("ping"))
		if got := rest(t, conn); got != want {
			t.Errorf("the client got %q, want %q", got, want)
		}
	}
}

func TestCutCanBeCalledOff(t *testing.T) {
	relay := relayTo(t, echo(4))
	relay.CutAfter(wiretap.ToServer, 0)
	relay.CutAfter(wiretap.ToServer, -1)
	exchange(t, dial(t, relay), []byte("ping"))
}

func TestCutAllEndsOpenConnectionsOnly(t *testing.T) {
	relay := relayTo(t, echo(4))
	conn := dial(t, relay)
	exchange(t, conn, []byte("ping"))
	relay.CutAll()
	rest(t, conn)
	exchange(t, dial(t, relay), []byte("ping"))
}

func TestAnswerReachesAClientThatHasFinishedSending(t *testing.T) {
	conn := dial(t, relayTo(t, echo(4)))
	send(t, conn, []byte("ping"))
	if err := conn.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	if got := rest(t, conn); got != "ping" {
		t.Errorf("read %q, want ping", got)
	}
}

// BenchmarkTrip shows the real delay: the difference between its medians.
func BenchmarkTrip(b *testing.B) {
	for _, delay := range []time.Duration{0, 500 * time.Microsecond} {
		b.Run(delay.String(), func(b *testing.B) {
			relay := relayTo(b, echo(1))
			relay.SetDelay(delay)
			conn := dial(b, relay)
			var times []time.Duration
			for b.Loop() {
				start := time.Now()
				exchange(b, conn, []byte("x"))
				times = append(times, time.Since(start))
			}
			slices.Sort(times)
			b.ReportMetric(float64(times[len(times)/2]), "median-ns")
		})
	}
}
