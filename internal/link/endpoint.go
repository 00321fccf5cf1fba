package link

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/fault"
	"github.com/sgtdb/sgt/internal/wire"
)

// Endpoint is one party: a node, or a client if it has no name. The zero value
// is a client that will talk to any cluster.
type Endpoint struct {
	Name, ID string
	Faults   *fault.Injector // nil unless the node accepts faults

	cluster atomic.Pointer[string]
	caller  atomic.Pointer[string]
}

// Cluster returns the id of e's cluster, or "" while it has none.
func (e *Endpoint) Cluster() string {
	if id := e.cluster.Load(); id != nil {
		return *id
	}
	return ""
}

// Bind makes e refuse every other cluster from now on. The first id wins.
func (e *Endpoint) Bind(cluster string) {
	if cluster != "" {
		e.cluster.CompareAndSwap(nil, &cluster)
	}
}

// Expected returns the name of a node that called on behalf of its cluster
// while e had none, or "".
func (e *Endpoint) Expected() string {
	if name := e.caller.Load(); name != nil {
		return *name
	}
	return ""
}

// Unbound returns the same party without its cluster.
func (e *Endpoint) Unbound() *Endpoint { return &Endpoint{Name: e.Name, ID: e.ID} }

// Conn is a connection whose greetings have been exchanged.
type Conn struct {
	net.Conn
	Peer *wire.Greeting

	reads atomic.Uint64
}

func (c *Conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.reads.Add(1)
	return n, err
}

// Dial opens a channel to the node at addr, which must have the given id
// unless that is empty.
func (e *Endpoint) Dial(ctx context.Context, channel Channel, addr, id string) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()
	var dialer net.Dialer
	raw, err := dialer.DialContext(ctx, "tcp", addr)
	if op := new(net.OpError); errors.As(err, &op) {
		err = op.Err // without the address, which would stand twice
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", addr, err)
	}

	stop := context.AfterFunc(ctx, func() { raw.Close() })
	conn, err := e.call(raw, channel, id)
	if !stop() {
		err = errors.New("no answer")
	}
	if err != nil {
		raw.Close()
		return nil, fmt.Errorf("%s: %w", addr, err)
	}
	return conn, nil
}

func (e *Endpoint) call(raw net.Conn, channel Channel, id string) (*Conn, error) {
	if err := writeGreeting(raw, &wire.Greeting{Channel: uint32(channel), Cluster: e.Cluster(), Name: e.Name, To: id}); err != nil {
		return nil, err
	}
	peer, err := readGreeting(raw)
	if err != nil {
		return nil, err
	}
	if peer.Refusal != "" {
		return nil, &RefusedError{peer.Refusal}
	}
	return &Conn{Conn: e.expose(raw, channel, peer), Peer: peer}, nil
}

// expose subjects a connection to the node's faults.
func (e *Endpoint) expose(raw net.Conn, channel Channel, peer *wire.Greeting) net.Conn {
	if channel == Control {
		return raw
	}
	return e.Faults.Wrap(raw, peer.GetName())
}

// answer is the other half of call.
func (e *Endpoint) answer(raw net.Conn, serves func(Channel) bool) (*Conn, error) {
	deadline := time.Now().Add(greetingTimeout)
	if err := raw.SetDeadline(deadline); err != nil {
		return nil, err
	}
	own := &wire.Greeting{Cluster: e.Cluster(), Name: e.Name}
	peer, err := readGreeting(raw)
	if own.Cluster == "" && peer.GetCluster() != "" && peer.Name != "" {
		e.caller.Store(&peer.Name)
	}
	switch refused := new(RefusedError); {
	case errors.As(err, &refused):
		own.Refusal = refused.Reason
	case err != nil:
		return nil, err
	case peer.Cluster != "" && own.Cluster != "" && peer.Cluster != own.Cluster:
		own.Refusal = fmt.Sprintf("node %s belongs to another cluster", e.Name)
	case peer.To != "" && peer.To != e.ID:
		own.Refusal = fmt.Sprintf("node %s has a different data folder than the cluster knows", e.Name)
	case !serves(Channel(peer.Channel)):
		own.Refusal = fmt.Sprintf("node %s is not a running coordinator", e.Name)
	}
	raw = e.expose(raw, Channel(peer.GetChannel()), peer)
	if err := errors.Join(raw.SetDeadline(deadline), fault.Hear(raw)); err != nil {
		return nil, err
	}
	if err := writeGreeting(raw, own); err != nil {
		return nil, err
	}
	if own.Refusal != "" {
		return nil, &RefusedError{own.Refusal}
	}
	return &Conn{Conn: raw, Peer: peer}, raw.SetDeadline(time.Time{})
}
