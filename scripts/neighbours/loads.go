package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/workload"
)

func overload(ctx context.Context, c *cluster) error {
	w, err := workload.NewSized("put", workload.Size{ValueBytes: 20_000})
	if err != nil {
		return err
	}
	stores := []workload.Store{workload.SGT{DB: c.greedy}}
	measure := func(run *workload.Run) (workload.Result, error) {
		wake.Sleep(ctx, c.duration)
		return run.Stop(time.Minute)
	}
	_, err = measure(w.StartOver(ctx, stores, 64)) // storage takes the first megabytes faster than it can keep up
	closed, closedErr := measure(w.StartOver(ctx, stores, 64))
	if err := errors.Join(err, closedErr); err != nil {
		return err
	}
	open, err := measure(w.StartOpen(ctx, stores, workload.OpenLoop{Rate: int(2*closed.TxnPerSecond) + 1, Deadline: time.Second}))
	if err != nil {
		return err
	}
	fmt.Printf("  the capacity is %.0f a second; of %d a second, %.0f were acknowledged; in all %d, with %d unavailable and %d unknown\n",
		closed.TxnPerSecond, open.Rate, open.TxnPerSecond, open.Commits, open.Unavailable, open.Unknown)
	return errors.Join(
		require(open.TxnPerSecond >= 0.8*closed.TxnPerSecond, "under 80% of the capacity was acknowledged"),
		require(100*open.Unknown < open.Commits+open.Unavailable+open.Unknown, "1% or more have an unknown outcome"))
}

func bulk(ctx context.Context, c *cluster) error {
	const keys, valueBytes, fewBytes = 1000, 1000, 4 << 20
	var next atomic.Int64
	var speed float64
	value := make([]byte, valueBytes)
	load := func() error {
		began, first := time.Now(), next.Load()
		defer func() { speed = float64((next.Load()-first)*valueBytes) / time.Since(began).Seconds() }()
		return together(32, func(int) (err error) {
			for err == nil && time.Since(began) < c.duration {
				from := int(next.Add(keys))
				err = c.greedy.Update(ctx, func(tx *client.Tx) error { return putAll(tx, "load", from, keys, value) })
			}
			return err
		})
	}
	if err := errors.Join(load(), load()); err != nil { // the first fills storage's memory
		return err
	}
	alone := speed
	small, err := c.timeBeside(ctx, load)
	if err != nil {
		return err
	}
	behind := small.at(0.9).Seconds() * speed
	fmt.Printf("  the load has %.1f MB/s alone, and %.1f beside small commits\n  those took %v; nine in ten waited for under %.1f MB of the load\n",
		alone/1e6, speed/1e6, small, behind/1e6)
	return errors.Join(require(behind <= fewBytes, "a small commit waits for over 4 MiB"), require(speed >= 0.8*alone, "the load kept under 80% of its speed"))
}
