package consensus

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

var errInDoubt = errors.New("its log may lack entries that it acknowledged")

// doubt is held by a node that found the last write of its journal broken. A
// crash may have torn it before it was acknowledged, or it was damaged later, and
// then the node has forgotten entries that may be committed. Its vote could
// elect a leader without them.
//
// So it does not stand, and does not vote, until it knows a position that covers
// whatever it lost: the end of a leader's log, or else the best of all voters.
// It then votes for those that reach it, and the doubt ends once its own log does.
type doubt struct {
	active atomic.Bool
	cover  atomic.Pointer[position] // nil while unknown
}

func (d *doubt) held() bool { return d.active.Load() }

func (d *doubt) allows(candidate position) bool {
	cover := d.cover.Load()
	return !d.held() || cover != nil && !candidate.before(*cover)
}

// settleDoubt returns once there is no doubt, or ctx ends.
func (c *Node) settleDoubt(ctx context.Context, r *raft.Raft) {
	for c.doubt.held() && ctx.Err() == nil {
		voters := c.otherVoters(r)
		addrs := make([]string, len(voters))
		for i, s := range voters {
			addrs[i] = c.addresses.of(s)
		}
		answers, _ := c.cfg.Endpoint.Poll(ctx, addrs, nil) // a silent one is nil
		cover, known := coverOf(voters, answers, r.CurrentTerm())
		if known {
			c.doubt.cover.Store(&cover)
		}
		if own, _ := positions(r); known && !own.before(cover) {
			if c.store.setDoubt(false) == nil {
				c.doubt.active.Store(false)
				c.log.Info("no other coordinator has entries that this node may have lost; it votes again")
			}
			return
		}
		link.Sleep(ctx, tickEvery)
	}
}

// coverOf finds the position for a node in term, from the answers of the other voters.
func coverOf(voters []raft.Server, answers []*wire.NodeStatus, term uint64) (best position, known bool) {
	known = true
	for i, answer := range answers {
		s := answer.GetCoordinator()
		if s == nil || answer.Member.GetId() != memberOf(voters[i]).Id {
			known = false
			continue
		}
		last := position{s.GetLog().GetLastTerm(), s.GetLog().GetLastIndex()}
		switch leads := s.Leader != nil && s.Term >= term; {
		case leads && s.Log == nil: // an older sgt
			return position{s.Term, s.AppliedIndex}, true
		case leads:
			return last, true
		case s.Log == nil:
			known = false
		case best.before(last):
			best = last
		}
	}
	return best, known
}
