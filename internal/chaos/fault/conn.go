package fault

import (
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Wrap subjects a connection with the named peer to the faults. A partition
// holds bytes up without a word, as lost packets do to TCP, and they arrive
// late if the connection outlives it.
func (in *Injector) Wrap(raw net.Conn, peer string) net.Conn {
	if in == nil {
		return raw
	}
	return &conn{Conn: raw, in: in, peer: peer, closed: make(chan struct{})}
}

// Hear waits as a read of c would. It is for what was read before Wrap.
func Hear(c net.Conn) error {
	if c, ok := c.(*conn); ok {
		return c.pass(&c.readBy, func(r *rules) []string { return r.DeafTo })
	}
	return nil
}

type conn struct {
	net.Conn
	in   *Injector
	peer string

	closed          chan struct{}
	close           sync.Once
	readBy, writeBy atomic.Pointer[time.Time]
	held            []byte // read from the socket, but not yet let through
	heldErr         error
}

func (c *conn) Read(p []byte) (int, error) {
	if len(c.held) == 0 && c.heldErr == nil {
		n, err := c.Conn.Read(p)
		now := c.in.now.Load()
		if now == nil || os.IsTimeout(err) {
			return n, err
		}
		c.held, c.heldErr = slices.Clone(p[:n]), err
		select {
		case <-time.After(time.Duration(now.DelayMs) * time.Millisecond):
		case <-now.replaced:
		}
	}
	if err := Hear(c); err != nil {
		return 0, err
	}
	n := copy(p, c.held)
	c.held = c.held[n:]
	if len(c.held) > 0 {
		return n, nil
	}
	return n, c.heldErr
}

func (c *conn) Write(p []byte) (written int, err error) {
	for {
		if err := c.pass(&c.writeBy, func(r *rules) []string { return r.MuteTo }); err != nil {
			return written, err
		}
		n, err := c.Conn.Write(c.pace(p[written:]))
		written += n
		if err != nil || written == len(p) {
			return written, err
		}
	}
}

func (c *conn) among(peers []string) bool {
	return slices.Contains(peers, c.peer) || slices.Contains(peers, Everybody)
}

// pass waits until the peer is not among the blocked.
func (c *conn) pass(deadline *atomic.Pointer[time.Time], blocked func(*rules) []string) error {
	for {
		now := c.in.now.Load()
		if now == nil || !c.among(blocked(now)) {
			return nil
		}
		var timeout <-chan time.Time
		if by := deadline.Load(); by != nil && !by.IsZero() {
			timeout = time.After(time.Until(*by))
		}
		select {
		case <-now.replaced:
		case <-c.closed:
			return net.ErrClosed
		case <-timeout:
			return os.ErrDeadlineExceeded
		}
	}
}

func (c *conn) Close() error {
	c.close.Do(func() { close(c.closed) })
	return c.Conn.Close()
}

func (c *conn) SetDeadline(t time.Time) error {
	c.readBy.Store(&t)
	c.writeBy.Store(&t)
	return c.Conn.SetDeadline(t)
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.readBy.Store(&t)
	return c.Conn.SetReadDeadline(t)
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.writeBy.Store(&t)
	return c.Conn.SetWriteDeadline(t)
}
