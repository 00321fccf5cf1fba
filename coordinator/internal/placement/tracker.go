// Package placement decides which storage node holds which slot, what each is
// fed, and when the backlog may let go. It has no I/O, clock or goroutine.
//
// Its invariants:
//
//   - A node is ready for a slot only if its disk has the whole slot as of a
//     position from which the backlog has every later write to that slot.
//   - A node gives up a slot only once each of its remaining holders has proved its
//     copy; see proof.go.
//   - A node that lags loses a slot only in favour of one that has written to its disk
//     since, and knows of no damage there. Until then the slot's backlog is kept.
package placement

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	maxStorageNodes = wire.SlotCount
	// A node that has finished no write to its disk for stallPatience no longer
	// holds up commits, nor does one that has been silent for silencePatience.
	stallPatience   = 15 * time.Second
	silencePatience = 5 * time.Second
)

// Follower is what the leader has heard from a storage node.
type Follower struct {
	member   *wire.Member
	progress *wire.Progress // nil until it reports
	flushed  uint64
	moved    time.Time // when it last wrote to its disk, or had no need to
	heard    time.Time // when it last reported, or had no need to
	flushes  flushes
	awaited  bool   // commits wait for it, so the backlog need not drop it
	end      func() // ends its stream; nil while it has none
	hurry    func() // has its feed go on at once
	wrote    bool   // to its disk, since its stream began
	proof    proof
}

// Tracker keeps the shard map and the backlog in step with the storage nodes,
// for one epoch. It is not safe for concurrent use.
type Tracker struct {
	count        int          // for the first map
	backlogBytes atomic.Int64 // feeders read it too
	followers    map[string]*Follower
	orders       map[string]wire.Action // for the next upkeep
	loss         *wire.LossRequest      // likewise
	replicas     uint32                 // likewise, if not zero
	alone        bool                   // likewise; see StandAlone
	planned      bool                   // in this epoch; the last leader may have known no zones
	needed       uint64                 // the latest position that a client was sent to storage for
	probes       uint64                 // the latest's id
	level        uint32                 // of the cluster, as far as it is decided
}

// NewTracker starts from the state at the opening of an epoch. replicas counts
// only if there is no shard map yet.
func NewTracker(from state.View, replicas int, backlogBytes int64) *Tracker {
	r := &Tracker{count: replicas, followers: map[string]*Follower{}, orders: map[string]wire.Action{}, level: from.Level}
	r.SetBacklog(backlogBytes)
	r.probes = firstProbe(from.Epoch)
	for _, n := range from.Shards.Nodes {
		f := &Follower{member: n.Member, hurry: func() {}}
		for slot := range wire.SlotsOf(n.Ready).All() {
			f.flushed = max(f.flushed, from.Backlog.Bases[slot]) // by the invariant
		}
		r.followers[n.Member.Name] = f
	}
	return r
}

// Connect accepts a storage node's stream, or says why the node must stop.
// It calls hurry when a client waits for the feed, and end when the stream must close.
func (r *Tracker) Connect(hello *wire.Progress, now state.View, hurry, end func()) (*Follower, error) {
	m := hello.Member
	old := r.followers[m.Name]
	switch known := old != nil && old.member.Id == m.Id; {
	case wire.StorageAllows(hello.Level) < r.level:
		return nil, r.errOlder()
	case !now.HasReached(max(hello.Applied, hello.Reached)):
		return nil, fmt.Errorf("its data is at position %d, ahead of the coordinators' history; they have lost commits, so keep this folder safe and see docs/failures.md",
			max(hello.Applied, hello.Reached))
	case !known && hello.Epoch != 0:
		return nil, wire.ErrRemoved
	case !known && old != nil && old.end != nil && old.member.Addr != m.Addr:
		return nil, fmt.Errorf("a storage node named %s is already running at %s; choose another name", m.Name, old.member.Addr)
	case old == nil && len(r.followers) >= maxStorageNodes:
		return nil, fmt.Errorf("the cluster has %d storage nodes, which is the limit", maxStorageNodes)
	}
	whole := now.Backlog.Reaches(hello.Applied)
	if hello.Applied > 0 {
		whole = whole.And(wire.SlotsOf(hello.Held))
	}
	if lost := r.soleCopies(now.Shards, m.Name).Without(whole); !lost.Empty() {
		return nil, fmt.Errorf("%s had the last copy of %d slots, and this data folder does not have them; start it with its own folder, or restore a backup into a new cluster",
			m.Name, lost.Len())
	}
	if old != nil && old.end != nil {
		old.end()
	}
	f := &Follower{member: m, progress: hello, flushed: hello.Flushed, end: end, hurry: hurry}
	r.followers[m.Name] = f
	r.probe(f, false) // or an idle node would never write
	return f, nil
}

// SetBacklog changes the size beyond which the backlog stops waiting for a node.
func (r *Tracker) SetBacklog(bytes int64) { r.backlogBytes.Store(bytes) }

// Need has every node fed at once, if a client will ask for a new position.
func (r *Tracker) Need(position uint64) {
	if position > r.needed {
		r.needed = position
		for _, f := range r.followers {
			f.hurry()
		}
	}
}

