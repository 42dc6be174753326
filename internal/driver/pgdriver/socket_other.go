//go:build !unix || aix

package pgdriver

import "net"

// peeker has no way to look at a socket on this system, so idle connections are pinged instead.
func peeker(net.Conn) func() socketState {
	return func() socketState { return socketUnknown }
}
