package localcluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/sgtdb/sgt/internal/ops/admin"
)

const (
	startTimeout = time.Minute
	// portTimeout lets a process that was just killed give up its ports.
	portTimeout = 500 * time.Millisecond
)

// Up makes a cluster of the given shape, or resumes the one in the folder by
// starting the nodes that are down. It returns once the cluster serves. If it
// fails, it leaves none of the nodes that it started.
func (c *Cluster) Up(ctx context.Context, shape Shape) error {
	if _, _, err := c.layoutFor(shape); err != nil { // before anything is written
		return err
	}
	started, l, err := c.launchAll(ctx, shape)
	if err != nil {
		return err
	}
	return c.awaitNodes(ctx, l, started, func(nodes []Node, answers admin.Answers) error {
		if slices.ContainsFunc(nodes, func(n Node) bool { return n.Paused || n.Partitioned }) {
			return rejoined(started, nodes, answers)
		}
		if err := allAwake(nodes); err != nil {
			return err
		}
		return answers.Serving()
	})
}

// layoutFor returns the layout in the folder if shape agrees with it, or else a new one.
func (c *Cluster) layoutFor(shape Shape) (l layout, isNew bool, err error) {
	l, err = c.load()
	if errors.Is(err, errNoCluster) {
		l, err = shape.plan()
		return l, true, err
	}
	stored := l.shape()
	wanted := shape.or(stored)
	if err != nil || wanted == stored {
		return l, false, err
	}
	err = fmt.Errorf("the cluster in %s has %v; leave those flags out to resume it, or choose another --dir for a new one", c.dir, stored)
	if wanted.Replicas != stored.Replicas {
		err = fmt.Errorf("%w; \"sgt replicas\" shows and changes the replicas of a running cluster", err)
	}
	return l, false, err
}

func (c *Cluster) launchAll(ctx context.Context, shape Shape) (started batch, l layout, err error) {
	lock, err := c.exclude(ctx)
	if err != nil {
		return nil, l, err
	}
	defer lock.Close()
	l, isNew, err := c.layoutFor(shape)
	if err != nil {
		return nil, l, err
	}
	down, err := c.startable(ctx, l.Nodes)
	if isNew && errors.Is(err, syscall.EADDRINUSE) {
		err = fmt.Errorf("%w, or choose other ports with --base-port", err)
	}
	if err != nil {
		return nil, l, err
	}
	limits := c.Limits.or(l.Limits)
	otherLimits, allDown := limits != l.Limits, len(down) == len(l.Nodes)
	l.Limits = limits
	switch {
	case len(down) == 0:
		err = fmt.Errorf("the cluster in %s is already running; see it with \"sgt cluster status\", or stop it with \"sgt cluster down\"", c.dir)
	case otherLimits && !allDown:
		err = fmt.Errorf("some nodes of the cluster in %s are running with other time limits, --memory or --watch-history; stop them with \"sgt cluster down\" first", c.dir)
	case isNew || otherLimits:
		err = c.save(l)
	}
	if err == nil && allDown {
		err = c.beginRun()
	}
	if err != nil {
		return nil, l, err
	}
	started, err = c.launch(ctx, l, down)
	return started, l, err
}

// Start starts those of the named nodes that are down, and returns their names
// once they have rejoined or, if there is no quorum to join, once they answer.
func (c *Cluster) Start(ctx context.Context, names ...string) ([]string, error) {
	started, l, err := c.launchNamed(ctx, names)
	if err != nil || len(started) == 0 {
		return nil, err
	}
	var startedNames []string
	for _, p := range started {
		startedNames = append(startedNames, p.Name)
	}
	return startedNames, c.awaitNodes(ctx, l, started, func(nodes []Node, answers admin.Answers) error {
		return rejoined(started, nodes, answers)
	})
}

// Launch is Start without the wait for the nodes to rejoin.
func (c *Cluster) Launch(ctx context.Context, names ...string) error {
	_, _, err := c.launchNamed(ctx, names)
	return err
}

func (c *Cluster) launchNamed(ctx context.Context, names []string) (started batch, l layout, err error) {
	l, err = c.exclusively(ctx, names, func(l layout, members []member) error {
		down, err := c.startable(ctx, members)
		if err == nil {
			started, err = c.launch(ctx, l, down)
		}
		return err
	})
	return started, l, err
}

func rejoined(started batch, nodes []Node, answers admin.Answers) error {
	leader, addrs := answers.Leader(), addrsAwake(nodes)
	for _, p := range started {
		i := slices.Index(addrs, p.addr())
		if i < 0 || answers[i] == nil {
			return fmt.Errorf("%s does not answer", p.Name)
		}
		if !hasQuorum(nodes) {
			continue
		}
		if leader == nil {
			return errors.New("there is no leader")
		}
		if err := admin.Joined(leader, answers[i]); err != nil {
			return err
		}
	}
	return nil
}

// startable returns the members that are down, if their ports are free.
func (c *Cluster) startable(ctx context.Context, members []member) ([]member, error) {
	_, down, err := c.split(members)
	if err != nil {
		return nil, err
	}
	err = await(ctx, portTimeout, func() (bool, error) {
		err := checkPorts(down)
		return err == nil, err
	})
	if errors.Is(err, syscall.EADDRINUSE) {
		err = fmt.Errorf("%w; stop what listens there", err)
	}
	return down, err
}

// launch returns once other commands can see the processes.
func (c *Cluster) launch(ctx context.Context, l layout, members []member) (started batch, err error) {
	for _, m := range members {
		p, err := c.spawn(l, m)
		if err != nil {
			started.abandon()
			return nil, err
		}
		started = append(started, p)
	}
	return started, c.awaitBatch(ctx, started, func() error {
		_, down, err := c.split(members)
		if len(down) > 0 {
			return fmt.Errorf("%s has not started", down[0].Name)
		}
		return err
	})
}

// awaitNodes is awaitBatch for a condition on all nodes and the answers of
// those that are awake.
func (c *Cluster) awaitNodes(ctx context.Context, l layout, started batch, missing func([]Node, admin.Answers) error) error {
	return c.awaitBatch(ctx, started, func() error {
		nodes, answers, err := c.survey(ctx, l)
		if err != nil {
			return err
		}
		return missing(nodes, answers)
	})
}

// awaitBatch waits until nothing is missing. If a process ends first, or time
// is up, it ends them all.
func (c *Cluster) awaitBatch(ctx context.Context, started batch, missing func() error) error {
	err := await(ctx, startTimeout, func() (bool, error) {
		if err := started.failure(); err != nil {
			return true, err
		}
		if err := missing(); err != nil {
			return false, fmt.Errorf("after %v, %w; see the logs in %s", startTimeout, err, c.path(logFolder))
		}
		return true, nil
	})
	if err != nil {
		started.abandon()
	}
	return err
}
