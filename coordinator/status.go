package coordinator

import (
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/wire"
)

// Status returns nil until the coordinator runs.
func (c *Coordinator) Status(request *wire.StatusRequest) *wire.CoordinatorStatus {
	r := c.raft.Load()
	if r == nil {
		return nil
	}
	now := c.state.view()
	leader, _ := r.LeaderWithID()
	s := &wire.CoordinatorStatus{
		LeaderAddr: string(leader), Term: r.CurrentTerm(), AppliedIndex: r.AppliedIndex(),
		Position: now.position, Map: now.shards,
		BacklogBytes: uint64(now.backlog.bytesAfter(0)), HistoryBytes: uint64(now.backlog.historyBytes),
		Clients: uint64(c.state.clients()), Snapshots: uint64(len(now.pins)), Counters: c.stats.totals(),
	}
	for _, server := range serversOf(r) {
		s.Coordinators = append(s.Coordinators, &wire.Peer{Member: memberOf(server), Voter: server.Suffrage == raft.Voter})
	}
	if l := c.leader.Load(); l != nil {
		if s.Leader = l.status(now.shards); request.GetConflicts() {
			s.Leader.Aborts, s.Leader.HotKeys = c.stats.conflicts()
		}
	}
	return s
}

func (l *leader) status(shards *wire.ShardMap) *wire.LeaderStatus {
	l.mu.Lock()
	defer l.mu.Unlock()
	stats := l.sequencer.engine.Stats()
	s := &wire.LeaderStatus{
		Epoch: l.epoch, WindowCommits: uint64(stats.Commits), WindowBytes: uint64(stats.Bytes),
		Live: uint64(stats.Live), Sessions: uint64(len(l.sequencer.sessions)),
	}
	now := time.Now()
	for t := range l.sequencer.started() {
		s.OldestLiveMs = max(s.OldestLiveMs, uint64(now.Sub(t.began).Milliseconds()))
	}
	for _, n := range shards.Nodes {
		if f := l.replicas.followers[n.Member.Name]; f != nil {
			s.Followers = append(s.Followers, &wire.Follower{
				Name: n.Member.Name, Connected: f.end != nil, Applied: max(f.progress.GetApplied(), f.flushed), Flushed: f.flushed,
			})
		}
	}
	return s
}
