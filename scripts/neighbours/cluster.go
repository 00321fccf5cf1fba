package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// cluster is processes that learn their memory from their cgroups, and two of their clients.
type cluster struct {
	setup
	shape        shape
	fail         context.CancelCauseFunc // when a node ends
	dir          string
	addrs        []string
	nodes        []*process
	greedy, meek *client.DB
}

func (c *cluster) addr(i int) string { return "127.0.0.1:" + strconv.Itoa(c.port+i) }

func (c *cluster) start(ctx context.Context) (err error) {
	if c.dir, err = os.MkdirTemp("", "sgt-neighbours-"); err != nil {
		return err
	}
	for i := range c.shape.coordinators {
		c.addrs = append(c.addrs, c.addr(i))
	}
	role, storage := "coordinator", c.shape.storage
	if c.combined {
		role, storage = "node", 0
	}
	for range c.shape.coordinators {
		err = errors.Join(err, c.add(role, "--replicas", strconv.Itoa(min(c.shape.storage, 2))))
	}
	for range storage {
		err = errors.Join(err, c.add("storage"))
	}
	if err == nil {
		err = c.settle(ctx)
	}
	if err == nil {
		c.greedy, err = client.Dial(ctx, c.addrs)
	}
	if err == nil {
		c.meek, err = client.Dial(ctx, c.addrs)
	}
	return err
}

// add starts another node.
func (c *cluster) add(role string, flags ...string) error {
	i := len(c.nodes)
	name := role[:1] + strconv.Itoa(i+1)
	p := &process{name: name, dir: filepath.Join(c.dir, name), fail: c.fail}
	p.args = append([]string{c.binary, role, "--name", name, "--dir", p.dir, "--listen", c.addr(i), "--http", c.addr(10 + i), "--peers", strings.Join(c.addrs, ",")}, flags...)
	p.env = append(os.Environ(), "SGT_MAX_TXN_AGE=1h") // no transaction may end for its age alone
	if c.shape.oneCore {
		p.env = append(p.env, "GOMAXPROCS=1")
	}
	mib := c.shape.mib
	if role == "coordinator" {
		mib = cmp.Or(c.shape.coordinatorMiB, mib)
	}
	var err error
	if p.cgroup, err = newCgroup(c.parent, filepath.Base(c.dir)+"-"+name, mib); err != nil {
		return err
	}
	c.nodes = append(c.nodes, p)
	return p.start()
}

// settle waits until all nodes are well, and have flushed what they were sent.
func (c *cluster) settle(ctx context.Context) error {
	for ; ctx.Err() == nil; wake.Sleep(ctx, 50*time.Millisecond) {
		survey := c.survey(ctx)
		s, flushed := survey.Summary(), true
		for _, f := range survey.Leader.GetCoordinator().GetLeader().GetFollowers() {
			flushed = flushed && f.Flushed >= s.Position
		}
		if s.Healthy && len(s.Nodes) == len(c.nodes) && s.MovingSlots == 0 && s.LevelWait == "" && flushed {
			return nil
		}
	}
	return context.Cause(ctx)
}

// sgt runs a command on the cluster, and returns its output.
func (c *cluster) sgt(ctx context.Context, args ...string) (string, error) {
	out, err := c.command(ctx, args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("sgt %s: %w: %s", args[0], err, out)
	}
	return string(out), err
}

func (c *cluster) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, c.binary, args...)
	cmd.Env = append(os.Environ(), "SGT_ADDR="+strings.Join(c.addrs, ","))
	return cmd
}

func (c *cluster) printPeaks() {
	fmt.Print("  most memory beside the pages of files, in MiB:")
	for _, p := range c.nodes {
		fmt.Printf(" %s %d", p.name, p.peakKiB.Load()>>10)
	}
	fmt.Println()
}

func (c *cluster) remove() (err error) {
	for _, db := range []*client.DB{c.greedy, c.meek} {
		if db != nil {
			db.Close()
		}
	}
	for _, p := range c.nodes {
		p.kill()
		err = errors.Join(err, p.cgroup.remove())
	}
	return errors.Join(err, os.RemoveAll(c.dir))
}

func (c *cluster) survey(ctx context.Context) *admin.Survey {
	return admin.New(new(link.Endpoint), c.addrs).Survey(ctx, new(wire.StatusRequest))
}

// leaderStatus returns nil while there is no leader.
func (c *cluster) leaderStatus(ctx context.Context) *wire.LeaderStatus {
	return c.survey(ctx).Leader.GetCoordinator().GetLeader()
}

// leader waits for one whose status meets the condition, which may be nil.
func (c *cluster) leader(ctx context.Context, condition func(*wire.LeaderStatus) bool) (*process, *wire.NodeStatus, error) {
	for ; ctx.Err() == nil; wake.Sleep(ctx, 100*time.Millisecond) {
		s := c.survey(ctx).Leader
		for _, p := range c.nodes {
			if p.name == s.GetMember().GetName() && (condition == nil || condition(s.Coordinator.Leader)) {
				return p, s, nil
			}
		}
	}
	return nil, nil, context.Cause(ctx)
}
