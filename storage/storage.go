// Package storage holds the values of some slots in bbolt. A node follows the
// leader's committed writes and answers reads as of a position.
//
// Programs run a storage node through package node. The names here take internal
// types, and are exported only for it.
package storage

import (
	"context"
	"path/filepath"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/sgtdb/sgt/internal/link/host"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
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
	cfg    host.Config
	log    hclog.Logger
	store  *store
	failed chan error
}

// Open opens the node's file and registers its service.
func Open(cfg host.Config) (*Storage, error) {
	st, err := openStore(filepath.Join(cfg.Dir, "data.db"), cfg.Returning)
	if err != nil {
		return nil, err
	}
	st.disk.faults = cfg.Endpoint.Faults
	s := &Storage{cfg: cfg, log: cfg.Logger, store: st, failed: make(chan error, 1)}
	rpc.RegisterStorageServer(cfg.Server, service{Storage: s})
	return s, nil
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
	for _, loop := range []func(context.Context) error{s.follow, s.flushLoop, s.reconcile} {
		wg.Go(func() { _ = s.local(loop(ctx)) })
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
			return s.store.flush() // so that the next start has less to catch up on
		case <-ticker.C:
			before := seen
			if seen = s.store.progress().Applied; seen != before && time.Since(flushed) < flushEvery {
				continue
			}
		case <-s.store.flushSoon:
		}
		flushed = time.Now()
		if err := s.store.flush(); err != nil {
			return err
		}
	}
}

// Close closes the file. Run must have returned, and the server stopped.
func (s *Storage) Close() error { return s.store.disk.db.Close() }

// Status says how far the node has come.
func (s *Storage) Status() *wire.StorageStatus {
	st := s.store
	st.mu.RLock()
	defer st.mu.RUnlock()
	return &wire.StorageStatus{
		Following: st.following, Epoch: st.epoch, Applied: st.applied, Flushed: st.saved.Applied,
		Held: st.held.Bytes(), Copying: st.copying.Bytes(), MemoryBytes: uint64(st.active.bytes + st.flushing.bytes),
	}
}
