package placement

import (
	"slices"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// overflow is by how much the backlog would be too large, if it waited for f.
func (r *Tracker) overflow(f *Follower, b *state.Backlog) int64 {
	return b.BytesAfter(f.flushed) - r.backlogBytes.Load()
}

// lags reports whether f is too far behind for the backlog to wait.
func (r *Tracker) lags(f *Follower, b *state.Backlog) bool {
	leftBehind, inTheWay := f.flushed < b.Through, !f.awaited && r.overflow(f, b) > 0
	return leftBehind || inTheWay
}

// undamaged returns the slots of n that are ready, and in which it knows of no damage.
func (f *Follower) undamaged(n *wire.StorageNode) wire.Slots {
	damaged := wire.SlotsOf(f.progress.GetDamagedSlots())
	damagedAnywhere := f.progress.GetDamaged() && damaged.Empty() // it does not say where
	if f.end == nil || damagedAnywhere {
		return wire.Slots{}
	}
	return wire.SlotsOf(n.Ready).Without(damaged)
}

// vouches returns the slots for which the backlog may rely on n alone.
func (r *Tracker) vouches(n *wire.StorageNode) wire.Slots {
	if f := r.followers[n.Member.Name]; f.awaited && f.wrote {
		return f.undamaged(n)
	}
	return wire.Slots{}
}

// reprieved reports whether the backlog must wait a little longer for n, which lags:
// a sibling has yet to flush the commit at which n began to. That wait is bounded,
// since commits wait for the sibling, or else it stops vouching.
func (r *Tracker) reprieved(n *wire.StorageNode, m *wire.ShardMap, b *state.Backlog) bool {
	f := r.followers[n.Member.Name]
	return f.flushed >= b.Through && slices.ContainsFunc(m.Nodes, func(sibling *wire.StorageNode) bool {
		shared := r.vouches(sibling).And(wire.SlotsOf(n.Ready))
		return !shared.Empty() && b.BytesAfter(r.followers[sibling.Member.Name].flushed) >= r.overflow(f, b)
	})
}

// trim drops what all nodes have flushed, not counting those that lag. Their
// slots are kept unless another replica vouches for them.
func (r *Tracker) trim(m *wire.ShardMap, b *state.Backlog) *wire.Trim {
	var lagging, safe wire.Slots
	var flushed []uint64
	for _, n := range m.Nodes {
		switch f := r.followers[n.Member.Name]; {
		case r.lags(f, b) && !r.reprieved(n, m, b):
			lagging = lagging.Or(wire.SlotsOf(n.Ready))
		case !n.Assigned().Empty():
			flushed, safe = append(flushed, f.flushed), safe.Or(r.vouches(n))
		}
	}
	through := b.Through
	if len(flushed) > 0 {
		through = slices.Min(flushed)
	}
	// A slot with no ready replica takes no writes, and whoever turns up for
	// it will need those that there are.
	keep := lagging.Without(safe).Or(wire.AllSlots().Without(m.Covered()))
	if through == b.Through && keep == b.Keep {
		return nil
	}
	return &wire.Trim{Through: through, Keep: keep.Bytes()}
}
