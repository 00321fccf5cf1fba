package lock

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sgtdb/sgt/client"
)

// leavePatience is how long an Acquire that has failed tries to remove its keys.
const leavePatience = 2 * time.Second

// waiter is a claim in the queue. It watches only the one ahead of it, and the first
// watches the holder. One goroutine does all its steps, so no renewal follows its leave.
type waiter struct {
	*claim
	place   []byte    // its key in the queue
	renewAt time.Time // when place is next written
	seen    uint64    // a position that its next read is sure to include
}

// obstacle is what a waiter waits for: any write in a range, except a renewal of its first key.
type obstacle = client.Range

func (w *waiter) acquire(ctx context.Context) (*Held, error) {
	arrived := time.Now()
	if err := w.catchUp(ctx); err != nil {
		return nil, err
	}
	// All who have joined did so at or before this position, so they are ahead, and nobody
	// has to read the queue to join it. The clock only orders those who join at once.
	w.place = fmt.Appendf(slices.Clone(w.queue.Start), "%016x-%016x-%s", w.seen, arrived.UnixNano(), w.id)
	for {
		held, err := w.step(ctx)
		switch {
		case held != nil:
			return held, nil
		case ctx.Err() != nil:
			w.leave(ctx)
			return nil, fmt.Errorf("waiting for the lock %.200q: %w", w.holder, ctx.Err())
		case err != nil && !errors.Is(err, client.ErrUnknownOutcome): // each step is safe to repeat
			w.leave(ctx)
			return nil, err
		}
	}
}

// catchUp moves seen to the present.
func (w *waiter) catchUp(ctx context.Context) error {
	for {
		for change, err := range w.db.WatchProgress(ctx, only(w.holder), client.Now) {
			if !errors.Is(err, client.ErrTooOld) {
				w.seen = change.Position
				return err
			}
		}
	}
}

// step takes the lock, or else waits until it is worth trying again.
func (w *waiter) step(ctx context.Context) (*Held, error) {
	if err := w.keepPlace(ctx); err != nil {
		return nil, err
	}
	held, blocked, err := w.take(ctx)
	for blocked != nil && err == nil {
		var moved bool
		moved, err = w.await(ctx, *blocked)
		if moved || err != nil {
			break
		}
		err = w.keepPlace(ctx)
	}
	return held, err
}

// keepPlace reads nothing, so it conflicts with nobody. It also brings back a place that has expired.
func (w *waiter) keepPlace(ctx context.Context) error {
	if time.Now().Before(w.renewAt) {
		return nil
	}
	err := w.db.Update(ctx, func(tx *client.Tx) error { return tx.PutTTL(w.place, nil, w.ttl) })
	if err == nil {
		w.renewAt = time.Now().Add(w.ttl / renewalsPerTTL)
	}
	return err
}

// take returns neither the lock nor an obstacle if the answer came too late to be of use.
func (w *waiter) take(ctx context.Context) (*Held, *obstacle, error) {
	var (
		blocked *obstacle
		last    *client.Tx
		sent    time.Time
	)
	err := w.db.Update(ctx, func(tx *client.Tx) (err error) {
		blocked, err = w.findObstacle(ctx, tx)
		if blocked != nil || err != nil {
			return err
		}
		last, sent = tx, time.Now()
		return errors.Join(tx.PutTTL(w.holder, w.value, w.ttl), tx.Put(w.fence, w.id), tx.Delete(w.place))
	})
	switch {
	case err != nil:
		return nil, nil, err
	case blocked != nil:
		return nil, blocked, nil
	case time.Since(sent) > w.ttl/2:
		w.renewAt = time.Time{}
		return nil, nil, nil
	}
	return hold(ctx, w.claim, last.Position(), sent), nil, nil
}

func (w *waiter) findObstacle(ctx context.Context, tx *client.Tx) (*obstacle, error) {
	for ahead, err := range tx.Scan(ctx, client.Range{Start: w.queue.Start, End: w.place, Reverse: true, Limit: 1}) {
		// One who arrived earlier may yet join in between, and is then the one to watch.
		return &obstacle{Start: ahead.Key, End: w.place}, err
	}
	value, err := read(ctx, tx, w.holder)
	if err != nil || value == nil || bytes.Equal(value, w.value) {
		return nil, err
	}
	_, err = w.nameIn(value)
	return new(only(w.holder)), err
}

// await reports whether o has moved before the waiter's place was due for renewal.
func (w *waiter) await(ctx context.Context, o obstacle) (moved bool, err error) {
	watching, cancel := context.WithDeadline(ctx, w.renewAt)
	defer cancel()
	for change, err := range w.db.WatchProgress(watching, o, w.seen) {
		switch {
		case errors.Is(err, client.ErrTooOld):
			return true, w.catchUp(ctx)
		case err != nil && watching.Err() != nil:
			return false, ctx.Err()
		case err != nil:
			return false, err
		}
		w.seen = change.Position
		if slices.ContainsFunc(change.Events, func(e client.Event) bool { return e.Deleted || !bytes.Equal(e.Key, o.Start) }) {
			break
		}
	}
	return true, nil
}

// leave also gives up a lock whose answer was lost. If it fails, the keys expire.
func (w *waiter) leave(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leavePatience)
	defer cancel()
	_ = w.db.Update(ctx, func(tx *client.Tx) error {
		_, err := w.vacate(ctx, tx)
		return errors.Join(err, tx.Delete(w.place))
	})
}
