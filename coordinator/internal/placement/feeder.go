package placement

import (
	"slices"
	"sync/atomic"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// worthBytes is the size from which a message is worth its cost.
const worthBytes = 64 << 10

// Feeder remembers what one storage node has been sent.
type Feeder struct {
	member *wire.Member
	epoch  uint64
	// A node's own share of the backlog says little about the whole, so it is
	// told to flush each time it has been fed past a quarter of that.
	unflushed    int64
	backlogBytes *atomic.Int64
	probe        *atomic.Pointer[probe] // the latest for this stream

	sent    uint64
	horizon uint64
	shards  *wire.ShardMap
	pins    []uint64
	gather  bool // after the message that Next just returned
}

// NewFeeder returns the feeder for the stream that Connect has just accepted as f.
func (r *Tracker) NewFeeder(f *Follower, epoch uint64) *Feeder {
	return &Feeder{member: f.member, epoch: epoch, sent: f.progress.Applied, backlogBytes: &r.backlogBytes, probe: &f.proof.latest}
}

// ShouldGather reports whether the last message was so small that commits should
// gather before the next.
func (f *Feeder) ShouldGather() bool { return f.gather }

// Next returns what the node lacks, up to a batch, or nil.
func (f *Feeder) Next(now state.View) *wire.Feed {
	f.gather = false
	node := now.Shards.Node(f.member.Name)
	if now.Epoch != f.epoch || node.GetMember().GetId() != f.member.Id {
		return nil // not enrolled yet
	}
	feed := &wire.Feed{Epoch: f.epoch, Through: now.Position, Horizon: now.Horizon}
	for _, p := range now.Pins {
		feed.Pins = append(feed.Pins, p.Position)
	}
	f.probe.Load().addTo(feed)
	if f.shards != now.Shards {
		feed.Map, feed.MapPosition = now.Shards, now.Position
	} else if f.sent == now.Position && f.horizon == now.Horizon && slices.Equal(f.pins, feed.Pins) {
		return nil
	}

	slots := node.Assigned()
	feed.Lost = slots.Without(now.Backlog.Reaches(f.sent)).Bytes()
	size := 0
	for c := range now.Backlog.Since(f.sent) {
		if part := partOf(c, &slots); part != nil {
			feed.Commits = append(feed.Commits, part)
			size += len(part.Writes) + state.CommitOverhead
		}
		if size >= wire.BatchBytes {
			feed.Through = c.Seq
			break
		}
	}
	f.unflushed += now.Backlog.BytesAfter(f.sent) - now.Backlog.BytesAfter(feed.Through)
	feed.Flush = f.unflushed > f.backlogBytes.Load()/4
	if feed.Flush {
		f.unflushed = 0
	}
	f.gather = size > 0 && size < worthBytes
	f.sent, f.horizon, f.shards, f.pins = feed.Through, now.Horizon, now.Shards, feed.Pins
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
