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

// replay returns the events that follow a revision from the cluster's own history, for a watcher that is behind the window.
func (b *Backend) replay(ctx context.Context, after int64) (batch server.EventBatch, _ error) {
	if err := b.lists.Acquire(ctx, 1); err != nil {
		return batch, err
	}
	defer b.lists.Release(1)
	size, head := 0, b.feed.head()
	for change, err := range b.db.WatchProgress(ctx, b.keys.all(""), uint64(after)) {
		if errors.Is(err, client.ErrTooOld) {
			return batch, server.ErrCompacted
		}
		if err != nil {
			return batch, err
		}
		if int64(change.Position) > head { // no watcher gets ahead of the feed
			batch.CurrentRev = head
			break
		}
		c, err := b.keys.parseCommit(ctx, change)
		if err != nil {
			return batch, err
		}
		batch.Events, batch.CurrentRev, size = append(batch.Events, c.events...), c.revision, size+c.bytes
		if size >= batchBytes || c.revision == head {
			break
		}
	}
	return batch, nil
}
