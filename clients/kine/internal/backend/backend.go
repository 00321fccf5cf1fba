// Package backend keeps Kubernetes' objects in sgt, and serves them as etcd would, through kine.
//
// A revision is a position: an object's is that of the commit that wrote it. Each write is a
// transaction that reads its own object alone, so writers of different objects never conflict.
// It also files the record that it replaces, for reads in the past and for the watchers' sake.
// Nothing that lasts is kept in memory, so any number of processes may share a prefix.
package backend

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/k3s-io/kine/pkg/server"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/sgtdb/sgt/client"
)

const (
	// Each read and each list has a snapshot, and a DB may have 256.
	maxReads, maxLists = 128, 16

	// The shares of Config.Memory. gRPC makes a copy of each list.
	memoryPerWindow    = 32
	memoryPerWrites    = 64 // of new values; each is copied several times, and so is the old one
	memoryPerLargeList = 4
	memoryPerSmallList = 16 * maxLists

	retryPause = 100 * time.Millisecond
)

// Config is the settings of a Backend.
type Config struct {
	Prefix string // of all its keys
	Memory int    // the bytes to stay within
}

// Backend is a server.Backend. Call Start, and then Run for as long as it serves.
type Backend struct {
	db     *client.DB
	keys   layout
	memory int
	feed   *feed
	alarm  *alarm

	reads, lists, largeList, compaction *semaphore.Weighted
	writtenBytes                        *semaphore.Weighted
}

var _ server.Backend = (*Backend)(nil)

// New returns a backend that has not touched db yet.
func New(db *client.DB, cfg Config) (*Backend, error) {
	if cfg.Prefix == "" || len(cfg.Prefix) > maxPrefixBytes {
		return nil, fmt.Errorf("a prefix of %d bytes: it must have 1 to %d", len(cfg.Prefix), maxPrefixBytes)
	}
	b := &Backend{
		db: db, keys: layout(cfg.Prefix), memory: cfg.Memory, alarm: newAlarm(),
		reads: semaphore.NewWeighted(maxReads), lists: semaphore.NewWeighted(maxLists),
		largeList: semaphore.NewWeighted(1), compaction: semaphore.NewWeighted(1),
		writtenBytes: semaphore.NewWeighted(int64(max(cfg.Memory/memoryPerWrites, maxObjectBytes))),
	}
	b.feed = &feed{db: db, keys: b.keys, alarm: b.alarm, room: cfg.Memory / memoryPerWindow}
	return b, nil
}

// Start prepares the prefix, and finds the present.
func (b *Backend) Start(ctx context.Context) error {
	if err := b.adopt(ctx); err != nil {
		return fmt.Errorf("preparing the prefix %q: %w", b.keys, err)
	}
	return b.feed.skipToPresent(ctx)
}

// Run follows the cluster and expires leases. It returns when ctx ends, or with an
// error after which the backend must not serve, as when another cluster has taken db's place.
func (b *Backend) Run(ctx context.Context) error {
	group, running := errgroup.WithContext(ctx)
	group.Go(func() error { return b.feed.run(running) })
	group.Go(func() error { return b.expireLeases(running) })
	if err := group.Wait(); ctx.Err() == nil {
		return err
	}
	return nil
}

// DbSize is 0, for unknown: sgt does not account for its disks by prefix.
func (*Backend) DbSize(context.Context) (int64, error) { return 0, nil }

// snapshot waits out an election, as Update does.
func (b *Backend) snapshot(ctx context.Context, r client.Range) (*client.Snapshot, error) {
	for {
		snap, err := b.db.Snapshot(ctx, r)
		passing := errors.Is(err, client.ErrUnavailable) || errors.Is(err, client.ErrLeaderChanged)
		if !passing || !sleep(ctx, retryPause) {
			return snap, err
		}
	}
}

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
