//go:build !linux

package link

import (
	"net"
	"time"
)

// withRawCalls has nothing to do where system calls go through the C library.
func withRawCalls(conn net.Conn) net.Conn { return conn }

// RequireProgress has no portable means, which leaves the caller's deadline.
func (*Conn) RequireProgress(time.Duration) {}

// limitUnsent leaves that to the system.
func limitUnsent(net.Conn) {}
