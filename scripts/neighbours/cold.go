package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/client"
)

const (
	itemBytes = 1000
	slowDisk  = 3000      // reads a second
	fastDisk  = 1_000_000 // a limit only so that reads are counted
)

// items is so many values of 1 KB, on the one storage node of a cluster.
type items struct {
	*cluster
	count int
	node  *process
	disk  string
	value []byte
}

func (c *cluster) loadItems(ctx context.Context, count int) (_ *items, err error) {
	const loaders, keys = 4, 1000
	s := &items{cluster: c, count: count, node: c.nodes[len(c.nodes)-1], value: make([]byte, itemBytes)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(s.value) // cannot fail
	if s.disk, err = diskOf(c.dir); err != nil {
		return nil, err
	}
	if err := s.node.cgroup.limitReads(s.disk, fastDisk); err != nil {
		return nil, err
	}
	var next atomic.Int64
	return s, s.step("the load", func() error {
		err := together(loaders, func(int) (err error) {
			for first := int(next.Add(keys)) - keys; first < count && err == nil; first = int(next.Add(keys)) - keys {
				err = c.greedy.Update(ctx, func(tx *client.Tx) error { return putAll(tx, "item", first, min(keys, count-first), s.value) })
			}
			return err
		})
		return errors.Join(err, c.settle(ctx))
	})
}

// cost is what some work took, and what the storage node read from its disk for it.
type cost struct {
	took time.Duration
	reads
}

func (s *items) measure(name string, work func() error) (cost, error) {
	before, beforeErr := s.node.cgroup.reads(s.disk)
	began := time.Now()
	err := work()
	took := time.Since(began)
	after, afterErr := s.node.cgroup.reads(s.disk)
	c := cost{took, reads{after.count - before.count, after.bytes - before.bytes}}
	fmt.Printf("  %s took %.1f s, and %d MiB from the disk in %d reads\n", name, took.Seconds(), c.bytes>>20, c.count)
	return c, errors.Join(beforeErr, err, afterErr)
}

func (s *items) step(name string, work func() error) error {
	_, err := s.measure(name, work)
	return err
}

// restart kills the storage node, and starts it with none of its file in memory.
func (s *items) restart(ctx context.Context) error {
	s.node.kill()
	return errors.Join(evict(filepath.Join(s.node.dir, "data.db")), s.node.start(), s.settle(ctx))
}

func (s *items) random(keys int) (picked [][]byte) {
	for range keys {
		picked = append(picked, key("item", rand.IntN(s.count)))
	}
	return picked
}

func (s *items) overwrite(ctx context.Context, keys [][]byte) error {
	return s.greedy.Update(ctx, func(tx *client.Tx) (err error) {
		for _, key := range keys {
			err = errors.Join(err, tx.Put(key, s.value))
		}
		return err
	})
}

func (s *items) read(ctx context.Context, keys [][]byte) error {
	values, err := s.greedy.GetMany(ctx, keys...)
	return errors.Join(err, require(!slices.ContainsFunc(values, func(v []byte) bool { return !slices.Equal(v, s.value) }), "a value is wrong"))
}

// perSecond has clients use random keys, so many at a time, and counts the keys of each second.
func (s *items) perSecond(ctx context.Context, d time.Duration, clients, keys int, use func(context.Context, [][]byte) error) ([]int64, error) {
	began, done := time.Now(), make([]int64, max(d/time.Second, 1))
	return done, together(clients, func(int) error {
		for {
			err := use(ctx, s.random(keys))
			second := int(time.Since(began) / time.Second)
			if err != nil || second >= len(done) {
				return err
			}
			atomic.AddInt64(&done[second], int64(keys))
		}
	})
}

func mean(counts []int64) (sum int64) {
	for _, n := range counts {
		sum += n
	}
	return sum / int64(len(counts))
}

func (s *items) backup(ctx context.Context) error {
	var words strings.Builder
	cmd := s.command(ctx, "backup", "-")
	cmd.Stderr = &words
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("sgt backup: %w: %s", err, &words)
	}
	return nil
}

