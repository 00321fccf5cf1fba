package link

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/tenants"
	"github.com/sgtdb/sgt/internal/wire"
)

// Endpoint is one party: a node, or a client if it has no name. The zero value
// is a client that will talk to any cluster.
type Endpoint struct {
	Name, ID string
	TLS      *tls.Config     // its certificate and its authority; nil for no TLS
	Faults   *fault.Injector // nil unless the node accepts faults
	Clients  *ClientLimit    // nil for no limit
	Trust    *Trust          // nil unless its authorities may change
	Tenants  *tenants.Ledger // nil if it serves none
	Shares   *wire.Shares    // nil unless it is a coordinator
	Frames   bool            // it offers coordinators plain frames; see Client.Frames

	cluster atomic.Pointer[string]
	caller  atomic.Pointer[string]
	leader  atomic.Pointer[func() *wire.Member]
}

// PointTo makes e name the leader in its greetings.
func (e *Endpoint) PointTo(leader func() *wire.Member) { e.leader.Store(&leader) }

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
func (e *Endpoint) Unbound() *Endpoint { return &Endpoint{Name: e.Name, ID: e.ID, TLS: e.TLS} }

// Conn is a connection whose greetings have been exchanged.
type Conn struct {
	net.Conn
	Peer *wire.Greeting

	socket  net.Conn
	role    Role            // of a caller
	tenant  *tenants.Tenant // nil unless the caller is one
	secured *tls.Conn       // nil without TLS
	trust   *Trust
	reads   atomic.Uint64
	writes  atomic.Uint64
	streams atomic.Int32                 // of gRPC, that are being served
	meter   atomic.Pointer[LeaderStream] // nil unless it carries one
}

// Close does not wait for TLS to say goodbye.
func (c *Conn) Close() error {
	if c.secured != nil {
		c.trust.Remove(c.secured.NetConn())
	}
	c.tenant.Leave()
	err := c.socket.Close()
	c.Conn.Close()
	return err
}

func (c *Conn) drop() { c.Close() }

func (c *Conn) Read(p []byte) (int, error) {
	meter := c.meter.Load()
	if meter != nil {
		meter.awaitRoom()
	}
	n, err := c.Conn.Read(p)
	c.reads.Add(1)
	if c.tenant != nil {
		c.tenant.CountReceived(n)
	}
	if meter != nil {
		meter.count(n)
	}
	return n, err
}

func (c *Conn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	if c.tenant != nil {
		c.tenant.CountSent(len(p))
	}
	return c.Conn.Write(p)
}

// Dial opens a channel to the node at addr, which must have the given id
// unless that is empty.
func (e *Endpoint) Dial(ctx context.Context, channel Channel, addr, id string) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()
	socket, err := dialSocket(ctx, addr)
	if err != nil {
		return nil, err
	}
	// A client that names the node it wants has come to read. A node with both roles
	// would take its offer of frames for the start of a session.
	return e.greet(ctx, socket, addr, &wire.Greeting{Channel: uint32(channel), To: id, Frames: e.Frames && id == ""})
}

func dialSocket(ctx context.Context, addr string) (net.Conn, error) {
	var dialer net.Dialer
	raw, err := dialer.DialContext(ctx, "tcp", addr)
	if op := new(net.OpError); errors.As(err, &op) {
		err = op.Err // without the address, which would stand twice
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", addr, err)
	}
	return raw, nil
}

// greet takes over raw, and adds who e is to own.
func (e *Endpoint) greet(ctx context.Context, raw net.Conn, addr string, own *wire.Greeting) (*Conn, error) {
	stop := context.AfterFunc(ctx, func() { raw.Close() })
	conn, err := e.call(raw, addr, own)
	if !stop() {
		err = errors.New("no answer")
	}
	if err != nil {
		raw.Close()
		return nil, fmt.Errorf("%s: %w", addr, err)
	}
	e.keep(conn)
	return conn, nil
}

// keep puts conn under e's Trust until it is closed.
func (e *Endpoint) keep(conn *Conn) {
	if conn.secured != nil {
		conn.trust = e.Trust
		e.Trust.Add(conn.secured)
		if e.checkRevoked(conn.secured) != nil { // during the greetings
			conn.Close()
		}
	}
}

