package consensus

import (
	"context"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// How long one write may take. The last of a snapshot syncs all of it.
const (
	maxLogWrite      = 15 * time.Second
	maxSnapshotWrite = time.Minute
)

// hangWatch notices a write that does not end. It counts ticks, so that a paused
// process does not blame its disk.
type hangWatch struct {
	path  string
	meter *writeMeter
	limit time.Duration

	write  uint64
	lasted time.Duration
}

func (h *hangWatch) tick() error {
	w := h.meter.times()
	if w.count != h.write || w.began.IsZero() {
		h.write, h.lasted = w.count, 0
		return nil
	}
	h.lasted += tickEvery
	if h.lasted < h.limit {
		return nil
	}
	return fmt.Errorf("a write to %s has hung for %v; check the disk", h.path, h.limit)
}

// writeRemembered is how long the last write speaks for a disk that is idle.
const writeRemembered = 5 * time.Second

// watchProgress counts how long the log has stood still, and stops the node if
// its disk hangs.
func (c *Node) watchProgress(ctx context.Context, r *raft.Raft) {
	watches := []*hangWatch{
		{path: c.store.path, meter: &c.store.writeMeter, limit: maxLogWrite},
		{path: c.snapshots.dir, meter: &c.snapshots.writeMeter, limit: maxSnapshotWrite},
	}
	for commit := uint64(0); wake.Sleep(ctx, tickEvery); {
		for _, watch := range watches {
			if err := watch.tick(); err != nil {
				c.fail(err)
			}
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
