// Package storage holds the values of some slots in bbolt. A node follows the
// leader's committed writes and answers reads as of a position. This package
// wires the parts under internal to the leader, and watches the disk.
//
// Programs run a storage node through package node. The names here take internal
// types, and are exported only for it.
package storage

import (
	"context"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/host"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
	"github.com/sgtdb/sgt/storage/internal/datafile"
	"github.com/sgtdb/sgt/storage/internal/replica"
	"github.com/sgtdb/sgt/storage/internal/serve"
	"github.com/sgtdb/sgt/storage/internal/store"
)

// A node flushes when writes have paused, and otherwise every flushEvery. That
// trades the size of the leader's backlog against rewriting the same pages
// again and again. No commit waits for a flush.
const (
	flushEvery = 5 * time.Second
	flushPause = 500 * time.Millisecond
)

// Storage is one storage node.
type Storage struct {
	cfg     host.Config
	log     hclog.Logger
	store   *store.Store
	replica *replica.Replica
	reads   *serve.Server
	failed  chan error

	health atomic.Pointer[health]
	hang   context.CancelFunc // ends health.readable
	space  atomic.Pointer[space]
}

// service keeps the gRPC methods off the exported Storage.
type service struct {
	rpc.UnimplementedStorageServer
	*Storage
}

func (s service) Read(stream rpc.Storage_ReadServer) error { return s.reads.Read(stream) }

func (s service) Copy(request *wire.CopyRequest, stream rpc.Storage_CopyServer) error {
	return s.replica.Copy(request, stream)
}

// Open opens the node's file and registers its service.
func Open(cfg host.Config) (*Storage, error) {
	path, faults := filepath.Join(cfg.Dir, "data.db"), cfg.Endpoint.Faults
	st, err := store.Open(store.Config{Name: cfg.Self.Name, Path: path, MustExist: cfg.Returning, Shares: cfg.Budget.Storage, File: datafile.Options{
		Migrating: func() { cfg.Logger.Info("migrating the file", "file", path) },
	}})
	if err != nil {
		return nil, err
	}
	st.File.BeforeWrite = faults.Disk
	st.File.BeforeRead = func() {
		if faults.Faults().GetHungDisk() {
			_ = faults.Disk() // only a write can find the disk full
		}
	}
	s := &Storage{cfg: cfg, log: cfg.Logger, store: st, failed: make(chan error, 1)}
	answers := budget.NewRoom(cfg.Budget.Storage.Answers)
	s.reads = &serve.Server{Store: st, Answers: answers, Local: s.local, Readable: func() context.Context { return s.health.Load().readable }}
	s.replica = &replica.Replica{
		Name: cfg.Self.Name, Store: st, Endpoint: cfg.Endpoint, Log: cfg.Logger, Shares: cfg.Budget.Storage, Answers: answers,
		Local: s.local, RoomToRebuild: s.roomToRebuild,
	}
	well := new(health)
	well.readable, s.hang = context.WithCancel(context.Background())
	s.health.Store(well)
	if _, err := s.measureSpace(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	rpc.RegisterStorageServer(cfg.Server, service{Storage: s})
	return s, nil
}

// local takes an error of the node's own disk, and returns it. Damage is repaired,
// and anything else stops the node.
func (s *Storage) local(err error) error {
	if s.unlessDamage(err) != nil {
		s.fail(err)
	}
	return err
}

func (s *Storage) unlessDamage(err error) error {
	if err != nil && s.store.File.IsDamage(err) {
		return nil
	}
	return err
}

// fail ends Run with err.
func (s *Storage) fail(err error) {
	select {
	case s.failed <- err:
	default:
	}
}

// Run follows the leader until ctx ends or the node cannot go on.
func (s *Storage) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	for _, loop := range append(s.replica.Loops(), s.follow, s.flushLoop, s.watch, s.watchSpace) {
		wg.Go(func() {
			if err := loop(ctx); err != nil {
				s.fail(err)
			}
		})
	}
	select {
	case <-ctx.Done():
		return nil
	case err := <-s.failed:
		return err
	}
}

func (s *Storage) flushLoop(ctx context.Context) error {
	ticker := time.NewTicker(flushPause)
	defer ticker.Stop()
	var seen uint64
	for flushed := time.Now(); ; {
		select {
		case <-ctx.Done():
			return s.unlessDamage(s.store.Flush()) // so that the next start has less to catch up on
		case <-ticker.C:
			before := seen
			if seen = s.store.Status().Applied; seen != before && time.Since(flushed) < flushEvery {
				continue
			}
		case <-s.store.FlushSoon:
		}
		flushed = time.Now()
		if err := s.unlessDamage(s.store.Flush()); err != nil {
			return err
		}
	}
}

// Close closes the file. Run must have returned, and the server stopped.
func (s *Storage) Close() error { return s.store.Close() }
