package link

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// frameBuffer fits the usual message, and 16,384 clients in 64 MiB.
	frameBuffer = 4 << 10
	// A client that has sent nothing for two of these counts as gone.
	framesIdle = 5 * time.Second
)

// Frames carries messages over a connection without gRPC, each after its length
// in four bytes. That spares every message two hand-overs between goroutines. An
// empty frame is only a sign of life.
type Frames[Out, In any, O messageOf[Out], I messageOf[In]] struct {
	conn    *Conn
	in      *bufio.Reader
	reading atomic.Bool

	sending sync.Mutex
	out     []byte
}

type messageOf[M any] interface {
	*M
	message
	SizeVT() int
	MarshalToSizedBufferVT([]byte) (int, error)
}

// ClientFrames is a client's end of a session.
type ClientFrames = Frames[wire.Requests, wire.Replies, *wire.Requests, *wire.Replies]

// LeaderFrames is the leader's end of a session.
type LeaderFrames = Frames[wire.Replies, wire.Requests, *wire.Replies, *wire.Requests]

// Frames returns nil unless the node has agreed to them. The connection closes when ctx ends.
func (c *Client) Frames(ctx context.Context) *ClientFrames {
	if !c.Peer().Frames {
		return nil
	}
	f := &ClientFrames{conn: c.conn, in: bufio.NewReaderSize(c.conn, frameBuffer)}
	context.AfterFunc(ctx, func() { c.conn.Close() })
	go func() {
		for Sleep(ctx, framesIdle/2) && f.Send(new(wire.Requests)) == nil { //nolint:revive // the condition is the work
		}
	}()
	return f
}

// ServeFrames calls serve for each client that connects to l, a Port's listener for
// Sessions, until ctx ends. serve's context ends if the client goes silent.
func ServeFrames(ctx context.Context, l net.Listener, serve func(context.Context, *LeaderFrames)) {
	var wg sync.WaitGroup
	defer wg.Wait()
	defer context.AfterFunc(ctx, func() { l.Close() })()
	for accepted, err := l.Accept(); err == nil; accepted, err = l.Accept() {
		conn := accepted.(*Conn)
		f := &LeaderFrames{conn: conn, in: bufio.NewReaderSize(conn, frameBuffer)}
		ctx, cancel := context.WithCancel(ctx)
		wg.Go(func() {
			defer cancel()
			serve(ctx, f)
		})
		wg.Go(func() {
			defer conn.Close()
			defer cancel()
			f.watch(ctx)
		})
	}
}

// watch returns when ctx ends, or the peer has been silent.
func (f *Frames[Out, In, O, I]) watch(ctx context.Context) {
	var seen uint64
	for missed := 0; missed < 2 && Sleep(ctx, framesIdle); missed++ {
		if reads := f.conn.reads.Load(); reads != seen || !f.reading.Load() {
			seen, missed = reads, -1
		}
	}
}

// Send is safe for all goroutines.
func (f *Frames[Out, In, O, I]) Send(m *Out) error {
	f.sending.Lock()
	defer f.sending.Unlock()
	size := O(m).SizeVT()
	frame := slices.Grow(f.out[:0], 4+size)[:4+size]
	if cap(frame) <= 16*frameBuffer {
		f.out = frame
	}
	binary.BigEndian.PutUint32(frame, uint32(size))
	if _, err := O(m).MarshalToSizedBufferVT(frame[4:]); err != nil {
		return err
	}
	_, err := f.conn.Write(frame)
	return err
}

// Recv is for one goroutine. The message points into bytes of its own.
func (f *Frames[Out, In, O, I]) Recv() (*In, error) {
	f.reading.Store(true)
	body, err := readFrame(f.in)
	for err == nil && len(body) == 0 {
		body, err = readFrame(f.in)
	}
	f.reading.Store(false)
	m := I(new(In))
	if err == nil {
		err = wire.CheckElements(m, body)
	}
	if err == nil {
		err = m.UnmarshalVTUnsafe(body)
	}
	if err != nil {
		return nil, err
	}
	return m, nil
}

var errConnectionLost = errors.New("connection lost")

// readFrame takes memory as bytes arrive, not as they are announced.
func readFrame(in *bufio.Reader) ([]byte, error) {
	head, err := in.Peek(4)
	if err != nil {
		return nil, errConnectionLost
	}
	size := int(binary.BigEndian.Uint32(head))
	if size > wire.MaxMessageBytes {
		return nil, fmt.Errorf("a message of %d bytes, and the limit is %d", size, wire.MaxMessageBytes)
	}
	_, _ = in.Discard(4) // cannot fail after the Peek
	var body []byte
	for have := 0; have < size; have = len(body) {
		more := min(size-have, max(3*have, 16*frameBuffer))
		body = slices.Grow(body, more)[:have+more]
		if _, err := io.ReadFull(in, body[have:]); err != nil {
			return nil, errConnectionLost
		}
	}
	return body, nil
}
