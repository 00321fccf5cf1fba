package link

import (
	"bufio"
	"context"
	"sync"

	"github.com/sgtdb/sgt/internal/wire"
)

// ClientFrames is a client's end of a session.
type ClientFrames struct {
	conn *Conn
	in   *bufio.Reader
	rest *rest

	sending sync.Mutex
	sent    bool // since keepAlive last looked
}

// Frames returns nil unless the node has agreed to them. The connection closes when
// ctx ends. idle reports whether the client would lose nothing by missing a change of leader.
func (c *Client) Frames(ctx context.Context, idle func() bool) *ClientFrames {
	if !c.Peer().Frames {
		return nil
	}
	f := &ClientFrames{conn: c.conn, in: bufio.NewReaderSize(c.conn, frameBuffer), rest: &c.rest}
	context.AfterFunc(ctx, c.conn.drop)
	go func() {
		for f.rest.pause(ctx, restingBeat(), restAfter) {
			if f.keepAlive(idle) != nil {
				return
			}
		}
	}()
	return f
}

// keepAlive asks idle under the lock, so that any later request follows the rest and ends it.
func (f *ClientFrames) keepAlive(idle func() bool) error {
	f.sending.Lock()
	defer f.sending.Unlock()
	if f.sent {
		f.sent = false
		return nil
	}
	sign := &wire.Requests{Rest: f.conn.Peer.Level >= wire.LevelRest && !f.rest.lasts() && idle()}
	if sign.Rest {
		f.rest.begin()
	}
	return writeFrame(f.conn, sign, nil)
}

// Send is safe for all goroutines.
func (f *ClientFrames) Send(m *wire.Requests) error {
	f.sending.Lock()
	defer f.sending.Unlock()
	f.sent = m.Hello == nil
	f.rest.end()
	return writeFrame(f.conn, m, nil)
}

// Recv is for one goroutine. The message points into bytes of its own.
func (f *ClientFrames) Recv() (*wire.Replies, error) {
	size, err := readLength(f.in, wire.MaxMessageBytes)
	if err != nil {
		return nil, err
	}
	body, err := readBody(f.in, size, nil)
	if err != nil {
		return nil, err
	}
	m := new(wire.Replies)
	if err := decode(m, body); err != nil {
		return nil, err
	}
	return m, nil
}
