package coordinator

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	maxStorageNodes = wire.SlotCount
	// A node whose flushed position has stood still for stallPatience no longer
	// holds up commits.
	stallPatience = 5 * time.Second
)

// follower is what the leader has heard from a storage node.
type follower struct {
	member   *wire.Member
	progress *wire.Progress // nil until it reports
	flushed  uint64
	moved    time.Time // when flushed last grew, or had no need to
	end      func()    // ends its stream; nil while it has none
	hurry    link.Bell // ends the rest of its feed
}

// replicas keeps the shard map and the backlog in step with the storage nodes.
// Like the sequencer it has no I/O.
//
// The invariant: a node is ready for a slot only if its disk has the whole slot
// as of a position from which the backlog has every later write to that slot.
type replicas struct {
	count        int // for the first map
	backlogBytes int64
	followers    map[string]*follower
	orders       map[string]wire.Action // for the next upkeep
	needed       uint64                 // the latest position that a client was sent to storage for
}

func newReplicas(from replicated, lim limits) *replicas {
	r := &replicas{count: lim.replicas, backlogBytes: lim.backlogBytes, followers: map[string]*follower{}, orders: map[string]wire.Action{}}
	for _, n := range from.shards.Nodes {
		f := &follower{member: n.Member}
		for slot := range wire.SlotsOf(n.Ready).All() {
			f.flushed = max(f.flushed, from.backlog.bases[slot]) // by the invariant
		}
		r.followers[n.Member.Name] = f
	}
	return r
}

// connect accepts a storage node's stream, or says why the node must stop.
func (r *replicas) connect(hello *wire.Progress, now replicated, end func()) (*follower, error) {
	m := hello.Member
	old := r.followers[m.Name]
	switch known := old != nil && old.member.Id == m.Id; {
	case hello.Applied > now.position:
		return nil, fmt.Errorf("its data is at position %d, ahead of the coordinators' %d; they have lost commits, so keep this folder safe and see docs/operations.md",
			hello.Applied, now.position)
	case !known && hello.Epoch != 0:
		return nil, wire.ErrRemoved
	case !known && old != nil && old.end != nil && old.member.Addr != m.Addr:
		return nil, fmt.Errorf("a storage node named %s is already running at %s; choose another name", m.Name, old.member.Addr)
	case old == nil && len(r.followers) >= maxStorageNodes:
		return nil, fmt.Errorf("the cluster has %d storage nodes, which is the limit", maxStorageNodes)
	}
	whole := now.backlog.reaches(hello.Applied)
	if hello.Applied > 0 {
		whole = whole.And(wire.SlotsOf(hello.Held))
	}
	if lost := r.soleCopies(now.shards, m.Name).Without(whole); !lost.Empty() {
		return nil, fmt.Errorf("%s had the last copy of %d slots, and this data folder does not have them; start it with its own folder, or restore a backup into a new cluster",
			m.Name, lost.Len())
	}
	if old != nil && old.end != nil {
		old.end()
	}
	f := &follower{member: m, progress: hello, flushed: hello.Flushed, end: end, hurry: link.NewBell()}
	r.followers[m.Name] = f
	return f, nil
}

// need has every node fed at once, if a client will ask for a new position.
func (r *replicas) need(position uint64) {
	if position > r.needed {
		r.needed = position
		for _, f := range r.followers {
			f.hurry.Ring()
		}
	}
}

// soleCopies returns the slots for which no node but name is ready. It does
// not count a copy that its node has just said it lacks.
func (r *replicas) soleCopies(m *wire.ShardMap, name string) wire.Slots {
	sole := wire.SlotsOf(m.Node(name).GetReady())
	for _, n := range m.Nodes {
		if n.Member.Name != name {
			sole = sole.Without(r.followers[n.Member.Name].confirms(n))
		}
	}
	return sole
}

// confirms returns those of n's ready slots that f has not denied having.
func (f *follower) confirms(n *wire.StorageNode) wire.Slots {
	switch {
	case f == nil || f.member.Id != n.Member.Id:
		return wire.Slots{}
	case f.progress == nil:
		return wire.SlotsOf(n.Ready)
	}
	return wire.SlotsOf(n.Ready).And(wire.SlotsOf(f.progress.Held))
}

func (f *follower) report(p *wire.Progress, now time.Time) {
	if p.Flushed > f.flushed {
		f.moved = now
	}
	f.progress, f.flushed = p, p.Flushed
}

