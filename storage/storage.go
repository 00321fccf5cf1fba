// Package storage holds the values of some slots in bbolt. A node follows the
// leader's committed writes and answers reads as of a position.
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

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/link/host"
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

	health   atomic.Pointer[health]
	hang     context.CancelFunc // ends health.readable
	space    atomic.Pointer[space]
	damage   atomic.Pointer[disk.DamageError] // the first that was found in the present file
	setAside atomic.Bool                      // a damaged file is being kept
}

// Open opens the node's file and registers its service.
func Open(cfg host.Config) (*Storage, error) {
	path := filepath.Join(cfg.Dir, "data.db")
	st, err := openStore(path, cfg.Returning, func() { cfg.Logger.Info("migrating the file", "file", path, "format", fileFormat) })
	if err != nil {
		return nil, err
	}
	st.disk.inject(cfg.Endpoint.Faults)
	s := &Storage{cfg: cfg, log: cfg.Logger, store: st, failed: make(chan error, 1)}
	well := new(health)
	well.readable, s.hang = context.WithCancel(context.Background())
	s.health.Store(well)
	if _, err := s.measureSpace(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	rpc.RegisterStorageServer(cfg.Server, service{Storage: s})
	return s, nil
}

// local takes an error of the node's own disk, and returns it. Damage starts a
// repair, and anything else stops the node.
func (s *Storage) local(err error) error {
	if err != nil && !s.noteDamage(err) {
		s.fail(err)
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
	for _, loop := range []func(context.Context) error{s.follow, s.flushLoop, s.reconcile, s.watch, s.watchSpace, s.scrubLoop, s.proveLoop, s.repairLoop} {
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
			return s.store.flush() // so that the next start has less to catch up on
		case <-ticker.C:
			before := seen
			if seen = s.store.progress().Applied; seen != before && time.Since(flushed) < flushEvery {
				continue
			}
		case <-s.store.flushSoon:
		}
		flushed = time.Now()
		if err := s.store.flush(); err != nil && !s.noteDamage(err) {
			return err
		}
	}
}

// Close closes the file. Run must have returned, and the server stopped.
func (s *Storage) Close() error { return s.store.disk.db.Close() }
