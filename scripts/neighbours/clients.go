package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sgtdb/sgt/client"
)

func key(prefix string, i int) []byte { return fmt.Appendf(nil, "%s/%08d", prefix, i) }

func putAll(tx *client.Tx, prefix string, first, keys int, value []byte) error {
	for i := range keys {
		if err := tx.Put(key(prefix, first+i), value); err != nil {
			return err
		}
	}
	return nil
}

// together runs n tasks at once, and returns the first error.
func together(n int, task func(i int) error) error {
	var group errgroup.Group
	for i := range n {
		group.Go(func() error { return task(i) })
	}
	return group.Wait()
}

// dial connects n clients, a hundred at a time. They last until ctx ends.
func (c *cluster) dial(ctx context.Context, n int) ([]*client.DB, error) {
	dbs, dialing := make([]*client.DB, n), make(chan struct{}, 100)
	return dbs, together(n, func(i int) (err error) {
		dialing <- struct{}{}
		defer func() { <-dialing }()
		if dbs[i], err = client.Dial(ctx, c.addrs); err == nil {
			context.AfterFunc(ctx, func() { dbs[i].Close() })
		}
		return err
	})
}

// times is sorted.
type times []time.Duration

func (t times) at(fraction float64) time.Duration {
	return t[int(fraction*float64(len(t)-1))].Round(100 * time.Microsecond)
}

func (t times) String() string {
	return fmt.Sprintf("%v in the median, %v at p99 and %v at most", t.at(0.5), t.at(0.99), t.at(1))
}

// during runs work, and returns the times of a probe that it repeats meanwhile.
func during(work, probe func() error) (times, error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for took := times(nil); ; {
		began := time.Now()
		if err := probe(); err != nil {
			return nil, fmt.Errorf("the client that behaves: %w", err)
		}
		took = append(took, time.Since(began))
		select {
		case err := <-done:
			slices.Sort(took)
			return took, err
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// timeBeside runs work, and returns the times of the meek client's small commits meanwhile.
func (c *cluster) timeBeside(ctx context.Context, work func() error) (times, error) {
	return during(work, func() error {
		_, err := c.meek.Put(ctx, []byte("small"), nil)
		return err
	})
}

// beside prints what timeBeside returns.
func (c *cluster) beside(ctx context.Context, work func() error) error {
	began := time.Now()
	took, err := c.timeBeside(ctx, work)
	if err == nil {
		fmt.Printf("  it took %.1f s, and small commits beside it %v\n", time.Since(began).Seconds(), took)
	}
	return err
}
