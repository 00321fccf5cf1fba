package consensus

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
)

func (c *Node) raftConfig() *raft.Config {
	cfg := raft.DefaultConfig()
	cfg.LocalID, cfg.Logger = c.id, c.raftLog
	cfg.HeartbeatTimeout, cfg.ElectionTimeout, cfg.LeaderLeaseTimeout = c.raftTimeout(), c.raftTimeout(), c.raftTimeout()
	cfg.SnapshotThreshold = math.MaxUint64 // compact goes by bytes
	cfg.TrailingLogs = maxTrailing
	cfg.MaxAppendEntries = maxAppendEntries
	cfg.ShutdownOnRemove = false
	cfg.NoLegacyTelemetry = true
	return cfg
}

func (c *Node) startRaft(ctx context.Context, founders []*wire.Member) (*raft.Raft, error) {
	cfg := c.raftConfig()
	overlapped := &overlap{disk: c.store, shared: c.leadsOthers}
	store := halting{overlapped, func() bool { return c.raft.Load() != nil }}
	trans := c.newTransport(ctx, overlapped)
	c.transport = trans
	cache, err := raft.NewLogCache(maxAppendEntries, store)
	c.snapshots.replaced = func(snapshot position) error { return dropDetached(cache, snapshot) }
	if err == nil && len(founders) > 0 {
		err = c.bootstrap(trans, founders)
	}
	var r *raft.Raft
	if err == nil {
		err = disk.Guard(c.cfg.Dir, func() (err error) {
			r, err = raft.NewRaft(cfg, c.fsm(), cache, store, c.snapshots, trans)
			return err
		})
	}
	if err != nil {
		return nil, errors.Join(c.explain(fmt.Errorf("cannot start Raft: %w", err)), trans.Close())
	}
	c.raft.Store(r)
	c.cfg.Endpoint.PointTo(func() *wire.Member { return memberOf(c.leader(r)) })
	return r, nil
}

// bootstrap gives an empty log its first entry, wherever an earlier run may have died.
func (c *Node) bootstrap(trans raft.Transport, founders []*wire.Member) error {
	var first raft.Configuration
	for _, m := range founders {
		first.Servers = append(first.Servers, serverOf(m))
	}
	if err := c.store.SetUint64([]byte(keyTerm), max(c.store.term, 1)); err != nil {
		return err
	}
	// Raft must not see the term: it would take it for a sign that all is done.
	err := raft.BootstrapCluster(c.raftConfig(), c.store, raft.NewInmemStore(), c.snapshots, trans, first)
	if errors.Is(err, raft.ErrCantBootstrap) {
		return nil // done in an earlier run
	}
	return err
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
	return r != nil && r.State() == raft.Leader && len(c.otherVoters(r)) > 0
}

func (c *Node) committed(index uint64) bool {
	r := c.raft.Load()
	return r != nil && r.CommitIndex() >= index
}