func (e *Endpoint) call(socket net.Conn, addr string, own *wire.Greeting) (*Conn, error) {
	raw, err := e.secure(withRawCalls(socket), addr)
	if err != nil {
		return nil, err
	}
	if err := e.checkRevoked(raw); err != nil {
		return nil, fmt.Errorf("that node is shut out: %w", err)
	}
	own.Cluster, own.Name, own.OnBehalfOf = e.Cluster(), e.Name, e.onBehalfOf()
	if err := writeGreeting(raw, own); err != nil {
		return nil, err
	}
	peer, err := readGreeting(raw)
	if err != nil {
		return nil, e.explainToTenant(err)
	}
	if own.OnBehalfOf != nil && peer.Level < wire.LevelTenants { // it would grant the node's own rights
		return nil, errNoTenants
	}
	if peer.Refusal != "" {
		return nil, &RefusedError{Reason: peer.Refusal, Revoked: peer.Revoked, Foreign: peer.Cluster != "" && e.Cluster() != "" && peer.Cluster != e.Cluster()}
	}
	secured, _ := raw.(*tls.Conn)
	return &Conn{Conn: e.expose(raw, Channel(own.Channel), peer), Peer: peer, socket: socket, secured: secured}, nil
}

// expose subjects a connection to the node's faults.
func (e *Endpoint) expose(raw net.Conn, channel Channel, peer *wire.Greeting) net.Conn {
	if channel == Control {
		return raw
	}
	return e.Faults.Wrap(raw, peer.GetName())
}

// isClient reports whether a caller counts against the ClientLimit. One that asks
// for the status does not.
func isClient(peer *wire.Greeting) bool {
	return peer.Name == "" && (Channel(peer.Channel) == RPC || Channel(peer.Channel) == Relay)
}

// answer is the other half of call. noRoom, if set, turns a client away.
func (e *Endpoint) answer(socket net.Conn, noRoom error, serves func(Channel) bool) (conn *Conn, _ error) {
	deadline := time.Now().Add(greetingTimeout)
	if err := socket.SetDeadline(deadline); err != nil {
		return nil, err
	}
	raw, role, err := e.admit(socket)
	if err != nil {
		return nil, err
	}
	secured, _ := raw.(*tls.Conn)
	limit := uint16(maxGreeting)
	if secured != nil && role == NodeRole {
		limit = maxNodeGreeting
	}
	peer, err := readGreetingUpTo(raw, limit)
	if err != nil && !errors.As(err, new(*RefusedError)) {
		return nil, err
	}
	revoked := e.checkRevoked(raw)
	err = cmp.Or(err, revoked)
	var tenant *tenants.Tenant
	if err == nil {
		tenant, err = e.admitTenant(secured, role, peer.OnBehalfOf)
	}
	if tenant != nil {
		role = TenantRole
		defer func() {
			if conn == nil {
				tenant.Leave()
			}
		}()
	}
	frames := err == nil && peer.Frames && isClient(peer) && role.Check(TenantRole) == nil && serves(Sessions)
	if err == nil {
		err = e.judge(peer, role, func(channel Channel) bool { return frames || channel != Sessions && serves(channel) })
	}
	if err == nil && isClient(peer) {
		err = noRoom
		limitUnsent(socket)
	} else if err == nil && peer.Name != "" {
		exempt(socket)
	}
	own := &wire.Greeting{Cluster: e.Cluster(), Name: e.Name, Frames: frames, Revoked: revoked != nil}
	if err != nil {
		own.Refusal = err.Error()
	} else if leader := e.leader.Load(); leader != nil {
		own.Leader = (*leader)()
	}
	if peer.GetName() != "" {
		own.Shares = e.Shares
	}
	raw = e.expose(raw, Channel(peer.GetChannel()), peer)
	if err := errors.Join(raw.SetDeadline(deadline), fault.Hear(raw)); err != nil {
		return nil, err
	}
	if err = errors.Join(err, writeGreeting(raw, own)); err != nil {
		return nil, err
	}
	if err := raw.SetDeadline(time.Time{}); err != nil {
		return nil, err
	}
	return &Conn{Conn: raw, Peer: peer, socket: socket, role: role, tenant: tenant, secured: secured}, nil
}

// judge says why a caller is turned away.
func (e *Endpoint) judge(peer *wire.Greeting, role Role, serves func(Channel) bool) error {
	channel, cluster := Channel(peer.Channel), e.Cluster()
	if peer.Name != "" || !isClient(peer) && channel != Control {
		if err := role.Check(NodeRole); err != nil {
			return err
		}
	}
	if cluster == "" && peer.Cluster != "" && peer.Name != "" {
		e.caller.Store(&peer.Name)
	}
	switch {
	case peer.Cluster != "" && cluster != "" && peer.Cluster != cluster:
		return fmt.Errorf("node %s belongs to another cluster", e.Name)
	case peer.To != "" && peer.To != e.ID:
		return fmt.Errorf("node %s has a different data folder than the cluster knows", e.Name)
	case !serves(channel):
		return fmt.Errorf("node %s is not a running coordinator", e.Name)
	}
	return nil
}
