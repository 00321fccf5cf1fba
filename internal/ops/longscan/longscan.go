// Package longscan runs scans of any length with a limit on each wait for the
// cluster, rather than on the whole.
package longscan

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/sgtdb/sgt/client"
)

// Read is a way to scan, such as Tx.Scan or Snapshot.Keys.
type Read[T any] func(context.Context, client.Range) iter.Seq2[T, error]

// Do runs one request that may take up to patience.
func Do(ctx context.Context, patience time.Duration, request func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := request(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		return GaveUp(patience, err)
	}
	return err
}

// GaveUp returns the error of a wait that has used up its patience.
func GaveUp(patience time.Duration, err error) error {
	return fmt.Errorf("gave up after %v (--timeout): %w", patience, err)
}

// Scan fails if the next key takes longer than patience. Time in the caller's
// loop, such as behind a pager, does not count.
func Scan[T any](ctx context.Context, patience time.Duration, read Read[T], r client.Range) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		waiting, cancel := context.WithCancel(ctx)
		defer cancel()
		timer := time.AfterFunc(patience, cancel)
		defer timer.Stop()
		for item, err := range read(waiting, r) {
			timer.Stop()
			if errors.Is(err, context.Canceled) && ctx.Err() == nil {
				err = GaveUp(patience, err)
			}
			if !yield(item, err) {
				return
			}
			timer.Reset(patience)
		}
	}
}

// Open opens a snapshot of r, which may take up to patience.
func Open(ctx context.Context, patience time.Duration, db *client.DB, r client.Range) (snapshot *client.Snapshot, err error) {
	err = Do(ctx, patience, func(ctx context.Context) (err error) {
		snapshot, err = db.Snapshot(ctx, r)
		return err
	})
	return snapshot, err
}
