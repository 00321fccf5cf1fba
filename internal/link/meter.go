package link

import (
	"context"
	"net"
	"sync"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

const (
	// aheadBytes is how far gRPC may read ahead of a session without a lease.
	aheadBytes = 4 * FreeBytes
	// unknownBytes is the room for a message whose length gRPC does not tell: a whole
	// transaction, in gRPC's buffers and in its copy.
	unknownBytes = 2 * wire.MaxTxnBytes
	// chatterBytes of each read are not counted, or pings would add up.
	chatterBytes = 32
)

// LeaderStream is the leader's end of a session over gRPC, with a client of release 0.1.
// gRPC reads whatever arrives, so the stream holds it back at the connection.
type LeaderStream struct {
	rpc.Coordinator_SessionServer
	conn  *Conn
	inbox Inbox
	woken wake.Bell

	mu       sync.Mutex
	ahead    int  // bytes that were read, and are in no message that Recv has returned
	handling bool // Recv has returned, and has not been called again
	lease    *budget.Lease
	giveUp   context.CancelFunc // ends a wait for room
}

// NewLeaderStream takes a stream of a server from NewServer.
func NewLeaderStream(stream rpc.Coordinator_SessionServer, inbox Inbox) *LeaderStream {
	s := &LeaderStream{Coordinator_SessionServer: stream, conn: connOf(stream.Context()), inbox: inbox, woken: wake.NewBell(), giveUp: func() {}}
	s.conn.meter.Store(s)
	context.AfterFunc(stream.Context(), func() {
		s.conn.meter.CompareAndSwap(s, nil)
		s.resume()
	})
	return s
}

// Pause is as in LeaderFrames, but such a client never rests.
func (*LeaderStream) Pause(ctx context.Context) bool { return wake.Sleep(ctx, wire.Heartbeat) }

// Carry has nothing to do, since such a client has no watches.
func (*LeaderStream) Carry(*budget.Lease) {}

// Recv is for one goroutine.
func (s *LeaderStream) Recv() (*wire.Requests, error) {
	s.resume()
	m, err := s.Coordinator_SessionServer.Recv()
	size := m.SizeVT()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ahead, s.handling = max(s.ahead-size-size/256-chatterBytes, 0), true // with gRPC's framing
	s.lease.Unguard()
	s.giveUp()
	return m, err
}

func (s *LeaderStream) resume() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lease.Release()
	s.lease, s.handling = nil, false
	s.woken.Ring()
}

// mayRead lets gRPC read a little ahead, and the rest of a message that has its room.
func (s *LeaderStream) mayRead() bool {
	hasRoom := s.lease != nil && !s.handling
	return hasRoom || s.ahead <= aheadBytes
}

// awaitRoom returns when the connection may be read.
func (s *LeaderStream) awaitRoom() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for ctx := s.Context(); ctx.Err() == nil && !s.mayRead(); {
		if s.handling {
			s.mu.Unlock()
			s.woken.Wait(ctx)
			s.mu.Lock()
			continue
		}
		waiting, giveUp := context.WithCancel(ctx)
		s.giveUp = giveUp
		s.mu.Unlock()
		lease, _ := s.inbox.For(s.conn.tenant.Name()).Take(waiting, unknownBytes) // nil if it gave up
		s.inbox.Await(waiting, wire.MaxTxnBytes)
		s.mu.Lock()
		if waiting.Err() == nil {
			s.lease = lease
			lease.Guard(s.conn.drop)
		} else {
			lease.Release()
		}
		giveUp()
	}
}

func (s *LeaderStream) count(bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if bytes > chatterBytes {
		s.ahead += bytes - chatterBytes
		s.lease.Moved()
	}
}

// RemoteAddr returns the client's address.
func (s *LeaderStream) RemoteAddr() net.Addr { return s.conn.RemoteAddr() }