// lags reports whether the backlog has stopped waiting for f.
func (r *replicas) lags(f *follower, b *backlog) bool {
	return f.flushed < b.through || b.bytesAfter(f.flushed) > r.backlogBytes
}

// stalled reports whether commits should wait for a node that works but is
// slower than they are. Dropping it would only add a copy to its load.
func (r *replicas) stalled(b *backlog, now time.Time) (stalled bool) {
	for _, f := range r.followers {
		if f.end == nil || f.moved.IsZero() || b.bytesAfter(f.flushed) <= r.backlogBytes/2 {
			f.moved = now
		} else if now.Sub(f.moved) < stallPatience && !r.lags(f, b) {
			stalled = true
		}
	}
	return stalled
}

// upkeep returns the changes that the reports call for; either may be nil. The
// state must include every change that it returned before.
func (r *replicas) upkeep(now replicated) (*wire.ShardMap, *wire.Trim) {
	m := now.shards.CloneVT()
	if m.Replicas == 0 {
		m.Replicas = uint32(r.count)
	}
	if grown := r.enrol(m); r.carryOut(m) || grown {
		plan(m)
	}
	b := now.backlog
	for _, n := range m.Nodes {
		f := r.followers[n.Member.Name]
		ready := f.confirms(n)
		// An older report may name a slot that the node has since given up.
		if f.progress != nil && f.progress.MapVersion == m.Version {
			ready = ready.Or(wire.SlotsOf(f.progress.Held).And(wire.SlotsOf(n.Target)))
		}
		n.Ready = ready.And(b.reaches(f.flushed)).Bytes()
	}
	trim := r.trim(m, &b)
	if trim != nil {
		b.rebase(trim)
		for _, n := range m.Nodes {
			n.Ready = wire.SlotsOf(n.Ready).And(b.reaches(r.followers[n.Member.Name].flushed)).Bytes()
		}
	}
	r.handOver(m, &b)

	if m.EqualVT(now.shards) {
		return nil, trim
	}
	m.Version++
	return m, trim
}

// enrol brings the members in m up to date, and reports whether one is new.
func (r *replicas) enrol(m *wire.ShardMap) (grown bool) {
	for name, f := range r.followers {
		n := m.Node(name)
		if n == nil {
			n, grown = &wire.StorageNode{Member: f.member}, true
			m.Nodes = append(m.Nodes, n)
		}
		if n.Member.Id != f.member.Id {
			n.Ready = nil
		}
		n.Member = f.member
	}
	slices.SortFunc(m.Nodes, func(a, b *wire.StorageNode) int { return strings.Compare(a.Member.Name, b.Member.Name) })
	return grown
}

// trim drops what all nodes have flushed, not counting those that lag. Their
// slots are kept unless another replica is up: one that is down may be gone.
func (r *replicas) trim(m *wire.ShardMap, b *backlog) *wire.Trim {
	var lagging, safe wire.Slots
	var flushed []uint64
	for _, n := range m.Nodes {
		switch f := r.followers[n.Member.Name]; {
		case r.lags(f, b):
			lagging = lagging.Or(wire.SlotsOf(n.Ready))
		case !n.Assigned().Empty():
			if flushed = append(flushed, f.flushed); f.end != nil {
				safe = safe.Or(wire.SlotsOf(n.Ready))
			}
		}
	}
	through := b.through
	if len(flushed) > 0 {
		through = slices.Min(flushed)
	}
	// A slot with no ready replica takes no writes, and whoever turns up for
	// it will need those that there are.
	keep := lagging.Without(safe).Or(wire.AllSlots().Without(m.Covered()))
	if through == b.through && keep == b.keep {
		return nil
	}
	return &wire.Trim{Through: through, Keep: keep.Bytes()}
}

// handOver lets a node give up a slot once all its new holders are up and ready.
func (r *replicas) handOver(m *wire.ShardMap, b *backlog) {
	var pending wire.Slots
	for _, n := range m.Nodes {
		missing := wire.SlotsOf(n.Target)
		if f := r.followers[n.Member.Name]; f.end != nil && !r.lags(f, b) {
			missing = missing.Without(wire.SlotsOf(n.Ready))
		}
		pending = pending.Or(missing)
	}
	for _, n := range m.Nodes {
		n.Ready = wire.SlotsOf(n.Ready).And(pending.Or(wire.SlotsOf(n.Target))).Bytes()
	}
}
