// Package coordinator is the replicated owner of the committed history. Its
// leader checks each read and commit for a cycle, numbers the commits, appends
// them to the Raft log and streams them to the storage nodes.
//
// This package only wires five others to streams and goroutines: sequencer decides
// requests, state is what the log builds, placement assigns the slots, watch
// serves watches, and consensus adapts Raft.
//
// Programs run a coordinator through package node. The names here take internal
// types, and are exported only for it.
package coordinator

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/consensus"
	"github.com/sgtdb/sgt/coordinator/internal/sequencer"
	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/host"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// Coordinator is one member of the Raft group.
type Coordinator struct {
	cfg          host.Coordinator
	limits       sequencer.Limits
	backlogBytes int64
	stats        *sequencer.Stats

	inbox  link.Inbox
	outbox *budget.Room // for the replies to watches

	consensus *consensus.Node
	state     *state.Machine
	leader    atomic.Pointer[leader] // nil unless it serves as the leader
}

// Open opens the coordinator's files and registers its services.
func Open(cfg host.Coordinator) (*Coordinator, error) {
	shares := cfg.Budget.Coordinator
	c := &Coordinator{cfg: cfg, limits: sequencer.LimitsOf(cfg.Budget), backlogBytes: int64(shares.Backlog), stats: sequencer.NewStats()}
	c.limits.MaxTxnAge, c.limits.MaxTurn = cmp.Or(cfg.MaxTxnAge, c.limits.MaxTxnAge), cmp.Or(cfg.MaxTurn, c.limits.MaxTurn)
	c.inbox, c.outbox = link.Inbox{Room: budget.NewRoom(shares.Inbox), Largest: shares.Message, Await: c.awaitSpace}, budget.NewRoom(shares.Outbox)
	var err error
	if c.consensus, err = consensus.Open(cfg); err != nil {
		return nil, err
	}
	c.state = c.consensus.State()
	if cfg.Server != nil {
		rpc.RegisterCoordinatorServer(cfg.Server, service{Coordinator: c})
		rpc.RegisterMembershipServer(cfg.Server, service{Coordinator: c})
	}
	return c, nil
}

// Run takes part in the cluster until ctx ends or the node cannot go on. If
// founders is not empty and the log is, it founds the cluster with them.
func (c *Coordinator) Run(ctx context.Context, founders []*wire.Member) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	clients, stop := context.WithCancel(context.WithoutCancel(ctx)) // they are served during a handover
	defer stop()
	sessions := c.cfg.Port.Listen(link.Sessions)
	wg.Go(func() { link.ServeFrames(clients, sessions, c.inbox, service{Coordinator: c}.serveFrames) })
	relays := c.cfg.Port.Listen(link.Relay)
	wg.Go(func() { c.cfg.Endpoint.ServeRelays(clients, relays, c.storageNode) })
	return c.consensus.Run(ctx, founders, c.lead)
}

// storageNode returns nil for an unknown id.
func (c *Coordinator) storageNode(id string) *wire.Member {
	for _, n := range c.state.View().Shards.GetNodes() {
		if n.Member.Id == id {
			return n.Member
		}
	}
	return nil
}

// Close closes the files. Run must have returned.
func (c *Coordinator) Close() error { return c.consensus.Close() }

// Status returns nil until the coordinator runs.
func (c *Coordinator) Status(request *wire.StatusRequest) *wire.CoordinatorStatus {
	s := c.consensus.Status()
	if s == nil {
		return nil
	}
	now := c.state.View()
	s.Position, s.Map, s.Snapshots = now.Position, now.Shards, uint64(len(now.Pins))
	s.BacklogBytes, s.HistoryBytes = uint64(now.Backlog.BytesAfter(0)), uint64(now.Backlog.HistoryBytes)
	s.Level, s.WatchFloor = max(now.Level, wire.FirstLevel), now.Changes.Floor
	s.ExpiringKeys, s.ExpiryBytes = uint64(now.Expiring.Keys), uint64(now.Expiring.Bytes)
	s.Clients, s.Counters = uint64(c.state.Clients()), c.stats.Totals()
	s.TtlMs = c.state.TTLs(request.GetTtlKeys(), time.Now())
	if request.GetConflicts() {
		s.Counters.Periods = c.stats.Periods(time.Now())
	}
	if l := c.leader.Load(); l != nil {
		if l.status(s); request.GetConflicts() {
			s.Leader.Aborts, s.Leader.HotKeys = c.stats.Conflicts()
		}
		s.Leader.ExpiryLimitBytes = uint64(l.lead.Shares().Deadlines)
	}
	return s
}
