//go:build !linux

package link

import "net"

// quiet has nothing to do where system calls go through the C library.
func quiet(conn net.Conn) net.Conn { return conn }
