//go:build unix && !aix

package pgdriver

import (
	"crypto/tls"
	"errors"
	"net"
	"syscall"
)

// peeker returns a function that looks at the socket without waiting and without taking anything from it.
func peeker(c net.Conn) func() socketState {
	if secure, ok := c.(*tls.Conn); ok {
		c = secure.NetConn()
	}
	socket, ok := c.(syscall.Conn)
	if !ok {
		return func() socketState { return socketUnknown }
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return func() socketState { return socketClosed }
	}
	var state socketState
	var one [1]byte
	look := func(fd uintptr) {
		switch n, _, err := syscall.Recvfrom(int(fd), one[:], syscall.MSG_PEEK|syscall.MSG_DONTWAIT); {
		case errors.Is(err, syscall.EAGAIN):
			state = socketQuiet
		case errors.Is(err, syscall.EINTR):
			state = socketUnknown
		case n > 0:
			state = socketReadable
		default:
			state = socketClosed
		}
	}
	return func() socketState {
		// Unlike Read, Control does not wait for pgconn's background reader.
		if raw.Control(look) != nil {
			return socketClosed
		}
		return state
	}
}
