package consensus

import (
	"context"
	"net"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
)

const (
	// minLinkBytes is the rate a second below which a link counts as dead.
	minLinkBytes = 16 << 10
	// maxUnacknowledged is how long a peer's host may take no byte at all.
	maxUnacknowledged = 15 * time.Second
	writeBytes        = 256 << 10
)

// streamLayer gives Raft its channel of the node's port. Its connections close
// when ctx ends, so that no call outlasts a shutdown.
type streamLayer struct {
	net.Listener
	channel   link.Channel
	ctx       context.Context
	addresses *addresses
	addr      string
}

// at puts the id into the address, which is all that Dial is told.
func at(id raft.ServerID, addr raft.ServerAddress) raft.ServerAddress {
	return raft.ServerAddress(id) + "@" + addr
}

func (s *streamLayer) Dial(target raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	id, addr, _ := strings.Cut(string(target), "@")
	conn, err := s.addresses.dial(s.ctx, s.channel, raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(addr)})
	if err != nil {
		return nil, err
	}
	conn.RequireProgress(maxUnacknowledged)
	return &pacedConn{Conn: s.bind(conn)}, nil
}

func (s *streamLayer) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return s.bind(conn), nil
}

func (s *streamLayer) Addr() net.Addr { return advertised(s.addr) }

func (s *streamLayer) bind(conn net.Conn) net.Conn {
	return boundConn{conn, context.AfterFunc(s.ctx, func() { conn.Close() })}
}

type boundConn struct {
	net.Conn
	unbind func() bool
}

func (c boundConn) Close() error {
	c.unbind()
	return c.Conn.Close()
}

// pacedConn moves the deadline of a call back with each byte that it sends. With
// a fixed one, a large append on a slow link would be sent again for ever. Bytes
// that were written may sit in buffers, so each earns its time on the slowest link.
type pacedConn struct {
	net.Conn
	deadline time.Time
}

// SetDeadline is how Raft begins a call.
func (c *pacedConn) SetDeadline(time.Time) error {
	c.deadline = time.Now().Add(rpcTimeout)
	return nil // Write sets it
}

func (c *pacedConn) Write(p []byte) (written int, err error) {
	for n := 0; written < len(p) && err == nil; written += n {
		part := p[written:min(len(p), written+writeBytes)]
		c.deadline = c.deadline.Add(time.Duration(len(part)) * time.Second / minLinkBytes)
		if err = c.Conn.SetDeadline(c.deadline); err != nil {
			break
		}
		n, err = c.Conn.Write(part)
	}
	return written, err
}

type advertised string

func (advertised) Network() string  { return "tcp" }
func (a advertised) String() string { return string(a) }
