package consensus

import (
	"context"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// hungTicks is how long one write may take. It is counted in ticks so that a
// paused process does not blame its disk.
const hungTicks = int(15 * time.Second / tickEvery)

// writeRemembered is how long the last write speaks for a disk that is idle.
const writeRemembered = 5 * time.Second

// watchProgress counts how long the log has stood still, and stops the node if
// its disk hangs.
func (c *Node) watchProgress(ctx context.Context, r *raft.Raft) {
	var write, commit uint64
	for hung := 0; link.Sleep(ctx, tickEvery); {
		if w := c.store.times(); w.count != write || w.began.IsZero() {
			write, hung = w.count, 0
		} else if hung++; hung == hungTicks {
			c.fail(fmt.Errorf("a write to %s has hung for %v; check the disk", c.store.path, time.Duration(hungTicks)*tickEvery))
		}
		leader, _ := r.LeaderWithID()
		waiting := leader != "" && (c.gate.appending.Load() || r.LastIndex() > r.CommitIndex())
		if now := r.CommitIndex(); now != commit || !waiting {
			commit = now
			c.stalledTicks.Store(0)
		} else {
			c.stalledTicks.Add(1)
		}
		c.fitElections(0)
	}
}

// Status returns Raft's part of a coordinator's status, or nil until Run. It
// does not wait for the disk.
func (c *Node) Status() *wire.CoordinatorStatus {
	r := c.raft.Load()
	if r == nil {
		return nil
	}
	last, _ := positions(r)
	s := &wire.CoordinatorStatus{LeaderAddr: string(c.leader(r).Address), Term: r.CurrentTerm(), AppliedIndex: r.AppliedIndex(), Log: &wire.LogStatus{
		LastIndex: last.index, LastTerm: last.term, InDoubt: c.doubt.held(),
		StalledMs: c.stalledTicks.Load() * wire.Millis(tickEvery),
	}}
	w := c.store.times()
	if s.Log.WriteMs = wire.Millis(w.underWay()); time.Since(w.ended) < writeRemembered {
		s.Log.WriteMs, s.Log.UsualWriteMs = max(s.Log.WriteMs, wire.Millis(w.latest[0])), wire.Millis(w.usual())
	}
	for _, server := range serversOf(r) {
		peer := &wire.Peer{Member: memberOf(server), Voter: server.Suffrage == raft.Voter}
		if f := c.followers.get(s.Term, server.ID); c.leads(r, s.Term) && !f.answered.IsZero() && f.stored < r.CommitIndex() {
			peer.StuckMs = wire.Millis(time.Since(f.answered))
		}
		s.Coordinators = append(s.Coordinators, peer)
	}
	return s
}
