package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/budget"
)

// opened returns a transaction that has read the key, which does not exist yet.
func opened(ctx context.Context, db *client.DB, key string) (*client.Tx, error) {
	tx := db.Begin()
	_, err := tx.GetMany(ctx, []byte(key))
	return tx, err
}

func scan(ctx context.Context, tx *client.Tx, r client.Range) error {
	for _, err := range tx.Scan(ctx, r) {
		if err != nil {
			return err
		}
	}
	return nil
}

func scans(ctx context.Context, c *cluster) error {
	var took [2]time.Duration
	for round, scanners := range []int{0, 50} {
		tx, err := opened(ctx, c.greedy, "read")
		err = errors.Join(err, putAll(tx, fmt.Sprint("written", round), 0, 50_000, nil), together(scanners, func(i int) (err error) {
			for n := 0; n < 200 && err == nil; n++ {
				err = c.meek.View(ctx, func(tx *client.Tx) error { return scan(ctx, tx, client.Prefix(key("other", 200*i+n))) })
			}
			return err
		}))
		began := time.Now()
		if err := errors.Join(err, tx.Commit(ctx)); err != nil {
			return err
		}
		took[round] = time.Since(began).Round(time.Millisecond)
	}
	fmt.Printf("  the commit took %v alone, and %v after the scans\n", took[0], took[1])
	return require(took[1] < 2*took[0]+50*time.Millisecond, "the scans slowed it down")
}

// oldRequests each make the leader look at all that was committed since their
// transaction read a key that has been overwritten.
var oldRequests = []func(context.Context, *client.Tx) error{
	func(ctx context.Context, tx *client.Tx) error {
		_, err := tx.GetMany(ctx, []byte("unwritten"))
		return err
	},
	func(ctx context.Context, tx *client.Tx) error { return scan(ctx, tx, client.Prefix([]byte("none"))) },
	func(ctx context.Context, tx *client.Tx) error {
		return errors.Join(tx.Put([]byte("new"), nil), tx.Commit(ctx))
	},
	func(ctx context.Context, tx *client.Tx) error {
		_, err := tx.GetMany(ctx, key("load", 0))
		return require(errors.Is(err, client.ErrConflict), fmt.Sprintf("a read that closes a cycle got %v", err))
	},
}

func window(ctx context.Context, c *cluster) error {
	limit := uint64(budget.New(int64(c.shape.mib)<<20, budget.Roles{Coordinator: true}).Coordinator.Window)
	old := make([]*client.Tx, len(oldRequests)+2)
	err := together(len(old), func(i int) (err error) {
		old[i], err = opened(ctx, c.greedy, fmt.Sprint("stale", min(len(old)-1-i, 1)))
		return err
	})
	err = errors.Join(err, c.meek.Update(ctx, func(tx *client.Tx) error { return tx.Put([]byte("stale1"), nil) }))
	var next atomic.Int64
	load := func() error {
		return together(64, func(int) (err error) {
			const keys = 20
			for n := 0; n < 10 && err == nil; n++ {
				err = c.greedy.Update(ctx, func(tx *client.Tx) error { return putAll(tx, "load", int(next.Add(keys))-keys, keys, nil) })
			}
			return err
		})
	}
	for err == nil && c.leaderStatus(ctx).GetWindowBytes() < limit/10*9 {
		err = load()
	}
	if err != nil {
		return err
	}
	full := c.leaderStatus(ctx)
	fmt.Printf("  the window has %d commits, in %d of its %d MiB\n", full.GetWindowCommits(), full.GetWindowBytes()>>20, limit>>20)

	small, err := c.timeBeside(ctx, func() error {
		err := together(len(oldRequests), func(i int) error { return oldRequests[i](ctx, old[i]) })
		wide := old[len(old)-1] // its read still holds, so it may scan it all
		err = errors.Join(err, scan(ctx, wide, client.Range{Start: []byte("load"), End: []byte("loae"), Limit: 20_000}), wide.Commit(ctx))
		for err == nil && c.leaderStatus(ctx).GetWindowBytes() > limit/2 { // until the last one is ended, and the window drains
			err = load()
		}
		last := old[len(old)-2].Commit(ctx)
		return errors.Join(err, require(errors.Is(last, client.ErrTooOld), fmt.Sprintf("the transaction that was left open got %v", last)))
	})
	if err != nil {
		return err
	}
	hold := time.Duration(c.leaderStatus(ctx).GetLongestHoldUs()) * time.Microsecond
	fmt.Printf("  the longest hold of the leader was %v; small commits took %v\n", hold, small)
	return require(hold > 0 && hold <= 50*time.Millisecond, "the leader was held for over 50 ms, or does not say")
}
