package link

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
)

const (
	// maxGreetings bounds the connections that have not yet been handed over.
	maxGreetings = 1024
	// maxSpareGreetings bounds those of them that found no room among the clients.
	// They may be a node's or an operator's.
	maxSpareGreetings = 32
)

// Port sorts the connections of one listener by channel.
type Port struct {
	endpoint *Endpoint
	listener net.Listener
	ctx      context.Context
	cancel   context.CancelFunc
	wg       sync.WaitGroup

	mu       sync.Mutex
	channels map[Channel]*channelListener
}

// Serve takes over l. The RPC channel is open from the start.
func (e *Endpoint) Serve(l net.Listener) (p *Port, rpc net.Listener) {
	p = &Port{endpoint: e, listener: l, channels: map[Channel]*channelListener{}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	rpc = p.Listen(RPC)
	p.channels[Control] = p.channels[RPC]
	p.wg.Go(p.accept)
	return p, rpc
}

// Listen opens a channel. Its connections are of type *Conn.
func (p *Port) Listen(channel Channel) net.Listener {
	l := &channelListener{addr: p.listener.Addr(), conns: make(chan net.Conn)}
	l.ctx, l.cancel = context.WithCancel(p.ctx)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.channels[channel] = l
	return l
}

// Close stops listening. Connections that were accepted stay open.
func (p *Port) Close() {
	p.cancel()
	p.listener.Close()
	p.wg.Wait()
}

func (p *Port) accept() {
	greetings, spare := make(chan struct{}, maxGreetings), make(chan struct{}, maxSpareGreetings)
	for p.ctx.Err() == nil {
		raw, err := p.listener.Accept()
		if err != nil {
			wake.Sleep(p.ctx, 50*time.Millisecond) // out of descriptors, most likely
			continue
		}
		raw, noRoom := p.endpoint.Clients.admit(withRawCalls(raw))
		slots := greetings
		if noRoom != nil {
			slots = spare
		}
		slots <- struct{}{}
		p.wg.Go(func() {
			defer func() { <-slots }()
			if !p.route(raw, noRoom) {
				raw.Close()
			}
		})
	}
}

func (p *Port) route(raw net.Conn, noRoom error) bool {
	defer context.AfterFunc(p.ctx, func() { raw.Close() })()
	var l *channelListener
	conn, err := p.endpoint.answer(raw, noRoom, func(channel Channel) bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		l = p.channels[channel]
		// A coordinator that has stopped in a node that goes on points clients to the others over RPC.
		return l != nil && (channel != Sessions || l.ctx.Err() == nil)
	})
	if err != nil {
		return false
	}
	p.endpoint.keep(conn)
	select {
	case l.conns <- conn:
		return true
	case <-l.ctx.Done():
		conn.Close()
		return false
	}
}

type channelListener struct {
	addr   net.Addr
	conns  chan net.Conn
	ctx    context.Context
	cancel context.CancelFunc
}

func (l *channelListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *channelListener) Close() error {
	l.cancel()
	return nil
}

func (l *channelListener) Addr() net.Addr { return l.addr }
