//go:build linux

package machine

import (
	"errors"
	"io"
	"math"
	"net"
	"os"
	"slices"
	"syscall"
	"time"
)

const (
	never   = time.Duration(math.MaxInt64)
	window  = 1 << 20 // bytes under way before a write waits
	perByte = 2 * time.Nanosecond
)

// segment is bytes or an end, and when it arrives: never, while a cut holds it back.
type segment struct {
	at   time.Duration
	data []byte
	err  error
}

// conn is one end of a connection. One goroutine reads at a time. All times are true ones.
type conn struct {
	w     *World
	id    int64
	port  int
	owner *Process
	peer  *conn

	inbox           []segment
	queued          int // bytes in inbox
	closed, broken  bool
	readBy, writeBy time.Duration
	readable        *time.Timer
	writers         []*time.Timer // that wait for room
}

func (w *World) newConn(owner *Process, port int) *conn {
	w.serial++
	if len(w.conns) == cap(w.conns) {
		w.conns = slices.DeleteFunc(w.conns, func(c *conn) bool { return c.peer != nil && c.closed && c.peer.closed })
	}
	c := &conn{w: w, id: int64(w.serial), port: port, owner: owner, readBy: never, writeBy: never, readable: time.NewTimer(0)}
	w.conns = append(w.conns, c)
	return c
}

func (c *conn) send(data []byte, err error) {
	w, to := c.w, c.peer
	s := segment{w.Now() + w.latency(c.owner.host, to.owner.host) + time.Duration(len(data))*perByte, data, err}
	if w.isCut(c.owner.host, to.owner.host) {
		s.at = never
	}
	if to.closed {
		if err == nil && s.at != never && !to.broken {
			to.broken = true
			to.send(nil, syscall.ECONNRESET)
		}
		return
	}
	to.inbox, to.queued = append(to.inbox, s), to.queued+len(data)
	if len(to.inbox) == 1 {
		w.ring(to.readable, min(s.at, to.readBy))
	}
}

// release lets the segments arrive that a cut has held back.
func (c *conn) release(at time.Duration) {
	for i := range c.inbox {
		if c.inbox[i].at == never {
			c.inbox[i].at = at
		}
	}
	c.readable.Reset(0)
}

func (w *World) ring(t *time.Timer, at time.Duration) {
	if at == never {
		t.Stop()
		return
	}
	defer asSimulator()()
	t.Reset(at - w.Now())
}

func (c *conn) wakeWriters() {
	for _, t := range c.writers {
		t.Reset(0)
	}
	c.writers = nil
}

func (c *conn) fail(op string, err error) error {
	if errors.Is(err, io.EOF) {
		return err
	}
	return &net.OpError{Op: op, Net: "tcp", Addr: c.RemoteAddr(), Err: err}
}

func (c *conn) Read(p []byte) (int, error) {
	for {
		now, next := c.w.Now(), never
		if len(c.inbox) > 0 {
			next = c.inbox[0].at
		}
		switch {
		case c.closed:
			return 0, c.fail("read", net.ErrClosed)
		case now >= c.readBy:
			return 0, c.fail("read", os.ErrDeadlineExceeded)
		case next > now:
			c.w.ring(c.readable, min(next, c.readBy))
			<-c.readable.C
		case c.inbox[0].err != nil:
			c.broken = c.broken || !errors.Is(c.inbox[0].err, io.EOF)
			c.wakeWriters()
			return 0, c.fail("read", c.inbox[0].err)
		default:
			return c.take(p, now), nil
		}
	}
}

// take moves the bytes that have arrived into p.
func (c *conn) take(p []byte, now time.Duration) (n int) {
	for n < len(p) && len(c.inbox) > 0 && c.inbox[0].at <= now && c.inbox[0].err == nil {
		s := &c.inbox[0]
		took := copy(p[n:], s.data)
		n, s.data = n+took, s.data[took:]
		if len(s.data) == 0 {
			c.inbox = c.inbox[1:]
		}
	}
	c.queued -= n
	c.peer.wakeWriters()
	return n
}

func (c *conn) Write(p []byte) (n int, err error) {
	for n < len(p) {
		switch room := window - c.peer.queued; {
		case c.closed:
			return n, c.fail("write", net.ErrClosed)
		case c.broken:
			return n, c.fail("write", syscall.EPIPE)
		case c.w.Now() >= c.writeBy:
			return n, c.fail("write", os.ErrDeadlineExceeded)
		case room > 0:
			piece := slices.Clone(p[n:min(len(p), n+room)])
			c.w.Record("send", c.id, piece)
			c.send(piece, nil)
			n += len(piece)
		case c.peer.closed && !c.w.isCut(c.peer.owner.host, c.owner.host):
			c.broken = true
		default:
			c.awaitRoom()
		}
	}
	return n, nil
}

// awaitRoom also returns now and then by itself, as TCP probes a full window.
func (c *conn) awaitRoom() {
	const probeEvery = 200 * time.Millisecond
	t := time.NewTimer(0)
	c.w.ring(t, min(c.writeBy, c.w.Now()+probeEvery))
	c.writers = append(c.writers, t)
	<-t.C
}

func (c *conn) Close() error {
	if !c.closed {
		c.w.Record("close", c.id, nil)
		c.closed, c.inbox = true, nil
		c.send(nil, io.EOF)
		c.readable.Reset(0)
		c.wakeWriters()
	}
	return nil
}

func (c *conn) LocalAddr() net.Addr  { return c.owner.host.addr(c.port) }
func (c *conn) RemoteAddr() net.Addr { return c.peer.LocalAddr() }

func (c *conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.readBy = c.w.trueTime(t)
	c.readable.Reset(0)
	return nil
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.writeBy = c.w.trueTime(t)
	c.wakeWriters()
	return nil
}

// trueTime is when the caller's clock will show t.
func (w *World) trueTime(t time.Time) time.Duration {
	if t.IsZero() {
		return never
	}
	left := min(max(time.Until(t), 0), 24*time.Hour)
	return w.Now() + left*trueRate/time.Duration(w.caller().rate)
}
