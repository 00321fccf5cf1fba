package consensus

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/wake"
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
	stood  sync.Map                 // raft.ServerID to the position in its last pre-vote
}

func (d *doubt) held() bool { return d.active.Load() }

func (d *doubt) allows(candidate position) bool {
	cover := d.cover.Load()
	return !d.held() || cover != nil && !candidate.before(*cover)
}

// learn keeps the lowest cover that it has found, which is the first to be reached.
func (d *doubt) learn(voters []raft.Server, answers []*wire.NodeStatus, term uint64) {
	for i, answer := range answers {
		// An older sgt tells the end of its log only when it stands.
		stood, ok := d.stood.Load(voters[i].ID)
		if s := answer.GetCoordinator(); ok && s != nil && s.Log == nil && s.Leader == nil {
			s.Log = &wire.LogStatus{LastTerm: stood.(position).term, LastIndex: stood.(position).index}
		}
	}
	cover, known := coverOf(voters, answers, term)
	if before := d.cover.Load(); known && (before == nil || cover.before(*before)) {
		d.cover.Store(&cover)
	}
}

// settleDoubt returns once there is no doubt, or ctx ends.
func (c *Node) settleDoubt(ctx context.Context, r *raft.Raft) {
	for c.doubt.held() && ctx.Err() == nil {
		if len(serversOf(r)) == 0 { // it may have lost the very list of those to ask
			wake.Sleep(ctx, tickEvery)
			continue
		}
		voters := c.otherVoters(r)
		addrs := make([]string, len(voters))
		for i, s := range voters {
			addrs[i] = c.addresses.of(s)
		}
		answers, _ := c.cfg.Endpoint.Poll(ctx, addrs, nil) // a silent one is nil
		c.doubt.learn(voters, answers, r.CurrentTerm())
		if own, _ := positions(r); c.doubt.allows(own) {
			if c.store.endDoubt() == nil {
				c.doubt.active.Store(false)
				c.log.Info("no other coordinator has entries that this node may have lost; it votes again")
			}
			return
		}
		wake.Sleep(ctx, tickEvery)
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
		// One that has just been deposed has the new term already, and still says that it leads.
		leads := s.Leader != nil && s.Term >= term && s.LeaderAddr == answer.Member.Addr && (s.Log == nil || last.term == s.Term)
		switch {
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
