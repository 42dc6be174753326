package primary

import (
	"context"
	"errors"
	"net"
	"syscall"
)

var errReplaced = errors.New("another host has become the primary")

// Tenure is one host's time as the primary.
type Tenure struct {
	Host int // its index among the probes

	lasting context.Context
	end     context.CancelFunc
}

func newTenure(host int) *Tenure {
	t := &Tenure{Host: host}
	t.lasting, t.end = context.WithCancel(context.Background())
	return t
}

// Dial opens a socket.
type Dial = func(ctx context.Context, network, address string) (net.Conn, error)

// Bind returns a Dial whose sockets are closed when the tenure ends, which frees whoever is waiting on them.
func (t *Tenure) Bind(dial Dial) Dial {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		if t.lasting.Err() != nil {
			return nil, errReplaced
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(t.lasting, cancel)()
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &socket{Conn: conn, unbind: context.AfterFunc(t.lasting, func() { conn.Close() })}, nil
	}
}

type socket struct {
	net.Conn
	unbind func() bool
}

func (s *socket) Close() error {
	s.unbind()
	return s.Conn.Close()
}

// SyscallConn lets the drivers look at an idle socket before they use it.
func (s *socket) SyscallConn() (syscall.RawConn, error) {
	if conn, ok := s.Conn.(syscall.Conn); ok {
		return conn.SyscallConn()
	}
	return nil, errors.ErrUnsupported
}
