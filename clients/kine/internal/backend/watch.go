package backend

import (
	"context"
	"errors"
	"time"

	"github.com/k3s-io/kine/pkg/server"

	"github.com/sgtdb/sgt/client"
)

const (
	// batchPause lets events gather. kine shows each batch to each watcher, and an API server has a hundred.
	batchPause = 2 * time.Millisecond
	// settleTime is for the watchers to take what the feed has.
	settleTime = 5 * batchPause
)

// CurrentRevision is for kine's reports of progress, so it is one that the watchers have got
// to, and none below any that a read has returned. If a watcher is slower, kine reports
// nothing, and the API server asks again.
func (b *Backend) CurrentRevision(ctx context.Context) (int64, error) {
	err := b.feed.catchUp(ctx)
	revision := b.feed.head()
	sleep(ctx, settleTime)
	return revision, err
}

// Watch yields the events of all objects from the revision first on, or those to come if it is 0.
func (b *Backend) Watch(ctx context.Context, first int64) server.WatchResult {
	batches, failure := make(chan server.EventBatch), make(chan error, 1)
	present, oldest, err := b.revisions(ctx)
	result := server.WatchResult{CurrentRevision: present, Eventc: batches, Errorc: failure}
	after := first - 1
	if first == 0 {
		after = present
	}
	if err == nil && after < oldest {
		result.CompactRevision, err = oldest, server.ErrCompacted
	}
	go func() {
		defer close(batches)
		if err == nil {
			err = b.deliver(ctx, after, batches)
		}
		failure <- err
	}()
	return result
}

// revisions returns the newest and the oldest that can be read, once the feed has got to the newest.
func (b *Backend) revisions(ctx context.Context) (present, oldest int64, _ error) {
	if err := b.reads.Acquire(ctx, 1); err != nil {
		return 0, 0, err
	}
	defer b.reads.Release(1)
	v, err := b.view(ctx, 0)
	if err != nil {
		return 0, 0, err
	}
	defer v.Close()
	f, err := b.keys.floor(ctx, v)
	if err != nil {
		return 0, 0, err
	}
	return v.present, f.revision, b.feed.await(ctx, v.present)
}

// deliver returns only with an error. Nothing is queued for a watcher, so a slow one costs nothing.
// The first batch may be empty: kine reports no progress to a watcher that has had none.
func (b *Backend) deliver(ctx context.Context, after int64, to chan<- server.EventBatch) error {
	err := b.feed.await(ctx, after)
	for err == nil {
		batch, known := b.feed.next(after)
		if !known {
			batch, err = b.replay(ctx, after)
		}
		if err == nil {
			err = send(ctx, to, batch)
		}
		if err == nil {
			after = batch.CurrentRev
			sleep(ctx, batchPause)
			err = b.feed.await(ctx, after+1)
		}
	}
	return err
}

// replay is feed.next for a watcher that is behind the window. It takes one answer from the
// cluster's own history, since only the first answer of a watch is sure to come at once.
func (b *Backend) replay(ctx context.Context, after int64) (batch server.EventBatch, _ error) {
	if err := b.reads.Acquire(ctx, 1); err != nil {
		return batch, err
	}
	defer b.reads.Release(1)
	watching, stop := context.WithCancel(ctx)
	defer stop()
	head := b.feed.head()
	for change, err := range b.db.WatchProgress(watching, b.keys.all(""), uint64(after)) {
		stop()
		switch {
		case errors.Is(err, client.ErrTooOld):
			return batch, server.ErrCompacted
		case errors.Is(err, context.Canceled):
			return batch, ctx.Err()
		case err != nil:
			return batch, err
		case int64(change.Position) > head: // no watcher gets ahead of the feed
			batch.CurrentRev = head
			return batch, nil
		}
		c, err := b.keys.parseCommit(ctx, change)
		if err != nil {
			return batch, err
		}
		batch.Events, batch.CurrentRev = append(batch.Events, c.events...), c.revision
	}
	return batch, nil
}
