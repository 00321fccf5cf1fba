package localcluster

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"
)

// stopTimeout is how long a node has to obey a signal.
const stopTimeout = 5 * time.Second

// Down stops all nodes, by force if they do not stop when asked. The data stays.
func (c *Cluster) Down(ctx context.Context) error {
	_, err := c.exclusively(ctx, nil, func(l layout, _ []member) error {
		endErr := c.endRun()
		err := c.stop(ctx, l.Nodes, syscall.SIGTERM, syscall.SIGCONT) // a paused process takes SIGTERM only once it goes on
		if err != nil {
			err = c.stop(ctx, l.Nodes, syscall.SIGKILL)
		}
		return errors.Join(endErr, err)
	})
	return err
}

// Kill sends SIGKILL to those of the named nodes that are up, and returns their
// names once they are gone.
func (c *Cluster) Kill(ctx context.Context, names ...string) (killed []string, err error) {
	_, err = c.exclusively(ctx, names, func(_ layout, members []member) error {
		up, _, err := c.split(members)
		if err != nil {
			return err
		}
		for _, m := range up {
			killed = append(killed, m.Name)
		}
		return c.stop(ctx, up, syscall.SIGKILL)
	})
	return killed, err
}

// stop signals all members before it waits for any.
func (c *Cluster) stop(ctx context.Context, members []member, signals ...syscall.Signal) error {
	for _, signal := range signals {
		for _, m := range members {
			if err := c.signal(m.Name, signal); err != nil {
				return err
			}
		}
	}
	return await(ctx, stopTimeout, func() (bool, error) {
		up, _, err := c.split(members)
		if len(up) > 0 {
			return false, fmt.Errorf("%s is still running %v after it was %v", up[0].Name, stopTimeout, signals[0])
		}
		return true, err
	})
}

func (c *Cluster) signal(name string, signal syscall.Signal) error {
	pid, err := claimant(c.lockPath(name))
	if pid == 0 {
		return err
	}
	if err := syscall.Kill(pid, signal); err != nil && !errors.Is(err, syscall.ESRCH) {
		return fmt.Errorf("cannot signal %s, pid %d: %w", name, pid, err)
	}
	return nil
}
