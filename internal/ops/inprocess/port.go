package inprocess

import (
	"net"
	"sync"
)

// port keeps an address across the restarts of a node, so that no other test
// can take it in between. While the node is down, connections are closed at once.
type port struct {
	net.Listener

	mu    sync.Mutex
	lease *lease
}

// lease is the listener of one run of the node.
type lease struct {
	addr  net.Addr
	conns chan net.Conn
	ended chan struct{}
	end   sync.Once
}

func newPort(l net.Listener) *port {
	p := &port{Listener: l}
	p.renew().Close()
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			p.mu.Lock()
			to := p.lease
			p.mu.Unlock()
			select {
			case to.conns <- conn:
			case <-to.ended:
				conn.Close()
			}
		}
	}()
	return p
}

func (p *port) renew() net.Listener {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lease = &lease{addr: p.Addr(), conns: make(chan net.Conn), ended: make(chan struct{})}
	return p.lease
}

func (l *lease) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.ended:
		return nil, net.ErrClosed
	}
}

func (l *lease) Close() error {
	l.end.Do(func() { close(l.ended) })
	return nil
}

func (l *lease) Addr() net.Addr { return l.addr }
