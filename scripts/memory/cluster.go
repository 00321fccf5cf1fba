package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// setup is the flags.
type setup struct {
	binary, parent string
	port, mib      int
	combined       bool
}

// cluster is processes that learn their memory from their cgroups, not from a flag.
type cluster struct {
	setup
	fail  context.CancelCauseFunc // when a node ends
	dir   string
	addrs []string
	nodes []*process
	db    *client.DB // a client that behaves
}

type process struct {
	name, cgroup string
	cmd          *exec.Cmd
	killed       atomic.Bool // by this program
	ended        chan struct{}
	peakKiB      atomic.Int64
}

func (c *cluster) addr(i int) string { return "127.0.0.1:" + strconv.Itoa(c.port+i) }

func (c *cluster) start(ctx context.Context) (err error) {
	if c.parent == "" {
		if c.parent, err = ownCgroup(); err != nil {
			return err
		}
	}
	if c.dir, err = os.MkdirTemp("", "sgt-memory-"); err != nil {
		return err
	}
	c.addrs = []string{c.addr(0), c.addr(1), c.addr(2)}
	roles := []string{"coordinator", "coordinator", "coordinator", "storage", "storage"}
	if c.combined {
		roles = []string{"node", "node", "node"}
	}
	for i, role := range roles {
		if err := c.launch(role, i); err != nil {
			return err
		}
	}
	for wake.Sleep(ctx, 100*time.Millisecond) {
		s := c.survey(ctx).Summary()
		if s.Healthy && len(s.Nodes) == len(roles) && s.MovingSlots == 0 && s.LevelWait == "" {
			c.db, err = client.Dial(ctx, c.addrs)
			return err
		}
	}
	return context.Cause(ctx)
}

func (c *cluster) launch(role string, i int) error {
	p := &process{name: role[:1] + strconv.Itoa(i+1), ended: make(chan struct{})}
	p.cgroup = filepath.Join(c.parent, filepath.Base(c.dir)+"-"+p.name)
	log, err := os.Create(filepath.Join(c.dir, p.name+".log"))
	if err != nil {
		return err
	}
	defer log.Close()
	if err := os.Mkdir(p.cgroup, 0o755); err != nil {
		return err
	}
	p.cmd = exec.Command("sh", "-c", `echo $$ >"$0/cgroup.procs" && exec "$@"`, p.cgroup, c.binary, role, "--name", p.name,
		"--dir", filepath.Join(c.dir, p.name), "--listen", c.addr(i), "--http", c.addr(10+i), "--peers", strings.Join(c.addrs, ","))
	// No transaction may end for its age alone.
	p.cmd.Env, p.cmd.Stderr = append(os.Environ(), "SGT_MAX_TXN_AGE=1h"), log
	if err = limit(p.cgroup, c.mib); err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		return errors.Join(err, os.Remove(p.cgroup))
	}
	c.nodes = append(c.nodes, p)
	go p.sample()
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait() // ProcessState has the outcome
		if !p.killed.Load() {
			words, _ := os.ReadFile(log.Name()) // without them there is still the exit status
			c.fail(fmt.Errorf("%s has ended (%v); its last words:\n%s", p.name, p.cmd.ProcessState, words[max(len(words)-500, 0):]))
		}
	}()
	return nil
}

// sample follows the memory that the kernel cannot take back, as it can the pages of files.
func (p *process) sample() {
	for {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid)) // gone at the end
		_, rest, _ := strings.Cut(string(status), "RssAnon:")
		var kib int64
		if _, err := fmt.Sscan(rest, &kib); err == nil {
			p.peakKiB.Store(max(p.peakKiB.Load(), kib))
		}
		select {
		case <-p.ended:
			return
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// cpu returns the time for which p has run.
func (p *process) cpu() (time.Duration, error) {
	const tick, userField = 10 * time.Millisecond, 13
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	var user, system time.Duration
	_, err = fmt.Sscan(strings.Join(strings.Fields(string(stat))[userField:], " "), &user, &system)
	return (user + system) * tick, err
}

func (p *process) kill() {
	p.killed.Store(true)
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.ended
}

func (c *cluster) printPeaks() {
	fmt.Print("  most memory, in MiB:")
	for _, p := range c.nodes {
		fmt.Printf(" %s %d", p.name, p.peakKiB.Load()>>10)
	}
	fmt.Println()
}

func (c *cluster) remove() (err error) {
	if c.db != nil {
		c.db.Close()
	}
	for _, p := range c.nodes {
		p.kill()
		err = errors.Join(err, os.Remove(p.cgroup))
	}
	return errors.Join(err, os.RemoveAll(c.dir))
}

func (c *cluster) survey(ctx context.Context) *admin.Survey {
	return admin.New(new(link.Endpoint), c.addrs).Survey(ctx, new(wire.StatusRequest))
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

// put returns how long the commit took.
func (c *cluster) put(ctx context.Context, key string, value []byte) (time.Duration, error) {
	began := time.Now()
	err := c.db.Update(ctx, func(tx *client.Tx) error { return tx.Put([]byte(key), value) })
	return time.Since(began), err
}

// each runs n tasks at once, and returns the first error.
func each(n int, task func(i int) error) error {
	var wg sync.WaitGroup
	failures := make(chan error, n)
	for i := range n {
		wg.Go(func() {
			if err := task(i); err != nil {
				failures <- err
			}
		})
	}
	wg.Wait()
	close(failures)
	return <-failures
}

// dial connects n clients, a hundred at a time. They last until ctx ends.
func (c *cluster) dial(ctx context.Context, n int) ([]*client.DB, error) {
	dbs, dialing := make([]*client.DB, n), make(chan struct{}, 100)
	return dbs, each(n, func(i int) (err error) {
		dialing <- struct{}{}
		defer func() { <-dialing }()
		if dbs[i], err = client.Dial(ctx, c.addrs); err == nil {
			context.AfterFunc(ctx, func() { dbs[i].Close() })
		}
		return err
	})
}

// beside runs load, and meanwhile small commits, of which it prints the slowest.
func (c *cluster) beside(ctx context.Context, load func() error) error {
	done := make(chan error, 1)
	go func() { done <- load() }()
	var slowest time.Duration
	for began := time.Now(); ; {
		took, err := c.put(ctx, "small", nil)
		if err != nil {
			return fmt.Errorf("a small commit: %w", err)
		}
		slowest = max(slowest, took)
		select {
		case err := <-done:
			fmt.Printf("  it took %.1f s, and the slowest small commit beside it %d ms\n", time.Since(began).Seconds(), slowest.Milliseconds())
			return err
		case <-time.After(20 * time.Millisecond):
		}
	}
}
