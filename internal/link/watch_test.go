package link

import (
	"context"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// trickle takes 16 KiB a second.
type trickle struct{ net.Conn }

func (c trickle) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p[:min(len(p), 1024)])
	time.Sleep(time.Duration(n) * time.Second / (16 << 10))
	return n, err
}

type largeStatus struct{ rpc.UnimplementedNodeServer }

func (largeStatus) Status(context.Context, *wire.StatusRequest) (*wire.NodeStatus, error) {
	return &wire.NodeStatus{Cluster: strings.Repeat("x", 512<<10)}, nil
}

// buffered lets writes pile up, as a socket does.
type buffered struct {
	net.Conn
	queue chan []byte
}

func (c buffered) Write(p []byte) (int, error) {
	c.queue <- append([]byte(nil), p...)
	return len(p), nil
}

func TestALargeMessageOnASlowLinkOutlastsTheServersPing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		out := buffered{far, make(chan []byte, 1024)}
		go func() {
			for p := range out.queue {
				_, _ = far.Write(p) // the call says if it fails
			}
		}()
		defer time.Sleep(time.Second) // for the last read
		defer close(out.queue)
		l := &channelListener{addr: far.LocalAddr(), conns: make(chan net.Conn, 1)}
		l.ctx, l.cancel = context.WithCancel(t.Context())
		l.conns <- &Conn{Conn: out, socket: far, role: NodeRole}
		server := NewServer()
		rpc.RegisterNodeServer(server, largeStatus{})
		go server.Serve(l) //nolint:errcheck // ends with Stop
		defer server.Stop()

		c, err := newClient(&Conn{Conn: trickle{near}, socket: near}, "")
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		ctx, cancel := c.Watch(t.Context())
		defer cancel()
		if _, err := rpc.NewNodeClient(c).Status(ctx, new(wire.StatusRequest)); err != nil {
			t.Error(err)
		}
	})
}
