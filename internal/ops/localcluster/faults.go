package localcluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"syscall"

	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/wire"
)

// isPaused asks the system, so that it is right whoever sent the signal.
func isPaused(pid int) bool {
	if runtime.GOOS == "linux" {
		stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat") // it may have ended
		return bytes.HasPrefix(stat[bytes.LastIndexByte(stat, ')')+1:], []byte(" T"))
	}
	state, _ := exec.Command("ps", "-o", "state=", "-p", strconv.Itoa(pid)).Output()
	return bytes.HasPrefix(bytes.TrimSpace(state), []byte("T"))
}

// Pause freezes the named nodes, and returns the names of those that were running.
func (c *Cluster) Pause(ctx context.Context, names ...string) ([]string, error) {
	return c.setPaused(ctx, names, syscall.SIGSTOP)
}

// Resume lets the named nodes go on, and returns the names of those that were paused.
func (c *Cluster) Resume(ctx context.Context, names ...string) ([]string, error) {
	return c.setPaused(ctx, names, syscall.SIGCONT)
}

func (c *Cluster) setPaused(ctx context.Context, names []string, signal syscall.Signal) ([]string, error) {
	want := signal == syscall.SIGSTOP
	return c.changeRunning(ctx, names, func(n Node) (bool, error) {
		if isPaused(n.PID) == want {
			return false, nil
		}
		if err := c.signal(n.Name, signal); err != nil {
			return false, err
		}
		return true, await(ctx, stopTimeout, func() (bool, error) {
			if isPaused(n.PID) != want {
				return false, fmt.Errorf("%s has not obeyed the signal %q", n.Name, signal)
			}
			return true, nil
		})
	})
}

// changeRunning calls act with each named node, if none of them is down, and
// returns the names of those that it changed.
func (c *Cluster) changeRunning(ctx context.Context, names []string, act func(Node) (bool, error)) (changed []string, err error) {
	_, err = c.exclusively(ctx, names, func(_ layout, members []member) error {
		nodes, err := c.processes(layout{Nodes: members})
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(nodes, func(n Node) bool { return !n.Up }); i >= 0 {
			return fmt.Errorf("%s is down; start it with \"sgt cluster start\"", nodes[i].Name)
		}
		for _, n := range nodes {
			did, err := act(n)
			if err != nil {
				return err
			}
			if did {
				changed = append(changed, n.Name)
			}
		}
		return nil
	})
	return changed, err
}

// Partition cuts each named node off from all other nodes and all clients, and
// returns the names of those that were not cut off yet.
func (c *Cluster) Partition(ctx context.Context, names ...string) ([]string, error) {
	everybody := []string{fault.Everybody}
	return c.SetFaults(ctx, &wire.Faults{DeafTo: everybody, MuteTo: everybody}, names...)
}

// SetFaults replaces the faults of the named nodes, and returns the names of
// those that had others.
func (c *Cluster) SetFaults(ctx context.Context, faults *wire.Faults, names ...string) ([]string, error) {
	return c.changeRunning(ctx, names, func(n Node) (bool, error) {
		if isPaused(n.PID) {
			return false, fmt.Errorf("%s is paused; resume it first", n.Name)
		}
		endpoint := c.Endpoint()
		s, err := endpoint.Status(ctx, n.Addr)
		if err != nil {
			return false, fmt.Errorf("%s does not answer: %w", n.Name, err)
		}
		bothEmpty := s.Faults.SizeVT()+faults.SizeVT() == 0 // EqualVT tells nil from empty
		if bothEmpty || s.Faults.EqualVT(faults) {
			return false, nil
		}
		return true, endpoint.SetFaults(ctx, n.Addr, faults)
	})
}

// Heal ends every pause, partition and other fault of the nodes that are up,
// and returns the names of those that had any.
func (c *Cluster) Heal(ctx context.Context) (healed []string, err error) {
	l, err := c.load()
	if err != nil {
		return nil, err
	}
	up, _, err := c.split(l.Nodes)
	for _, m := range up {
		resumed, resumeErr := c.Resume(ctx, m.Name)
		cleared, clearErr := c.SetFaults(ctx, new(wire.Faults), m.Name)
		healed, err = slices.Concat(healed, resumed, cleared), errors.Join(err, resumeErr, clearErr)
	}
	return slices.Compact(healed), err
}

// Wipe kills a node and deletes its data, as the loss of its disk would.
func (c *Cluster) Wipe(ctx context.Context, name string) error {
	_, err := c.exclusively(ctx, []string{name}, func(_ layout, members []member) error {
		if err := c.stop(ctx, members, syscall.SIGKILL); err != nil {
			return err
		}
		return os.RemoveAll(c.dataPath(members[0].Name))
	})
	return err
}
