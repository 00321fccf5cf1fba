//go:build linux

package machine

import (
	"context"
	"net"
	"os"
	"slices"
	"strconv"
	"syscall"
	"time"
)

// network takes the place of package net's sockets.
type network struct{ w *World }

// locate takes a name that no host has, such as 127.0.0.1, for the caller's own.
func (w *World) locate(address string) (*Host, int, error) {
	name, number, err := net.SplitHostPort(address)
	if err != nil {
		return nil, 0, err
	}
	port, err := strconv.Atoi(number)
	if i := slices.IndexFunc(w.hosts, func(h *Host) bool { return h.Name == name }); i >= 0 {
		return w.hosts[i], port, err
	}
	return w.caller().host, port, err
}

func (h *Host) addr(port int) net.Addr {
	return &net.TCPAddr{IP: net.IPv4(127, 0, 0, byte(1+h.index)), Port: port}
}

func (w *World) freePort() int {
	const first, count = 1 << 15, 1 << 15
	w.serial++
	return first + w.serial%count
}

func (n network) Listen(address string) (net.Listener, error) {
	h, port, err := n.w.locate(address)
	if err != nil {
		return nil, err
	}
	if port == 0 {
		port = n.w.freePort()
	}
	if h.listeners[port] != nil {
		return nil, &net.OpError{Op: "listen", Net: "tcp", Err: os.NewSyscallError("bind", syscall.EADDRINUSE)}
	}
	h.listeners[port] = &listener{host: h, port: port, owner: n.w.caller(), backlog: make(chan *conn, 4096)}
	return h.listeners[port], nil
}

func (n network) Dial(ctx context.Context, address string) (net.Conn, error) {
	const resendEvery = time.Second
	w, p := n.w, n.w.caller()
	to, port, err := w.locate(address)
	if err != nil {
		return nil, err
	}
	for pause := w.latency(p.host, to) + w.latency(to, p.host); ; pause = resendEvery {
		select {
		case <-ctx.Done():
			return nil, &net.OpError{Op: "dial", Net: "tcp", Err: ctx.Err()}
		case <-time.After(pause):
		}
		if to.off || w.isCut(p.host, to) || w.isCut(to, p.host) {
			continue
		}
		l := to.listeners[port]
		if l == nil || len(l.backlog) == cap(l.backlog) {
			return nil, &net.OpError{Op: "dial", Net: "tcp", Err: os.NewSyscallError("connect", syscall.ECONNREFUSED)}
		}
		near, far := w.newConn(p, w.freePort()), w.newConn(l.owner, port)
		near.peer, far.peer = far, near
		l.backlog <- far
		return near, nil
	}
}

type listener struct {
	host    *Host
	port    int
	owner   *Process
	backlog chan *conn
}

func (l *listener) Accept() (net.Conn, error) {
	if c, ok := <-l.backlog; ok {
		return c, nil
	}
	return nil, net.ErrClosed
}

func (l *listener) Close() error {
	if l.host.listeners[l.port] == l {
		delete(l.host.listeners, l.port)
		close(l.backlog)
		for c := range l.backlog {
			c.drop()
		}
	}
	return nil
}

func (l *listener) Addr() net.Addr { return l.host.addr(l.port) }

func (w *World) closeSockets(p *Process) {
	for _, l := range p.host.listeners {
		if l.owner == p {
			l.Close()
		}
	}
	for _, c := range w.conns {
		if c.owner == p {
			c.drop()
		}
	}
}

// drop closes c, unless its host has no power to say so.
func (c *conn) drop() {
	if !c.owner.host.off {
		c.Close()
	}
}

// resetStale ends the connections that h had before it lost power, once their other
// ends would have sent a keepalive.
func (w *World) resetStale(h *Host) {
	defer asSimulator()()
	for _, c := range w.conns {
		if c.owner.host == h && !c.closed {
			c.closed = true
			time.AfterFunc(Between(0, 15*time.Second), func() { c.send(nil, syscall.ECONNRESET) })
		}
	}
}

// ResetConns breaks about half of h's connections at both ends, as a middlebox
// would. Part of what is under way is lost.
func (h *Host) ResetConns() {
	for _, c := range h.w.conns {
		if c.owner.host != h || c.closed || OneIn(2) {
			continue
		}
		for _, end := range []*conn{c, c.peer} {
			if n := len(end.inbox); n > 0 && OneIn(2) {
				end.inbox = end.inbox[:n-1]
			}
			end.peer.send(nil, syscall.ECONNRESET)
			end.readable.Reset(0)
		}
	}
}

func (w *World) latency(from, to *Host) time.Duration {
	d := Between(w.Latency/2, 2*w.Latency)
	if extra := from.Delay + to.Delay; extra > 0 {
		d += Between(extra/2, extra)
	}
	return d
}

func (w *World) isCut(from, to *Host) bool { return w.cuts[[2]*Host{from, to}] > 0 }

// Cut holds back what one host sends to another, as TCP does with lost packets. Cuts may overlap.
func (w *World) Cut(from, to *Host) (mend func()) {
	way := [2]*Host{from, to}
	w.cuts[way]++
	return func() {
		w.cuts[way]--
		if w.isCut(from, to) {
			return
		}
		for _, c := range w.conns {
			if c.owner.host == to && c.peer.owner.host == from {
				c.release(w.Now() + Between(0, 300*time.Millisecond))
			}
		}
	}
}