func coldWrites(ctx context.Context, c *cluster) error {
	s, err := c.loadItems(ctx, 500_000)
	if err != nil {
		return err
	}
	if err := s.node.cgroup.limitReads(s.disk, slowDisk); err != nil {
		return err
	}
	var written []int64
	var small times
	err = s.step("writing", func() (err error) {
		small, err = c.timeBeside(ctx, func() (err error) {
			written, err = s.perSecond(ctx, 5*c.duration, 16, 20, s.overwrite)
			return err
		})
		return err
	})
	if err != nil {
		return err
	}
	fmt.Printf("  keys written in each second: %v\n  small commits took %v\n", written, small)
	later := written[len(written)/4:] // by then the buffers are full, and a flush has been timed
	return errors.Join(require(small.at(1) < time.Second, "a small commit waited for a second"),
		require(slices.Min(later) > mean(later)/2 && slices.Max(later) < 2*mean(later), "a second had under half of the mean, or over twice"))
}

func coldReads(ctx context.Context, c *cluster) error {
	s, err := c.loadItems(ctx, 250_000)
	if err != nil {
		return err
	}
	warm := client.Range{Start: key("item", 0), End: key("item", 20)}
	if err := errors.Join(s.restart(ctx), s.node.cgroup.limitReads(s.disk, slowDisk)); err != nil {
		return err
	}
	probe := func() error {
		return errors.Join(c.meek.View(ctx, func(tx *client.Tx) error { return scan(ctx, tx, warm) }),
			require(c.survey(ctx).Summary().Healthy, "the node counts as ill"))
	}
	if err := probe(); err != nil {
		return err
	}
	var read []int64
	var took times
	err = s.step("reading", func() (err error) {
		took, err = during(func() (err error) {
			read, err = s.perSecond(ctx, 2*c.duration, 4, 2000, s.read)
			return err
		}, probe)
		return err
	})
	if err != nil {
		return err
	}
	fmt.Printf("  %d cold keys were read a second; a warm scan and a status took %v\n", mean(read), took)
	return require(took.at(0.99) < 50*time.Millisecond, "warm reads waited for the disk")
}

func coldBackup(ctx context.Context, c *cluster) error {
	s, err := c.loadItems(ctx, 200_000) // three to a page
	if err == nil {
		err = s.restart(ctx)
	}
	if err != nil {
		return err
	}
	cold, coldErr := s.measure("the cold backup", func() error { return s.backup(ctx) })
	warm, warmErr := s.measure("the warm backup", func() error { return s.backup(ctx) })
	return errors.Join(coldErr, warmErr,
		require(cold.bytes > int64(s.count)*itemBytes && warm.bytes < cold.bytes/10, "one backup was not cold, or the other not warm"),
		require(cold.bytes >= cold.count*64<<10, "the reads were of under 64 KiB"),
		require(cold.took <= 2*warm.took, "it was over twice as slow"))
}

func scale(ctx context.Context, c *cluster) error {
	s, err := c.loadItems(ctx, c.megabytes*1_000_000/itemBytes)
	if err != nil {
		return err
	}
	load := func(d time.Duration, clients, keys int, use func(context.Context, [][]byte) error) error {
		done, err := s.perSecond(ctx, d, clients, keys, use)
		fmt.Printf("  %d clients, with %d keys at a time: %d keys a second\n", clients, keys, mean(done[len(done)/4:]))
		return errors.Join(err, c.settle(ctx))
	}
	sgt := func(args ...string) error {
		_, err := c.sgt(ctx, args...)
		return errors.Join(err, c.settle(ctx))
	}
	for _, step := range []struct {
		name string
		work func() error
	}{
		{"a restart", func() error { return s.restart(ctx) }},
		{"a backup", func() error { return s.backup(ctx) }},
		{"reading at random", func() error { return load(c.duration, 64, 1, s.read) }},
		{"writing at random", func() error { return load(2*c.duration, 64, 1, s.overwrite) }},
		{"a compaction", func() error { return sgt("compact") }},
		{"moving half to a new node", func() error {
			if err := c.add("storage"); err != nil {
				return err
			}
			return sgt("member", "add", c.nodes[len(c.nodes)-1].name)
		}},
	} {
		if err := s.step(step.name, step.work); err != nil {
			return fmt.Errorf("%s: %w", step.name, err)
		}
	}
	return nil
}
