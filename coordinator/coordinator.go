// Package coordinator is the replicated owner of the committed history. Its
// leader checks each read and commit for a cycle, numbers the commits, appends
// them to the Raft log and streams them to the storage nodes.
//
// Programs run a coordinator through package node. The names here take internal
// types, and are exported only for it.
package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/boltfile"
	"github.com/sgtdb/sgt/internal/host"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// limits are the bounds that tests make small.
type limits struct {
	replicas      int
	maxTxnAge     time.Duration
	snapshotGrace time.Duration // for a client to come back for its snapshots
	windowBytes   int
	liveBytes     int
	backlogBytes  int64
	logBytes      int64 // between snapshots
}

func limitsOf(cfg host.Coordinator) limits {
	lim := limits{
		replicas:      cfg.Replicas,
		maxTxnAge:     cmp.Or(cfg.MaxTxnAge, time.Minute),
		snapshotGrace: 30 * time.Second,
		windowBytes:   512 << 20,
		liveBytes:     math.MaxInt32, // more than the largest transaction takes
		backlogBytes:  128 << 20,
		logBytes:      16 << 20,
	}
	if cfg.Tight {
		lim.backlogBytes, lim.logBytes = 1<<20, 512<<10
	}
	return lim
}

// Coordinator is one member of the Raft group.
type Coordinator struct {
	cfg     host.Coordinator
	limits  limits
	log     hclog.Logger
	raftLog *raftLogger
	id      raft.ServerID
	stats   *stats

	store     *logStore
	snapshots raft.SnapshotStore
	state     *state
	failed    chan error
	hung      bool // in a write to the disk, most likely

	raft       atomic.Pointer[raft.Raft] // nil until Run
	leader     atomic.Pointer[leader]    // nil unless it serves as the leader
	membership sync.Mutex                // one change at a time
}

// Open opens the coordinator's files and registers its services.
func Open(cfg host.Coordinator) (*Coordinator, error) {
	c := &Coordinator{cfg: cfg, limits: limitsOf(cfg), log: cfg.Logger, id: serverOf(cfg.Self).ID, failed: make(chan error, 1)}
	c.state, c.stats, c.raftLog = newState(c.fail), newStats(), newRaftLogger(cfg.Logger)
	c.state.faults = cfg.Endpoint.Faults

	var err error
	if c.store, err = openLogStore(cfg.Dir, cfg.Returning, c.fail, cfg.Endpoint.Faults); err != nil {
		return nil, err
	}
	if err := c.openSnapshots(); err != nil {
		return nil, errors.Join(err, c.store.Close())
	}
	if cfg.Server != nil {
		wire.RegisterCoordinatorServer(cfg.Server, service{Coordinator: c})
		wire.RegisterMembershipServer(cfg.Server, service{Coordinator: c})
	}
	return c, nil
}

func (c *Coordinator) openSnapshots() error {
	dir := filepath.Join(c.cfg.Dir, "snapshots")
	files, _ := os.ReadDir(dir) // absent at first
	for _, f := range files {
		if filepath.Ext(f.Name()) == ".tmp" { // left by a crash
			if err := os.RemoveAll(filepath.Join(dir, f.Name())); err != nil {
				return err
			}
		}
	}
	store, err := raft.NewFileSnapshotStoreWithLogger(c.cfg.Dir, 1, c.raftLog)
	if err != nil {
		return err
	}
	c.snapshots = store
	list, err := store.List()
	if err != nil {
		return err
	}
	var index uint64
	if len(list) > 0 {
		index = list[0].Index
	}
	return boltfile.Guard(c.store.path, func() error { return c.store.measure(index) })
}

// fail ends Run with err.
func (c *Coordinator) fail(err error) {
	select {
	case c.failed <- err:
	default:
	}
}

// Run takes part in the cluster until ctx ends or the node cannot go on. If
// founders is not empty and the log is, it founds the cluster with them.
func (c *Coordinator) Run(ctx context.Context, founders []*wire.Member) error {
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
	wg.Go(func() { c.campaign(ctx, r) })
	wg.Go(func() { c.compact(ctx, r) })
	wg.Go(func() { c.store.watch(ctx) })
	wg.Go(func() { c.fail(c.belong(ctx, r)) })
	select {
	case <-stopping:
		c.handOver(r)
	case err = <-c.failed:
	}
	c.raftLog.muted.Store(true)
	stopped := r.Shutdown()
	cancel()
	wg.Wait()
	patience, stop := context.WithTimeout(context.Background(), rpcTimeout)
	defer stop()
	c.hung = await(patience, func() raft.Future { return stopped }) != nil || !c.store.rests(patience)
	return err
}

// Close closes the files. Run must have returned.
func (c *Coordinator) Close() error {
	if c.hung {
		return fmt.Errorf("%s stays open, because Raft or a write has not stopped", c.store.path)
	}
	return c.store.Close()
}
