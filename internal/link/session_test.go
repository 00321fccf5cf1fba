package link

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// pipes is a listener for Sessions whose connections are in memory.
type pipes struct{ *channelListener }

func servePipes(t *testing.T, inbox Inbox, serve func(context.Context, *LeaderFrames)) pipes {
	l := &channelListener{conns: make(chan net.Conn)}
	l.ctx, l.cancel = context.WithCancel(t.Context())
	go ServeFrames(t.Context(), l, inbox, serve)
	return pipes{l}
}

func (p pipes) dial() *Conn {
	near, far := net.Pipe()
	p.conns <- &Conn{Conn: far, socket: far, role: ClientRole}
	return &Conn{Conn: near, socket: near, Peer: &wire.Greeting{Frames: true, Level: wire.LevelRest}}
}

func commitOf(bytes int) *wire.Requests {
	return &wire.Requests{Requests: []*wire.Request{{Writes: make([]byte, bytes)}}}
}

func TestAnIdleSessionRestsUntilItsNextMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var idle, dead atomic.Bool
		conn := servePipes(t, newInbox(), func(_ context.Context, f *LeaderFrames) {
			beats := NewPacedSender(func(m *wire.Replies) error {
				if dead.Load() {
					return nil
				}
				return f.Send(m)
			}, nil, f.Pause)
			defer beats.Close()
			for _, err := f.Recv(); err == nil; _, err = f.Recv() { //nolint:revive // the condition is the work
			}
		}).dial()
		c := &Client{conn: conn}
		ctx, cancel := c.Watch(t.Context())
		defer cancel()
		frames := c.Frames(ctx, idle.Load)
		go frames.Recv() //nolint:errcheck // there are only heartbeats
		traffic := func() uint64 {
			time.Sleep(2 * restAfter)
			before := conn.reads.Load() + conn.writes.Load()
			time.Sleep(time.Minute)
			return conn.reads.Load() + conn.writes.Load() - before
		}
		wake := func() {
			idle.Store(false)
			if err := frames.Send(commitOf(1)); err != nil || ctx.Err() != nil {
				t.Fatal(err, context.Cause(ctx))
			}
		}

		for range 2 {
			wake()
			if n := traffic(); n < 300 {
				t.Errorf("a session with work has %d frames a minute", n)
			}
			idle.Store(true)
			if n := traffic(); n > 10 {
				t.Errorf("an idle session has %d frames a minute", n)
			}
		}
		dead.Store(true)
		wake()
		began := time.Now()
		<-ctx.Done()
		if took := time.Since(began); took > giveUpAfter*wire.Heartbeat || !errors.Is(context.Cause(ctx), ErrSilent) {
			t.Errorf("it left a silent leader after %v: %v", took, context.Cause(ctx))
		}
	})
}

func TestLargeMessagesWaitForRoomAndStalledOnesGiveWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const large = 2 << 20
		inbox, handled := newInbox(), make(chan int)
		l := servePipes(t, inbox, func(_ context.Context, f *LeaderFrames) {
			for m, err := f.Recv(); err == nil; m, err = f.Recv() {
				handled <- len(m.Requests[0].Writes)
			}
		})
		send := func(bytes int) {
			go writeFrame(l.dial(), commitOf(bytes), nil) //nolint:errcheck // handled tells
			synctest.Wait()
		}
		head := binary.BigEndian.AppendUint32(nil, large)
		for _, part := range [][]byte{head, append(head, make([]byte, 2*frameBuffer)...)} {
			if _, err := l.dial().Write(part); err != nil {
				t.Fatal(err)
			}
		}
		began := time.Now()
		for range 5 {
			send(large)
		}
		for _, small := range []int{100, 100 << 10} {
			send(small)
			if got := <-handled; got != small || time.Since(began) > 0 {
				t.Fatalf("got %d bytes after %v", got, time.Since(began))
			}
		}
		for left := 4; left >= 0; left-- {
			time.Sleep(time.Second)
			if used, waiting := inbox.Use(); used > large+100 || waiting != left {
				t.Fatalf("%d bytes are held, and %d messages wait", used, waiting)
			}
			<-handled
		}
		synctest.Wait()
		if used, _ := inbox.Use(); used > 0 {
			t.Errorf("%d bytes are still held", used)
		}
	})
}

func TestAClientThatTakesNothingLosesItsSessionAndItsRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		inbox, ended := newInbox(), make(chan error)
		conn := servePipes(t, inbox, func(_ context.Context, f *LeaderFrames) {
			_, err := f.Recv()
			ended <- errors.Join(err, f.Send(&wire.Replies{Durable: 1}))
		}).dial()
		if err := writeFrame(conn, commitOf(1<<20), nil); err != nil {
			t.Fatal(err)
		}
		err := <-ended
		synctest.Wait()
		if used, _ := inbox.Use(); err == nil || used > 0 {
			t.Errorf("%d bytes are held after %v", used, err)
		}
	})
}

type grpcLeader struct {
	rpc.UnimplementedCoordinatorServer
	inbox   Inbox
	handled chan int
}

func (l grpcLeader) Session(stream rpc.Coordinator_SessionServer) error {
	s := NewLeaderStream(stream, l.inbox)
	if err := s.Send(new(wire.Replies)); err != nil {
		return err
	}
	for m, err := s.Recv(); err == nil; m, err = s.Recv() {
		l.handled <- len(m.Requests[0].Writes)
	}
	return nil
}

func TestSessionsOverGRPCWaitForRoomToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const clients, each, large = 4, 3, 2 << 20
		leader, server := grpcLeader{inbox: newInbox(), handled: make(chan int)}, NewServer()
		rpc.RegisterCoordinatorServer(server, leader)
		l := &channelListener{conns: make(chan net.Conn), addr: new(net.TCPAddr)}
		l.ctx, l.cancel = context.WithCancel(t.Context())
		go server.Serve(l) //nolint:errcheck // ends with Stop
		defer server.Stop()
		for range clients {
			conn := pipes{l}.dial()
			conn.Peer = nil
			c, err := newClient(conn, "")
			if err != nil {
				t.Fatal(err)
			}
			defer c.Close()
			go func() {
				stream, err := rpc.NewCoordinatorClient(c).Session(t.Context())
				if err == nil {
					_, err = stream.Recv() // the welcome
				}
				for i := 0; err == nil && i < each; i++ {
					err = stream.Send(commitOf(large))
				}
			}()
		}
		synctest.Wait()
		if _, waiting := leader.inbox.Use(); waiting != clients-1 {
			t.Errorf("%d clients wait", waiting)
		}
		for range clients * each {
			if got := <-leader.handled; got != large {
				t.Fatalf("got %d bytes", got)
			}
		}
		synctest.Wait()
		if used, _ := leader.inbox.Use(); used > 0 {
			t.Errorf("%d bytes are still held", used)
		}
	})
}
