package localcluster

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"time"

	"github.com/sgtdb/sgt/internal/link"
)

const attendEvery = 200 * time.Millisecond

// A run lasts from the Up that finds all nodes down until Down. Its random name
// tells Attend a cluster that was stopped from one whose nodes were all killed,
// and may be started again.
func (c *Cluster) runPath() string { return c.path(runFolder, "id") }

func (c *Cluster) beginRun() error { return os.WriteFile(c.runPath(), []byte(rand.Text()), 0o600) }

func (c *Cluster) endRun() error { return os.RemoveAll(c.runPath()) }

func (c *Cluster) run() (string, error) {
	id, err := os.ReadFile(c.runPath())
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return string(id), err
}

// Attend reports each node that goes down or comes up. When ctx ends it stops
// all nodes, whoever started them. It also returns when another process stops
// the cluster.
func (c *Cluster) Attend(ctx context.Context, changed func(Node)) error {
	l, err := c.load()
	if err != nil {
		return err
	}
	run, err := c.run()
	if err != nil {
		return err
	}
	down := map[string]bool{}
	for {
		awake := link.Sleep(ctx, attendEvery)
		nodes, err := c.processes(l)
		if err != nil {
			return err
		}
		if now, err := c.run(); err != nil || now != run {
			return err
		}
		if !awake {
			return c.Down(context.WithoutCancel(ctx))
		}
		for _, n := range nodes {
			if down[n.Name] == n.Up {
				down[n.Name] = !n.Up
				changed(n)
			}
		}
	}
}
