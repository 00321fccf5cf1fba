package link

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
)

func newInbox() Inbox {
	return Inbox{budget.NewRoom(1 << 20), wire.MaxMessageBytes, func(context.Context, int) {}}
}

func never() bool { return false }

func FuzzReadFrame(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x02hi\x00\x00\x00\x00"))
	f.Add([]byte("\x0f\xff\xff\xff short"))
	f.Add([]byte("\xff\xff\xff\xff"))
	f.Add(append([]byte("\x00\x05\x00\x00"), bytes.Repeat([]byte("large"), 1<<16)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		const limit = 1 << 20
		var body []byte
		in := bufio.NewReaderSize(bytes.NewReader(data), frameBuffer)
		size, err := readLength(in, limit)
		if err == nil {
			body, err = readBody(in, size, nil)
		}
		for bytes.HasPrefix(data, make([]byte, 4)) {
			data = data[4:]
		}
		whole := len(data) >= 4 && int(binary.BigEndian.Uint32(data)) <= min(len(data)-4, limit)
		if whole != (err == nil) || whole && !bytes.Equal(body, data[4:4+binary.BigEndian.Uint32(data)]) {
			t.Errorf("%.40q gave %.40q, %v", data, body, err)
		}
	})
}

func TestFramesAreUsedOnlyIfBothSidesKnowThem(t *testing.T) {
	for _, c := range []struct{ offered, served bool }{{true, true}, {true, false}, {false, true}} {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		port, _ := (&Endpoint{Name: "c1"}).Serve(l)
		defer port.Close()
		if c.served {
			go ServeFrames(t.Context(), port.Listen(Sessions), newInbox(), func(_ context.Context, f *LeaderFrames) {
				if batch, err := f.Recv(); err == nil {
					_ = f.Send(&wire.Replies{Durable: batch.Settled}) // the client's Recv tells
				}
			})
		}
		client, err := (&Endpoint{Frames: c.offered}).Connect(t.Context(), l.Addr().String(), "")
		if err != nil {
			t.Fatal(err)
		}
		defer client.Close()
		frames := client.Frames(t.Context(), never)
		if (frames != nil) != (c.offered && c.served) {
			t.Fatalf("%+v: frames are %v", c, frames)
		}
		if frames != nil {
			sent := errors.Join(frames.Send(new(wire.Requests)), frames.Send(&wire.Requests{Settled: 7}))
			if reply, err := frames.Recv(); sent != nil || err != nil || reply.Durable != 7 {
				t.Errorf("got %v, %v, %v", reply, sent, err)
			}
		}
	}
}

func TestAClientOfFramesThatFallsSilentIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		conn := &Conn{Conn: near, socket: near}
		defer conn.Close()
		f := newLeaderFrames(t.Context(), conn, newInbox())
		go f.Recv() //nolint:errcheck // ends with Close
		began := time.Now()
		go func() {
			for range 10 {
				time.Sleep(framesIdle / 2)
				_, _ = far.Write(make([]byte, 4)) // the time tells
			}
		}()
		f.awaitEnd()
		if took := time.Since(began); took < 6*framesIdle || took > 8*framesIdle {
			t.Errorf("it was dropped after %v", took)
		}
	})
}

func TestASendOfFramesMayWaitForLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		c, err := newClient(&Conn{Conn: near, socket: near, Peer: &wire.Greeting{Frames: true}}, "")
		if err != nil {
			t.Fatal(err)
		}
		defer c.Busy()()
		ctx, cancel := c.Watch(t.Context())
		defer cancel()
		c.Frames(ctx, never) // its first sign of life waits for the Read
		time.Sleep(time.Minute)
		if _, err := far.Read(make([]byte, 4)); err != nil || ctx.Err() != nil {
			t.Errorf("%v, %v", err, context.Cause(ctx))
		}
	})
}
