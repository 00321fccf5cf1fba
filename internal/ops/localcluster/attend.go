package localcluster

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
)

const attendEvery = 200 * time.Millisecond

// A run lasts from the Up that finds all nodes down until Down. Its random name
// tells Attend a cluster that was stopped from one whose nodes were all killed,
// and may be started again.
func (c *Cluster) runPath() string { return c.path(runFolder, "id") }

func (c *Cluster) beginRun() error { return os.WriteFile(c.runPath(), []byte(rand.Text()), 0o600) }

func (c *Cluster) endRun() error { return os.RemoveAll(c.runPath()) }

func (c *Cluster) runID() (string, error) {
	id, err := os.ReadFile(c.runPath())
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return string(id), err
}

// Change is what has happened to a node.
type Change int

// The changes.
const (
	WentDown Change = iota
	CameUp
	Added
	Removed
)

// Attend reports each change of a node. When ctx ends it stops all nodes,
// whoever started them. It also returns when another process stops the cluster.
func (c *Cluster) Attend(ctx context.Context, report func(name string, change Change)) error {
	l, err := c.load()
	if err != nil {
		return err
	}
	run, err := c.runID()
	if err != nil {
		return err
	}
	wasUp := map[string]bool{}
	for _, m := range l.Nodes {
		wasUp[m.Name] = true
	}
	for {
		ended := !wake.Sleep(ctx, attendEvery)
		isUp, lookErr := c.upBetweenCommands()
		if current, err := c.runID(); err != nil || current != run {
			return err
		}
		switch {
		case ended:
			return c.Down(context.WithoutCancel(ctx))
		case errors.Is(lookErr, errClaimed): // look again once the command is done
		case lookErr != nil:
			return lookErr
		default:
			reportChanges(wasUp, isUp, report)
			wasUp = isUp
		}
	}
}

// upBetweenCommands says of each member whether it is up. While a command is at work
// it returns errClaimed, since a node that is half added or removed looks down.
func (c *Cluster) upBetweenCommands() (map[string]bool, error) {
	lock, err := Claim(c.commandLockPath())
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	nodes, err := c.Processes()
	up := map[string]bool{}
	for _, n := range nodes {
		up[n.Name] = n.Up
	}
	return up, err
}

func reportChanges(wasUp, isUp map[string]bool, report func(string, Change)) {
	for _, name := range slices.Sorted(maps.Keys(wasUp)) {
		if _, stays := isUp[name]; !stays {
			report(name, Removed)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(isUp)) {
		was, known := wasUp[name]
		if !known {
			was = true
			report(name, Added)
		}
		if was && !isUp[name] {
			report(name, WentDown)
		} else if !was && isUp[name] {
			report(name, CameUp)
		}
	}
}
