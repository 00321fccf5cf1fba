//go:build !linux

package link

import "net"

// withRawCalls has nothing to do where system calls go through the C library.
func withRawCalls(conn net.Conn) net.Conn { return conn }
