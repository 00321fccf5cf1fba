package client

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// leaderStream is a stream on which a leader has welcomed this client.
type leaderStream struct {
	link.Batches[wire.Requests, wire.Replies]
	ctx     context.Context
	cancel  context.CancelFunc
	hello   *wire.Hello
	welcome *wire.Replies
}

// run keeps a stream to the leader until the DB is closed.
func (s *session) run() {
	defer s.shut()
	s.seeker.Replaced, s.seeker.Revoked = s.endWatches, s.shutOut
	for {
		var stream *leaderStream
		conn := s.seek(func(conn *link.Client) (d *wire.Directory, err error) {
			stream, err = s.greet(conn)
			return stream.welcome.GetDirectory(), err
		})
		if conn == nil {
			return
		}
		s.db.via.Store(&wire.Member{Name: conn.Peer().Name, Addr: conn.Addr()})
		s.restart(stream.welcome.Epoch, conn.Peer().Level, stream.hello.Snapshots)
		s.deliver(stream.welcome)
		s.reach.Do(func() { close(s.reached) })
		link.Exchange(stream.ctx, stream.cancel, stream, s.bell, s.next, func(batch *wire.Replies) {
			s.seeker.Learn(batch.Directory)
			s.deliver(batch)
		})
		conn.Close()
		s.edit(func() { s.connected = false })
	}
}

// idle reports whether the client has nothing that a new leader would have to hear of.
func (s *session) idle() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.queue)+len(s.commits)+len(s.pending)+len(s.open)+len(s.snapshots)+len(s.watches) == 0
}

// seek returns nil once the DB is closed. A client that has lost its leader and is idle
// takes its time, and more after each failure. Thousands that came at once would hold
// up the election, each other, and the clients that have work.
func (s *session) seek(try func(*link.Client) (*wire.Directory, error)) *link.Client {
	const leastPause, mostPause, patience = 4 * time.Second, time.Minute, 3 * time.Second
	if s.epoch == 0 { // which only this goroutine sets
		return s.seeker.Seek(s.db.ctx, try)
	}
	for pause := leastPause; s.db.ctx.Err() == nil; pause = min(2*pause, mostPause) {
		s.linger(pause/2 + rand.N(2*pause))
		ctx, giveUp := context.WithCancel(s.db.ctx)
		timer := time.AfterFunc(patience, func() {
			if s.idle() {
				giveUp()
			}
		})
		conn := s.seeker.Seek(ctx, try)
		timer.Stop()
		giveUp()
		if conn != nil {
			return conn
		}
	}
	return nil
}

// linger returns after pause, or as soon as the client has a call.
func (s *session) linger(pause time.Duration) {
	ctx, cancel := context.WithTimeout(s.db.ctx, pause)
	defer cancel()
	for s.idle() && s.bell.Wait(ctx) { //nolint:revive // the condition is the work
	}
}

func (s *session) greet(conn *link.Client) (*leaderStream, error) {
	s.mu.Lock()
	s.generation++
	hello := &wire.Hello{Client: s.db.id, Generation: s.generation, Snapshots: slices.Collect(maps.Keys(s.snapshots))}
	epoch := s.epoch
	s.mu.Unlock()

	stream := &leaderStream{hello: hello}
	stream.ctx, stream.cancel = conn.Watch(s.db.ctx)
	var err error
	if frames := conn.Frames(stream.ctx, s.idle); frames != nil {
		stream.Batches = frames
	} else {
		stream.Batches, err = rpc.NewCoordinatorClient(conn).Session(stream.ctx)
	}
	if err == nil {
		_ = stream.Send(&wire.Requests{Hello: hello}) // Recv has the cause
		stream.welcome, err = stream.Recv()
	}
	if err == nil {
		// Positions and tickets mean nothing to a new cluster on the same addresses.
		s.db.endpoint.Bind(conn.Peer().Cluster)
		switch {
		case conn.Peer().Cluster != s.db.endpoint.Cluster():
			stream.welcome, err = nil, errors.New("it is not in this cluster")
		case stream.welcome.Refusal != "":
			err = errors.New(stream.welcome.Refusal)
		case stream.welcome.Epoch == 0:
			s.reach.Do(func() { close(s.reached) })
			err = link.Redirected(stream.welcome.Directory)
		case stream.welcome.Epoch < epoch:
			err = errors.New("it is a deposed leader")
		}
	}
	if err != nil {
		stream.cancel()
	}
	return stream, err
}
