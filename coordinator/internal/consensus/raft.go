package consensus

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
)

// electionTimeout is how long a leader may be silent, and how long it goes on
// without hearing from a majority.
const electionTimeout = 500 * time.Millisecond

func (c *Node) raftConfig() *raft.Config {
	cfg := raft.DefaultConfig()
	cfg.LocalID, cfg.Logger = c.id, c.raftLog
	cfg.HeartbeatTimeout, cfg.ElectionTimeout, cfg.LeaderLeaseTimeout = electionTimeout, electionTimeout, electionTimeout
	cfg.SnapshotThreshold = math.MaxUint64 // compact goes by bytes
	cfg.TrailingLogs = maxTrailing
	cfg.MaxAppendEntries = maxAppendEntries
	cfg.ShutdownOnRemove = false
	cfg.NoLegacyTelemetry = true
	return cfg
}

func (c *Node) startRaft(ctx context.Context, founders []*wire.Member) (*raft.Raft, error) {
	cfg := c.raftConfig()
	trans := newTransport(ctx, c.cfg, cfg.Logger)
	store := &overlap{disk: c.store, shared: c.leadsOthers}
	trans.wanted, trans.awaitDurable, trans.committed = c.replicatesTo, store.awaitDurable, c.committed
	cache, err := raft.NewLogCache(maxAppendEntries, store)
	if err == nil && len(founders) > 0 {
		var first raft.Configuration
		for _, m := range founders {
			first.Servers = append(first.Servers, serverOf(m))
		}
		if err = raft.BootstrapCluster(cfg, cache, store, c.snapshots, trans, first); errors.Is(err, raft.ErrCantBootstrap) {
			err = nil // done in an earlier run
		}
	}
	var r *raft.Raft
	if err == nil {
		err = disk.Guard(c.cfg.Dir, func() (err error) {
			r, err = raft.NewRaft(cfg, c.fsm(), cache, store, c.snapshots, trans)
			return err
		})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot start Raft: %w", err), trans.Close())
	}
	c.raft.Store(r)
	return r, nil
}

func (c *Node) replicatesTo(term uint64, peer raft.ServerID, addr raft.ServerAddress) bool {
	r := c.raft.Load()
	return r != nil && r.State() == raft.Leader && r.CurrentTerm() == term &&
		slices.ContainsFunc(serversOf(r), func(s raft.Server) bool {
			return s.ID == peer && s.Address == addr
		})
}

func (c *Node) leadsOthers() bool {
	r := c.raft.Load()
	return r != nil && r.State() == raft.Leader &&
		slices.ContainsFunc(serversOf(r), func(s raft.Server) bool {
			return s.ID != c.id && s.Suffrage == raft.Voter
		})
}

func (c *Node) committed(index uint64) bool {
	r := c.raft.Load()
	return r != nil && r.CommitIndex() >= index
}
