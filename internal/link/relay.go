package link

import (
	"context"
	"io"
	"net"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// A client that cannot reach a storage node asks a coordinator to pass the bytes on. It
// then greets the node as if it had dialed it, so TLS and rights hold from end to end.
// A slow client slows only its own relay, which takes two buffers.

const relayBuffer = 32 << 10

// Reach connects to m, through the coordinator via if no direct connection comes
// about in a moment.
func (e *Endpoint) Reach(ctx context.Context, m, via *wire.Member) (*Client, error) {
	addr := m.Addr
	if m.Name == via.Name { // the address that has worked may be a forwarded port
		addr = via.Addr
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var direct, relayed *Conn
	var err error
	dialed := make(chan struct{})
	go func() {
		defer close(dialed)
		if direct, err = e.Dial(ctx, RPC, addr, m.Id); err == nil {
			cancel()
		}
	}()
	select {
	case <-dialed:
	case <-time.After(hedgeAfter):
	}
	if ctx.Err() == nil {
		if relayed, _ = e.dialThrough(ctx, via.Addr, m); relayed != nil { // the direct error says more
			cancel()
		}
	}
	<-dialed
	switch {
	case direct == nil && relayed == nil:
		return nil, err
	case direct == nil:
		return newClient(relayed, addr)
	case relayed != nil:
		relayed.Close()
	}
	return newClient(direct, addr)
}

func (e *Endpoint) dialThrough(ctx context.Context, via string, m *wire.Member) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()
	socket, err := dialSocket(ctx, via)
	if err != nil {
		return nil, err
	}
	outer, err := e.greet(ctx, socket, via, &wire.Greeting{Channel: uint32(Relay), RelayTo: m.Id})
	if err != nil {
		return nil, err
	}
	return e.greet(ctx, outer, m.Addr, &wire.Greeting{Channel: uint32(RPC), To: m.Id})
}

// ServeRelays passes each connection of l, a Port's listener for Relay, on to the node
// that find returns for its id, if any. It returns when ctx ends.
func (e *Endpoint) ServeRelays(ctx context.Context, l net.Listener, find func(id string) *wire.Member) {
	var wg sync.WaitGroup
	defer wg.Wait()
	defer context.AfterFunc(ctx, func() { l.Close() })()
	for accepted, err := l.Accept(); err == nil; accepted, err = l.Accept() {
		client := accepted.(*Conn)
		wg.Go(func() {
			defer client.Close()
			if m := find(client.Peer.RelayTo); m != nil {
				e.relay(ctx, client, m)
			}
		})
	}
}

func (e *Endpoint) relay(ctx context.Context, client *Conn, m *wire.Member) {
	onwards, err := client.tenant.Again() // the connection onwards counts against its share too
	if err != nil {
		return
	}
	defer onwards.Leave()
	dialing, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()
	socket, err := dialSocket(dialing, m.Addr)
	if err != nil {
		return
	}
	socket, noRoom := e.Clients.admit(withRawCalls(socket))
	node := e.Faults.Wrap(socket, m.Name)
	defer node.Close()
	if noRoom != nil {
		return
	}
	ctx, end := context.WithCancel(ctx)
	defer end()
	pass := func(to io.Writer, from io.Reader) {
		defer end()
		_, _ = io.CopyBuffer(to, from, make([]byte, relayBuffer)) // both ends see it close
	}
	go pass(node, client)
	go pass(client, node)
	<-ctx.Done()
}
