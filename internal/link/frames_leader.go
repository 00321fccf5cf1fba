package link

import (
	"bufio"
	"context"
	"net"
	"sync"
	"sync/atomic"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
)

// FreeBytes is the message, each way, that a connection may hold without a lease.
const FreeBytes = 16 << 10

// Inbox is the room for the messages of a coordinator's clients. Each holds its part
// from before it is read until its receiver asks for the next.
type Inbox struct {
	*budget.Room
	Largest int // a longer message ends its session
	// Await returns when a message that has its room may be read.
	Await func(ctx context.Context, bytes int)
}

// LeaderFrames is the leader's end of a session.
type LeaderFrames struct {
	ctx   context.Context
	conn  *Conn
	in    *bufio.Reader
	inbox Inbox
	rest  rest

	reading, writing  atomic.Bool // it waits for the client
	inbound, outbound atomic.Pointer[budget.Lease]
	sending           sync.Mutex
}

// ServeFrames calls serve for each client that connects to l, a Port's listener for
// Sessions, until ctx ends. serve's context ends if the client goes silent.
func ServeFrames(ctx context.Context, l net.Listener, inbox Inbox, serve func(context.Context, *LeaderFrames)) {
	var wg sync.WaitGroup
	defer wg.Wait()
	defer context.AfterFunc(ctx, func() { l.Close() })()
	for accepted, err := l.Accept(); err == nil; accepted, err = l.Accept() {
		ctx, cancel := context.WithCancel(ctx)
		f := newLeaderFrames(ctx, accepted.(*Conn), inbox)
		wg.Go(func() {
			defer cancel()
			serve(ctx, f)
		})
		wg.Go(func() {
			f.awaitEnd()
			cancel()
			f.conn.Close()
			f.inbound.Swap(nil).Release() // a lease that comes later finds nothing to read
		})
	}
}

func newLeaderFrames(ctx context.Context, conn *Conn, inbox Inbox) *LeaderFrames {
	return &LeaderFrames{ctx: ctx, conn: conn, in: bufio.NewReaderSize(conn, frameBuffer), inbox: inbox}
}

// awaitEnd returns when the session ends, or the client has stopped sending or taking.
func (f *LeaderFrames) awaitEnd() {
	var in, out stillness
	for f.rest.pause(f.ctx, restingLook, framesIdle) {
		in.look(f.reading.Load(), f.conn.reads.Load())
		out.look(f.writing.Load(), f.conn.writes.Load())
		if in.lasts() || out.lasts() {
			return
		}
	}
}

// stillness notices a count that stands still for two looks in a row.
type stillness struct {
	seen  uint64
	looks int
}

// look notes the count, and whether it was expected to move.
func (s *stillness) look(expected bool, count uint64) {
	s.looks++
	if !expected || count != s.seen {
		s.seen, s.looks = count, 0
	}
}

func (s *stillness) lasts() bool { return s.looks >= 2 }

// Pause waits until the next heartbeat is due, and reports false if ctx ends first.
func (f *LeaderFrames) Pause(ctx context.Context) bool {
	return f.rest.pause(ctx, restingBeat(), wire.Heartbeat)
}

// Carry says that the next message with replies has its room in lease, which may be
// nil. The session ends if the client does not take it while others wait.
func (f *LeaderFrames) Carry(lease *budget.Lease) { f.outbound.Store(lease) }

// Send is safe for all goroutines.
func (f *LeaderFrames) Send(m *wire.Replies) error {
	f.sending.Lock()
	defer f.sending.Unlock()
	f.writing.Store(true)
	defer f.writing.Store(false)
	if len(m.Replies) == 0 {
		return writeFrame(f.conn, m, nil)
	}
	return writeFrame(f.conn, m, f.outbound.Swap(nil))
}

// Recv is for one goroutine. The message points into bytes of its own.
func (f *LeaderFrames) Recv() (*wire.Requests, error) {
	for {
		f.inbound.Swap(nil).Release()
		m := new(wire.Requests)
		body, err := f.read()
		if err == nil {
			err = decode(m, body)
		}
		if err != nil {
			f.inbound.Swap(nil).Release()
			return nil, err
		}
		if !m.Rest {
			return m, nil
		}
		f.rest.begin()
	}
}

func (f *LeaderFrames) read() ([]byte, error) {
	f.reading.Store(true)
	defer f.reading.Store(false)
	size, err := readLength(f.in, f.inbox.Largest)
	if err != nil {
		return nil, err
	}
	f.rest.end()
	if size <= FreeBytes {
		return readBody(f.in, size, nil)
	}
	if _, err := f.in.Peek(frameBuffer); err != nil { // a length alone gets no room
		return nil, errConnectionLost
	}
	f.reading.Store(false)
	lease, err := f.inbox.For(f.conn.tenant.Name()).Take(f.ctx, size)
	if err != nil {
		return nil, err
	}
	f.inbox.Await(f.ctx, size)
	f.inbound.Store(lease)
	f.reading.Store(true)
	lease.Guard(f.conn.drop)
	defer lease.Unguard()
	return readBody(f.in, size, lease)
}

// RemoteAddr returns the client's address.
func (f *LeaderFrames) RemoteAddr() net.Addr { return f.conn.RemoteAddr() }
