// Package consensus is all that adapts hashicorp/raft: the log on disk, the
// transport, elections, membership, and confirming the lead. No other package
// of the store imports Raft.
//
// Its invariants:
//
//   - An entry counts as appended only once a majority has synced it.
//   - A Lead begins only when all earlier entries have been applied.
//   - No promise rests on a clock or a lease, so a needless election is safe.
//   - A node whose disk fails stops, rather than go on voting.
//   - A node that may have forgotten an entry elects nobody who may lack it.
package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/host"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// tickEvery paces the checks on the lead and on the log.
const tickEvery = 100 * time.Millisecond

// Node is one member of the Raft group.
type Node struct {
	cfg      host.Coordinator
	logBytes int64 // between snapshots
	log      hclog.Logger
	raftLog  *raftLogger
	id       raft.ServerID
	timeout  time.Duration // for which a leader may be silent

	store     *logStore
	snapshots *snapshotStore
	state     *state.Machine
	failed    chan error
	hung      bool // in a write to the disk, most likely

	raft       atomic.Pointer[raft.Raft] // nil until Run
	membership sync.Mutex                // one change at a time

	transport  *transport
	heartbeats chan raft.RPC // answered, and on their way to Raft
	addresses  addresses
	followers  followers
	failover   failover
	stretch    stretch
	gate       gate
	doubt      doubt
	candidates candidates // only receive uses it

	stalledTicks atomic.Uint64 // for which entries have waited and none was committed
}

// Open opens the node's files.
func Open(cfg host.Coordinator) (*Node, error) {
	c := &Node{cfg: cfg, logBytes: int64(cfg.Budget.Coordinator.Log), log: cfg.Logger, id: serverOf(cfg.Self).ID, failed: make(chan error, 1)}
	c.timeout, c.heartbeats, c.failover.gone = cmp.Or(cfg.ElectionTimeout, defaultTimeout), make(chan raft.RPC, 1), wake.NewBell()
	c.addresses.endpoint, c.addresses.missed = cfg.Endpoint, wake.NewBell()
	c.state, c.raftLog = state.New(int64(cfg.Budget.Coordinator.WatchHistory), c.fail), newRaftLogger(cfg.Logger)

	var err error
	if c.store, err = openLogStore(cfg.Dir, cfg.Returning, c.fail, cfg.Endpoint.Faults); err != nil {
		return nil, err
	}
	if err := c.openSnapshots(); err != nil {
		return nil, errors.Join(err, c.store.Close())
	}
	if c.doubt.active.Store(c.store.inDoubt); c.store.inDoubt {
		c.log.Warn("the last write to raft.journal was torn by a crash or is damaged, and was dropped; " +
			"this node votes again once it has compared its log with the leader's, or with those of all other coordinators")
	}
	return c, nil
}

// State returns the machine that the log is applied to.
func (c *Node) State() *state.Machine { return c.state }

func (c *Node) openSnapshots() (err error) {
	if c.snapshots, err = openSnapshotStore(c.cfg.Dir, c.raftLog, c.fail, c.cfg.Endpoint.Faults); err != nil {
		return err
	}
	snapshot := c.snapshots.position()
	if err := c.store.check(snapshot); err != nil {
		return err
	}
	if last, _ := c.store.LastIndex(); last == 0 && snapshot.index == 0 && c.cfg.Returning && !c.store.inDoubt {
		return &disk.DamageError{Path: c.cfg.Dir, Cause: errors.New("it has neither a log nor a Raft snapshot")}
	}
	return nil
}

// fail ends Run with err.
func (c *Node) fail(err error) {
	select {
	case c.failed <- err:
	default:
	}
}

// explain prefers the reason for which the disk has stopped the node to err, which is Raft's account of it.
func (c *Node) explain(err error) error {
	select {
	case cause := <-c.failed:
		return cause
	default:
		return err
	}
}

// Run takes part in the cluster until ctx ends or the node cannot go on. If
// founders is not empty and the log is, it founds the cluster with them.
// It calls serve for each epoch that this node leads.
func (c *Node) Run(ctx context.Context, founders []*wire.Member, serve Serve) error {
	stopping := ctx.Done()
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx)) // a handover comes first
	defer cancel()
	r, err := c.startRaft(ctx, founders)
	if err != nil {
		return err
	}
	terms := c.cfg.Port.Listen(link.Term)
	var wg sync.WaitGroup
	wg.Go(func() { tellTerm(ctx, terms, r) })
	wg.Go(func() { c.campaign(ctx, r, serve) })
	for _, task := range []func(context.Context, *raft.Raft){
		c.receive, c.watchLeader, c.watchProgress, c.shedSlowLead, c.settleDoubt, c.locate, c.compact,
	} {
		wg.Go(func() { task(ctx, r) })
	}
	wg.Go(func() { c.fail(c.joinAndStay(ctx, r)) })
	select {
	case <-stopping:
		c.leaveOffice(r)
	case err = <-c.failed:
	}
	c.raftLog.muted.Store(true)
	stopped := r.Shutdown()
	cancel()
	wg.Wait()
	limit, stop := context.WithTimeout(context.Background(), rpcTimeout)
	defer stop()
	c.hung = await(limit, func() raft.Future { return stopped }) != nil || !c.store.rests(limit)
	return err
}

// Close closes the files. Run must have returned.
func (c *Node) Close() error {
	if c.hung {
		return fmt.Errorf("%s stays open, because Raft or a write has not stopped", c.store.path)
	}
	return c.store.Close()
}
