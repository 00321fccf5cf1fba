package link

import (
	"io"
	"net"
	"os"
	"syscall"
	"time"
	"unsafe"
)

// withRawCalls returns conn with reads and writes that the Go runtime does not hear of.
//
// An ordinary system call wakes the runtime's monitor thread, in case the call
// blocks, and the monitor then polls every 20 µs until the process is idle again.
// A node goes idle after each batch, so that took a sixth of the cluster's CPU
// time. These sockets never block: the runtime's poller does the waiting.
func withRawCalls(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	return &rawConn{Conn: conn, raw: raw}
}

type rawConn struct {
	net.Conn
	raw syscall.RawConn
}

// maxCallBytes bounds one call, which the runtime cannot preempt.
const maxCallBytes = 256 << 10

func (c *rawConn) Read(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	var errno syscall.Errno
	err = c.raw.Read(func(fd uintptr) bool {
		n, errno = transfer(syscall.SYS_READ, fd, p)
		return errno != syscall.EAGAIN
	})
	err = c.failure("read", err, errno)
	if err == nil && n == 0 {
		err = io.EOF
	}
	return n, err
}

func (c *rawConn) Write(p []byte) (n int, err error) {
	var errno syscall.Errno
	err = c.raw.Write(func(fd uintptr) bool {
		for errno = 0; n < len(p) && errno == 0; {
			var more int
			more, errno = transfer(syscall.SYS_WRITE, fd, p[n:])
			n += more
		}
		return errno != syscall.EAGAIN
	})
	return n, c.failure("write", err, errno)
}

func transfer(call, fd uintptr, p []byte) (int, syscall.Errno) {
	for {
		n, _, errno := syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(min(len(p), maxCallBytes)))
		if errno == 0 {
			return int(n), 0
		}
		if errno != syscall.EINTR {
			return 0, errno
		}
	}
}

// failure returns the poller's error or else the call's, as package net would.
func (c *rawConn) failure(op string, err error, errno syscall.Errno) error {
	if err != nil || errno == 0 {
		return err
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError(op, errno)}
}

// RequireProgress fails c once the peer's host has taken none of the bytes that
// wait for it for so long.
func (c *Conn) RequireProgress(patience time.Duration) {
	const tcpUserTimeout = 18
	setOption(c.socket, tcpUserTimeout, int(patience.Milliseconds())) // without it, the caller's deadline still holds
}

// limitUnsent keeps the kernel from holding megabytes, which count against a
// container, for a client that does not read. What is in flight is not limited.
func limitUnsent(conn net.Conn) {
	const tcpNotSentLowat = 25
	setOption(conn, tcpNotSentLowat, 2*FreeBytes)
}

// setOption does nothing unless conn is a socket that has the option.
func setOption(conn net.Conn, option, value int) {
	switch c := conn.(type) {
	case *limitedConn:
		setOption(c.Conn, option, value)
	case *rawConn:
		setOption(c.Conn, option, value)
	case *net.TCPConn:
		if raw, err := c.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, option, value) })
		}
	}
}
