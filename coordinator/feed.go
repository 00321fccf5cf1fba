package coordinator

import (
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// feedRest is how long small commits gather after a message to a storage node.
// No read waits for it: the leader supplies their values, or else ends the rest.
const (
	feedRest  = 5 * time.Millisecond
	restBytes = 64 << 10 // a larger message is worth its cost
)

// Follow streams the committed writes of its slots to one storage node.
func (s service) Follow(stream wire.Coordinator_FollowServer) error {
	hello, err := stream.Recv()
	if err != nil {
		return err
	}
	if err := hello.Member.Check(); err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	l := s.leader.Load()
	if l == nil || l.epoch < hello.Epoch {
		return stream.Send(&wire.Feed{Directory: s.directory()})
	}
	if name := hello.Member.Name; named(serversOf(l.raft), name) != nil {
		return stream.Send(&wire.Feed{Refusal: "a coordinator is named " + name + "; choose another name"})
	}
	ctx, cancel := context.WithCancel(l.ctx)
	defer cancel()

	l.mu.Lock()
	f, err := l.replicas.connect(hello, l.state.view(), cancel)
	l.requestUpkeep()
	l.mu.Unlock()
	if err != nil {
		return stream.Send(&wire.Feed{Refusal: err.Error(), Removed: errors.Is(err, wire.ErrRemoved)})
	}
	go func() {
		defer cancel()
		l.listen(f, stream)
	}()

	bell := link.NewBell()
	defer l.state.watch(bell)()
	feeder := feeder{member: hello.Member, epoch: l.epoch, sent: hello.Applied, flushBytes: s.limits.backlogBytes / 4}
	out := link.NewSender(stream.Send, nil)
	defer out.Close()
	return out.Pump(ctx, bell, func() *wire.Feed {
		if feeder.mayRest {
			select {
			case <-time.After(feedRest):
			case <-f.hurry:
			}
		}
		feed := feeder.next(l.state.view())
		if feed.GetMap() != nil {
			feed.Directory = s.directory()
		}
		return feed
	})
}

// listen takes f's reports until its stream ends.
func (l *leader) listen(f *follower, stream wire.Coordinator_FollowServer) {
	for {
		p, err := stream.Recv()
		l.mu.Lock()
		if err != nil {
			f.end = nil
			l.mu.Unlock()
			return
		}
		if p.MapVersion != f.progress.MapVersion || wire.SlotsOf(p.Held) != wire.SlotsOf(f.progress.Held) {
			l.requestUpkeep()
		}
		f.report(p, time.Now())
		l.mu.Unlock()
	}
}

// feeder remembers what one storage node has been sent.
type feeder struct {
	member *wire.Member
	epoch  uint64
	// A node's own share of the backlog says little about the whole, so it is
	// told to flush each time it has been fed past this many bytes.
	flushBytes, unflushed int64

	sent    uint64
	horizon uint64
	shards  *wire.ShardMap
	pins    []uint64
	mayRest bool // after the message that next just returned
}

// next returns what the node lacks, up to a batch, or nil.
func (f *feeder) next(now replicated) *wire.Feed {
	f.mayRest = false
	node := now.shards.Node(f.member.Name)
	if now.epoch != f.epoch || node.GetMember().GetId() != f.member.Id {
		return nil // not enrolled yet
	}
	feed := &wire.Feed{Epoch: f.epoch, Through: now.position, Horizon: now.horizon}
	for _, p := range now.pins {
		feed.Pins = append(feed.Pins, p.Position)
	}
	if f.shards != now.shards {
		feed.Map = now.shards
	} else if f.sent == now.position && f.horizon == now.horizon && slices.Equal(f.pins, feed.Pins) {
		return nil
	}

	slots := node.Assigned()
	feed.Lost = slots.Without(now.backlog.reaches(f.sent)).Bytes()
	size := 0
	for c := range now.backlog.since(f.sent) {
		if part := partOf(c, &slots); part != nil {
			feed.Commits = append(feed.Commits, part)
			size += len(part.Writes) + commitOverhead
		}
		if size >= wire.BatchBytes {
			feed.Through = c.Seq
			break
		}
	}
	f.unflushed += now.backlog.bytesAfter(f.sent) - now.backlog.bytesAfter(feed.Through)
	if feed.Flush = f.unflushed > f.flushBytes; feed.Flush {
		f.unflushed = 0
	}
	f.mayRest = size > 0 && size < restBytes
	f.sent, f.horizon, f.shards, f.pins = feed.Through, now.horizon, now.shards, feed.Pins
	return feed
}

// partOf returns what a node with these slots needs of c, or nil. A small commit
// goes whole, which is cheaper than cutting it; the node skips the rest.
func partOf(c *wire.Commit, slots *wire.Slots) *wire.Commit {
	const smallBytes = 256
	if len(c.Writes) > smallBytes {
		return c.Only(slots)
	}
	for r := range wire.Records(c.Writes) {
		if slots.Has(wire.SlotOf(r.Key)) {
			return c
		}
	}
	return nil
}
