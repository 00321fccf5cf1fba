package coordinator

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/coordinator/internal/placement"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// gatherTime is how long small commits gather after a message to a storage node.
// No read waits for it: the leader supplies their values, or else ends the rest.
const gatherTime = 5 * time.Millisecond

// Follow streams the committed writes of its slots to one storage node.
func (s service) Follow(stream rpc.Coordinator_FollowServer) error {
	hello, err := stream.Recv()
	if err != nil {
		return err
	}
	if err := hello.Member.Check(); err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	l := s.leader.Load()
	if l == nil || l.epoch < hello.Epoch {
		return stream.Send(&wire.Feed{Directory: s.consensus.Directory()})
	}
	if refusal, err := l.lead.RefuseStorage(stream.Context(), hello.Member); err != nil {
		return err
	} else if refusal != "" {
		return stream.Send(&wire.Feed{Refusal: refusal})
	}
	alone := l.lead.IsAlone(hello.Member)
	ctx, cancel := context.WithCancel(l.ctx)
	defer cancel()

	bell, hurry := wake.NewBell(), wake.NewBell()
	l.mu.Lock()
	f, err := l.placement.Connect(hello, l.state.View(), func() { hurry.Ring(); bell.Ring() }, cancel)
	if alone {
		l.placement.StandAlone()
	}
	var feeder *placement.Feeder
	if err == nil {
		feeder = l.placement.NewFeeder(f, l.epoch)
	}
	l.requestUpkeep()
	l.mu.Unlock()
	if err != nil {
		return stream.Send(&wire.Feed{Refusal: err.Error(), Removed: errors.Is(err, wire.ErrRemoved)})
	}
	go func() {
		defer cancel()
		l.listen(f, stream)
	}()

	defer l.state.Watch(bell.Ring)()
	out := link.NewSender(stream.Send, nil)
	defer out.Close()
	return out.Pump(ctx, bell, func() *wire.Feed {
		if feeder.ShouldGather() {
			select {
			case <-time.After(gatherTime):
			case <-hurry:
			}
		}
		feed := feeder.Next(l.state.View())
		if feed.GetMap() != nil {
			feed.Directory = s.consensus.Directory()
		}
		return feed
	})
}

// listen takes f's reports until its stream ends.
func (l *leader) listen(f *placement.Follower, stream rpc.Coordinator_FollowServer) {
	for {
		p, err := stream.Recv()
		l.mu.Lock()
		if err != nil {
			f.Disconnect()
			l.mu.Unlock()
			return
		}
		if f.Report(p, time.Now()) {
			l.requestUpkeep()
		}
		l.mu.Unlock()
	}
}
