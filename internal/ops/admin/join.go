package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// AwaitJoined waits until a node that was started with the cluster as its peers
// has its vote, its share of the slots, or both.
func (a *Admin) AwaitJoined(ctx context.Context, name string, progress func(slotsLeft int)) error {
	for seen := time.Now(); ; {
		left, missing := a.Survey(ctx, nil).joined(name)
		if !errors.Is(missing, errAbsent) {
			seen = time.Now()
		}
		if missing == nil || time.Since(seen) > leaderPatience {
			return missing
		}
		if progress != nil && left > 0 {
			progress(left)
		}
		if !wake.Sleep(ctx, repeatEvery) {
			return fmt.Errorf("%w: %w", missing, ctx.Err())
		}
	}
}

var errAbsent = errors.New("is down or has not turned up; start it with the cluster's coordinators as --peers")

func (s *Survey) joined(name string) (slotsLeft int, missing error) {
	if s.Leader == nil {
		return 0, errors.New("there is no leader")
	}
	i := slices.IndexFunc(s.Nodes, func(n Node) bool { return n.Member.Name == name && n.Status != nil })
	if i < 0 {
		return 0, fmt.Errorf("%s %w", name, errAbsent)
	}
	n, c := s.Nodes[i], s.Leader.Coordinator
	stored := c.Map.Node(name)
	lacksVote := n.Coordinates() && !n.Voter
	lacksPlace := n.Stores() && stored.GetMember().GetId() != n.Member.Id
	if lacksVote || lacksPlace {
		return 0, fmt.Errorf("%s is still catching up", name)
	}
	if !n.Stores() {
		return 0, nil
	}
	slotsLeft = wire.SlotsOf(stored.Target).Without(wire.SlotsOf(stored.Ready)).Len()
	oldHoldersLinger := !c.Map.Settled() && c.ShortSlots() == 0 // they let go a moment later, unless a node is down
	if slotsLeft > 0 || !c.Leader.Follower(name).GetConnected() || oldHoldersLinger {
		return slotsLeft, fmt.Errorf("slots are still moving to %s", name)
	}
	return 0, nil
}
