package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// cluster is three coordinators and three storage nodes, and two of their clients.
type cluster struct {
	dir          string
	addrs        []string
	greedy, meek *client.DB
}

func (c *cluster) start(ctx context.Context) (err error) {
	if c.dir, err = os.MkdirTemp("", "sgt-neighbours-"); err != nil {
		return err
	}
	for i := range 3 {
		c.addrs = append(c.addrs, "127.0.0.1:"+strconv.Itoa(*basePort+i))
	}
	up := []string{"cluster", "up", "--detach", "--max-txn-age", "1h", "--base-port", strconv.Itoa(*basePort)}
	if *mib > 0 {
		up = append(up, "--memory", fmt.Sprint(*mib, "MiB"))
	}
	if _, err := c.sgt(ctx, up...); err != nil {
		return err
	}
	for s := c.leader(ctx); (s == nil || s.LevelWait != "") && wake.Sleep(ctx, 100*time.Millisecond); {
		s = c.leader(ctx)
	}
	if c.greedy, err = client.Dial(ctx, c.addrs); err == nil {
		c.meek, err = client.Dial(ctx, c.addrs)
	}
	return err
}

// sgt runs a command on the cluster, and returns its output.
func (c *cluster) sgt(ctx context.Context, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, *binary, args...)
	cmd.Env = append(os.Environ(), "SGT_ADDR="+strings.Join(c.addrs, ","))
	if args[0] == "cluster" {
		cmd.Args = append(cmd.Args, "--dir", c.dir)
	}
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("sgt %s: %w: %s", args[0], err, out)
	}
	return string(out), err
}

func (c *cluster) remove() error {
	for _, db := range []*client.DB{c.greedy, c.meek} {
		if db != nil {
			db.Close()
		}
	}
	_, err := c.sgt(context.Background(), "cluster", "down")
	return errors.Join(err, os.RemoveAll(c.dir))
}

// leader returns nil while there is none.
func (c *cluster) leader(ctx context.Context) *wire.LeaderStatus {
	return admin.New(new(link.Endpoint), c.addrs).Survey(ctx, new(wire.StatusRequest)).Leader.GetCoordinator().GetLeader()
}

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

// times is sorted.
type times []time.Duration

func (t times) at(fraction float64) time.Duration {
	return t[int(fraction*float64(len(t)-1))].Round(100 * time.Microsecond)
}

func (t times) String() string {
	return fmt.Sprintf("%v in the median, %v at p99 and %v at most", t.at(0.5), t.at(0.99), t.at(1))
}

// beside runs work, and returns the times of the meek client's small commits meanwhile.
func (c *cluster) beside(ctx context.Context, work func() error) (times, error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for took := times(nil); ; {
		began := time.Now()
		if err := c.meek.Update(ctx, func(tx *client.Tx) error { return tx.Put([]byte("small"), nil) }); err != nil {
			return nil, fmt.Errorf("a small commit: %w", err)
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
