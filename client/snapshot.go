package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/fetch"
	"github.com/sgtdb/sgt/internal/wire"
)

// Snapshot is a range as it was at one moment. Its reads never conflict, and it
// is safe for all goroutines. Storage keeps old versions for it until Close, or
// until its DB has been cut off from the cluster for 30 seconds.
type Snapshot struct {
	db     *DB
	id     uint64
	span   *wire.Span
	view   fetch.View
	closed atomic.Bool
}

// Snapshot opens a snapshot of the keys in r, whose Limit and Reverse play no
// part. It counts as a transaction that reads all of r and commits at once, so
// it can abort a writer in r that already has a stale read.
func (db *DB) Snapshot(ctx context.Context, r Range) (*Snapshot, error) {
	snap, _, err := db.snapshot(ctx, r, false)
	return snap, err
}

// SnapshotWithTTLs is Snapshot for those who copy data. It also returns, for each
// key in r that expires, the time that it had left.
func (db *DB) SnapshotWithTTLs(ctx context.Context, r Range) (*Snapshot, map[string]time.Duration, error) {
	for {
		snap, more, err := db.snapshot(ctx, r, true)
		if err != nil {
			return nil, nil, err
		}
		ttls, err := snap.readTTLs(ctx, more)
		if err == nil {
			return snap, ttls, nil
		}
		if snap.Close(); !errors.Is(err, ErrLeaderChanged) {
			return nil, nil, err
		}
	}
}

func (s *Snapshot) readTTLs(ctx context.Context, more *wire.Span) (map[string]time.Duration, error) {
	ttls := map[string]time.Duration{}
	for more != nil {
		reply, err := s.db.leader.ask(ctx, &call{request: wire.Request{Op: wire.Op_OP_TTLS, Txn: s.id, Span: more}})
		if err != nil {
			return nil, err
		}
		for key, ms := range wire.KeysAndMillis(reply.Ttls) {
			ttls[key] = time.Duration(min(ms, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
		}
		more = reply.MoreTtls
	}
	return ttls, nil
}

// snapshot also returns the span whose times to live the leader has kept.
func (db *DB) snapshot(ctx context.Context, r Range, withTTLs bool) (*Snapshot, *wire.Span, error) {
	span, err := r.span()
	if err = errors.Join(expired(ctx), err); err != nil {
		return nil, nil, err
	}
	snap := &Snapshot{db: db, id: db.lastTxn.Add(1), span: span}
	db.leader.edit(func() { db.leader.snapshots[snap.id] = struct{}{} })
	reply, err := db.leader.ask(ctx, &call{request: wire.Request{Op: wire.Op_OP_SNAPSHOT, Txn: snap.id, Span: span, WantTtls: withTTLs}})
	if err != nil {
		snap.Close()
		return nil, nil, err
	}
	snap.view = viewOf(reply)
	return snap, reply.MoreTtls, nil
}

// Position says how far the history had come at the snapshot. A snapshot that
// sees more commits has a higher one.
func (s *Snapshot) Position() uint64 { return s.view.At }

// Close releases the snapshot. It never blocks, and may be called twice.
func (s *Snapshot) Close() error {
	if !s.closed.Swap(true) {
		s.db.leader.release(s.id)
	}
	return nil
}

// Get returns the value of key, which must lie in the snapshot's range, or ErrNotFound.
func (s *Snapshot) Get(ctx context.Context, key []byte) ([]byte, error) {
	return one(s.GetMany(ctx, key))
}

// GetMany is Get for several keys in one round. The value of an absent key is
// nil, and that of any other is not.
func (s *Snapshot) GetMany(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	items, err := s.read(ctx, keys)
	if err != nil {
		return nil, err
	}
	values := make([][]byte, len(keys))
	for i, item := range items {
		values[i] = valueOf(item.Record)
	}
	return values, nil
}

func (s *Snapshot) read(ctx context.Context, keys [][]byte) ([]wire.Item, error) {
	for _, key := range keys {
		if err := wire.CheckKey(key); err != nil {
			return nil, err
		}
		if !s.span.Contains(key) {
			return nil, fmt.Errorf("key %q is outside the snapshot's range", key)
		}
	}
	keys = slices.Clone(keys)
	for i, key := range keys {
		keys[i] = bytes.Clone(key) // a fetch may outlive the call
	}
	if err := s.usable(ctx); err != nil {
		return nil, err
	}
	items, err := s.db.storage.Get(ctx, s.view, keys, 0)
	return items, s.explain(err)
}

// Scan is like Tx.Scan, for the part of r that lies in the snapshot's range.
func (s *Snapshot) Scan(ctx context.Context, r Range) iter.Seq2[KeyValue, error] {
	return copies(s.scan(ctx, r, withValues), pairOf)
}

func (s *Snapshot) scan(ctx context.Context, r Range, d detail) iter.Seq2[wire.Item, error] {
	return func(yield func(wire.Item, error) bool) {
		span, err := r.span()
		if err = errors.Join(s.usable(ctx), err); err != nil {
			yield(wire.Item{}, err)
			return
		}
		scan := newScanner(s.db, span.Within(s.span), r, d)
		scan.usable, scan.view = s.usable, s.view
		scan.run(ctx, func(item wire.Item, err error) bool { return yield(item, s.explain(err)) })
	}
}

func (s *Snapshot) usable(ctx context.Context) error {
	if s.closed.Load() {
		return fmt.Errorf("the snapshot is %w", ErrClosed)
	}
	return expired(ctx)
}

func (s *Snapshot) explain(err error) error {
	switch {
	case !errors.Is(err, fetch.ErrCollected):
		return err
	case s.closed.Load():
		return s.usable(context.Background())
	}
	return fmt.Errorf("%w: the snapshot expired while its client was cut off from the leader", ErrTooOld)
}
