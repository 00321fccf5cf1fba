package link

import (
	"context"
	"errors"
	"net"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/internal/wire"
)

// Client is gRPC over exactly one connection. It never reconnects: callers
// know better than gRPC's backoff where to go next, and when.
type Client struct {
	*grpc.ClientConn // nil with Frames
	conn             *Conn
	busy             atomic.Bool
	rest             rest
	addr             string
	seeker           *Seeker // that found it, if one did
}

// Connect dials the RPC channel; see Dial.
func (e *Endpoint) Connect(ctx context.Context, addr, id string) (*Client, error) {
	return e.connect(ctx, RPC, addr, id)
}

func (e *Endpoint) connect(ctx context.Context, channel Channel, addr, id string) (*Client, error) {
	conn, err := e.Dial(ctx, channel, addr, id)
	if err != nil {
		return nil, err
	}
	return newClient(conn, addr)
}

func newClient(conn *Conn, addr string) (*Client, error) {
	if conn.Peer.GetFrames() {
		return &Client{conn: conn, addr: addr}, nil
	}
	var used atomic.Bool
	cc, err := grpc.NewClient("passthrough:///sgt", append(messageOptions(),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				return nil, errors.New("connection lost")
			}
			return conn, nil
		}),
		grpc.WithTransportCredentials(insecure.NewCredentials()), // the Conn is already what it should be
		grpc.WithDisableRetry(),
		grpc.WithIdleTimeout(0),
	)...)
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &Client{ClientConn: cc, conn: conn, addr: addr}, nil
}

// Peer returns the other side's greeting.
func (c *Client) Peer() *wire.Greeting { return c.conn.Peer }

// Addr returns the address that was dialed.
func (c *Client) Addr() string { return c.addr }

// Close ends all of c's streams.
func (c *Client) Close() {
	c.conn.Close() // first, so that gRPC does not wait to say goodbye to a silent peer
	if c.ClientConn != nil {
		c.ClientConn.Close()
	}
}

// Plain strips gRPC's wrapping from err, for a message that people read.
func Plain(err error) error {
	switch s, ok := status.FromError(err); {
	case err == nil || !ok:
		return err
	case s.Code() == codes.Unimplemented:
		return errors.New("it is another kind of node, or an older sgt")
	case s.Code() == codes.Unavailable:
		return errors.New("connection lost")
	default:
		return errors.New(s.Message())
	}
}