// soleCopies returns the slots for which no node but name is ready. It does
// not count a copy that its node has just said it lacks.
func (r *Tracker) soleCopies(m *wire.ShardMap, name string) wire.Slots {
	sole := wire.SlotsOf(m.Node(name).GetReady())
	for _, n := range m.Nodes {
		if n.Member.Name != name {
			sole = sole.Without(r.followers[n.Member.Name].confirms(n))
		}
	}
	return sole
}

// confirms returns those of n's ready slots that f has not denied having.
func (f *Follower) confirms(n *wire.StorageNode) wire.Slots {
	switch {
	case f == nil || f.member.Id != n.Member.Id:
		return wire.Slots{}
	case f.progress == nil:
		return wire.SlotsOf(n.Ready)
	}
	return wire.SlotsOf(n.Ready).And(wire.SlotsOf(f.progress.Held))
}

// Report takes in f's progress, and reports whether that calls for an upkeep.
func (f *Follower) Report(p *wire.Progress, now time.Time) (news bool) {
	news = p.MapVersion != f.progress.GetMapVersion() || wire.SlotsOf(p.Held) != wire.SlotsOf(f.progress.GetHeld())
	wrote := p.Flushed > f.flushed || p.DiskWrites > f.progress.GetDiskWrites()
	if wrote {
		f.moved, f.wrote = now, true
	}
	f.progress, f.flushed, f.heard = p, p.Flushed, now
	proved := f.proof.hear(p, wrote)
	return news || proved
}

// Disconnect says that f's stream has ended.
func (f *Follower) Disconnect() { f.end, f.awaited = nil, false }

// Status describes the nodes of m.
func (r *Tracker) Status(m *wire.ShardMap) (followers []*wire.Follower) {
	for _, n := range m.Nodes {
		if f := r.followers[n.Member.Name]; f != nil {
			followers = append(followers, &wire.Follower{
				Name: n.Member.Name, Connected: f.end != nil, Applied: max(f.progress.GetApplied(), f.flushed), Flushed: f.flushed,
			})
		}
	}
	return followers
}

// ShortOfSpace returns the slots that must take no new values, because a node
// that receives their writes has only its reserve left, and those nodes.
func (r *Tracker) ShortOfSpace(m *wire.ShardMap) (slots wire.Slots, nodes []string) {
	for _, n := range m.GetNodes() {
		f := r.followers[n.Member.Name]
		if f == nil || f.end == nil || !f.progress.GetShortOfSpace() {
			continue
		}
		// It copies nothing while it is short, so only what it holds can grow.
		if held := n.Assigned().And(wire.SlotsOf(f.progress.Held)); !held.Empty() {
			slots, nodes = slots.Or(held), append(nodes, n.Member.Name)
		}
	}
	return slots, nodes
}

// Upkeep returns the changes that the reports call for; either may be nil. The
// state must include every change that it returned before.
func (r *Tracker) Upkeep(now state.View) (*wire.ShardMap, *wire.Trim) {
	m := now.Shards.CloneVT()
	shrunk := r.abandon(m)
	enrolled := r.enrol(m)
	ordered := r.carryOut(m)
	if r.recount(m) || shrunk || enrolled || ordered || !r.planned {
		plan(m)
		r.planned = true
		r.forgetProofs()
	}
	b := now.Backlog
	for _, n := range m.Nodes {
		f := r.followers[n.Member.Name]
		ready := f.confirms(n)
		// An older report may name a slot that the node has since given up.
		if f.progress != nil && f.progress.MapVersion == m.Version {
			ready = ready.Or(wire.SlotsOf(f.progress.Held).And(wire.SlotsOf(n.Target)))
		}
		n.Ready = ready.And(b.Reaches(f.flushed)).Bytes()
	}
	trim := r.trim(m, &b)
	if trim != nil {
		b.Rebase(trim)
		for _, n := range m.Nodes {
			n.Ready = wire.SlotsOf(n.Ready).And(b.Reaches(r.followers[n.Member.Name].flushed)).Bytes()
		}
	}
	r.handOver(m, &b, m.EqualVT(now.Shards))
	m.Abandoned = wire.SlotsOf(m.Abandoned).Without(m.Covered()).Bytes()

	if m.EqualVT(now.Shards) {
		return nil, trim
	}
	m.Version++
	return m, trim
}

// enrol brings the members in m up to date, and reports whether one is new to its zone.
func (r *Tracker) enrol(m *wire.ShardMap) (changed bool) {
	for name, f := range r.followers {
		n := m.Node(name)
		if n == nil {
			n, changed = &wire.StorageNode{Member: f.member}, true
			m.Nodes = append(m.Nodes, n)
		}
		if n.Member.Id != f.member.Id {
			n.Ready = nil
		}
		changed = changed || n.Member.ZoneKey() != f.member.ZoneKey()
		n.Member = f.member
	}
	slices.SortFunc(m.Nodes, func(a, b *wire.StorageNode) int { return strings.Compare(a.Member.Name, b.Member.Name) })
	return changed
}
