package coordinator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// Recover makes this coordinator, which must not be running, the only one of its
// cluster. It returns the position at which the cluster will go on, which is above
// any that the lost coordinators can have given out.
//
// Its log may lack the last commits. If storage nodes have them for every slot,
// it goes on from there; if only for some, it refuses and changes nothing.
func (c *Coordinator) Recover(ctx context.Context) (uint64, error) {
	if err := c.consensus.Recover(func() error { return c.catchUp(ctx) }); err != nil {
		return 0, err
	}
	return c.state.View().Position, nil
}

// missedNumbers is more than the shard maps or commits that a survivor can have missed.
// Storage nodes and clients may have seen those, so their numbers are not used again.
const missedNumbers = 1 << 32

var errBeyondRecovery = errors.New("recover another coordinator, if one is left, or restore a backup into a new cluster")

func (c *Coordinator) catchUp(ctx context.Context) error {
	known := c.state.View()
	position, whole, m := known.Position, wire.AllSlots(), known.Shards.CloneVT()
	var moved wire.Slots
	for _, n := range m.Nodes {
		status, err := c.cfg.Endpoint.Status(ctx, n.Member.Addr)
		s := status.GetStorage()
		switch {
		case s == nil || status.Member.Id != n.Member.Id:
			// It may have commits that the others lack.
			c.cfg.Logger.Warn("a storage node does not answer, so it can only come back with an empty folder", "node", n.Member.Name, "error", err)
			n.Member.Id, n.Ready = "disowned", nil
			continue
		case s.Following:
			return fmt.Errorf("%s follows a leader, so the cluster has a quorum and needs no recovery", n.Member.Name)
		case s.Epoch > known.Epoch:
			return fmt.Errorf("this coordinator has missed a change of leader that %s saw; %w", n.Member.Name, errBeyondRecovery)
		case s.Flushed != s.Applied:
			return fmt.Errorf("%s has not yet flushed all that it has; try again in a few seconds", n.Member.Name)
		case s.Applied > position:
			position, whole = s.Applied, wire.SlotsOf(s.Held).And(wire.SlotsOf(n.Ready))
		case s.Applied == position:
			whole = whole.Or(wire.SlotsOf(s.Held).And(wire.SlotsOf(n.Ready)))
		}
		// The map is out of date if this coordinator has missed a move.
		ready := wire.SlotsOf(n.Ready)
		moved = moved.Or(ready.Without(wire.SlotsOf(s.Held)))
		n.Ready = ready.And(wire.SlotsOf(s.Held)).Bytes()
	}
	if moved = moved.Without(m.Covered()); !moved.Empty() {
		return fmt.Errorf("this coordinator has missed a move of slots, and no storage node that it can reach has %d of them; %w", moved.Len(), errBeyondRecovery)
	}
	if whole = whole.And(m.Covered()); whole != wire.AllSlots() {
		return fmt.Errorf("this coordinator is at position %d, and only %d slots are at storage's position %d; start all storage nodes, or %w",
			known.Position, whole.Len(), position, errBeyondRecovery)
	}
	m.Version += missedNumbers
	c.state.Adopt(m, position)
	if fresh := wire.FreshPosition(time.Now()); position < fresh && fresh <= wire.MaxSkip {
		c.state.Skip(fresh)
	} else { // the clock is wrong
		c.state.Skip(position + missedNumbers)
	}
	if dropped := known.Expiring.Keys - c.state.View().Expiring.Keys; dropped > 0 {
		c.cfg.Logger.Warn("this coordinator has missed commits that may have renewed keys, so those that had a time to live no longer expire", "keys", dropped)
	}
	return nil
}
