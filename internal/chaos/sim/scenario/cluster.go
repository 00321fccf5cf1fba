//go:build linux

package scenario

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

const pollEvery = 20 * time.Millisecond

// cluster is the nodes, and what is known of them.
type cluster struct {
	shape
	world   *machine.World
	verbose io.Writer // nil for none
	members []*member // those that have not been removed
	ever    []*member
	clients *clients
	load    *load.Load // nil until the cluster has been founded
	losses  losses
	drift   bool
	stopped []error // nodes that stopped without a reason, and changes that failed
}

// member is a node and its host.
type member struct {
	*machine.Host
	role    node.Role
	zone    string
	process *machine.Process // its latest
	node    *node.Node       // nil until that process has started it
	log     bytes.Buffer

	held    int  // by so many faults, it is kept from starting
	leaving bool // its removal has been asked for
	retired bool
}

func (m *member) addr() string      { return m.Name + ":7400" }
func (m *member) coordinates() bool { return m.role != node.Storage }
func (m *member) stores() bool      { return m.role != node.Coordinator }
func (m *member) up() bool          { return m.process != nil && !m.process.Dead() }

func (c *cluster) say(format string, args ...any) {
	if c.verbose != nil {
		c.world.Print(c.verbose, "== "+fmt.Sprintf(format, args...))
	}
}

func (c *cluster) fail(format string, args ...any) {
	err := fmt.Errorf(format, args...)
	c.say("FAILED: %v", err)
	c.stopped = append(c.stopped, fmt.Errorf("at %.1f s, %w", c.world.Now().Seconds(), err))
}

func (c *cluster) define() {
	if c.combined {
		for range c.coordinators {
			c.add(node.Combined)
		}
		return
	}
	for range c.coordinators {
		c.add(node.Coordinator)
	}
	for range c.storage {
		c.add(node.Storage)
	}
}

// add does not start the member.
func (c *cluster) add(role node.Role) *member {
	number := 1 + len(where(c.ever, func(m *member) bool { return m.role == role }))
	m := &member{Host: c.world.AddHost(fmt.Sprint(string(role[0]), number)), role: role}
	m.Disk.MayTear = func() bool { return c.losses.mayTear(m) }
	if c.zones > 0 {
		m.zone = fmt.Sprint("zone", number%c.zones)
	}
	// The clients' clocks are true and no node's is faster, so a key that expires early is a fault.
	if c.drift {
		m.ClockRate = machine.Pick[int64](1000, 999, 900, 700, 400)
	}
	c.members, c.ever = append(c.members, m), append(c.ever, m)
	return m
}

func where(members []*member, holds func(*member) bool) []*member {
	return slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return !holds(m) })
}

func addrsOf(members []*member) (addrs []string) {
	for _, m := range members {
		addrs = append(addrs, m.addr())
	}
	return addrs
}

func (c *cluster) peers() []string { return addrsOf(where(c.members, (*member).coordinates)) }

func (c *cluster) named(name string) *member {
	if found := where(c.members, func(m *member) bool { return m.Name == name }); len(found) > 0 {
		return found[0]
	}
	return nil
}

// supervise restarts m whenever it is down and no fault holds it, as systemd would.
func (c *cluster) supervise(m *member) {
	for !m.retired && len(c.stopped) == 0 {
		if m.held > 0 {
			time.Sleep(pollEvery)
			continue
		}
		c.say("%s starts", m.Name)
		var exit error
		refusals := m.Disk.Refusals
		m.node = nil
		m.process = m.Start(func() { exit = c.runNode(m) })
		<-m.process.Done()
		if exit != nil {
			c.judgeExit(m, exit, m.Disk.Refusals > refusals)
		}
		time.Sleep(machine.Between(0, machine.Pick(10*time.Millisecond, 300*time.Millisecond)))
	}
}

func (c *cluster) runNode(m *member) (err error) {
	cfg := node.Config{
		Role: m.role, Name: m.Name, Dir: m.Name, Listen: m.addr(), Zone: m.zone, Peers: c.peers(),
		Replicas: c.replicas, TightLimits: c.tight, Memory: c.memory, ElectionTimeout: c.electionTimeout,
		Logger: hclog.New(&hclog.LoggerOptions{Name: m.Name, Output: logOf{c, m}, DisableTime: true}),
	}
	m.node, err = node.Start(cfg)
	if err != nil {
		return err
	}
	<-m.node.Done()
	return m.node.Err()
}

// judgeExit does what the node's last words ask for, if a fault explains them.
func (c *cluster) judgeExit(m *member, err error, diskRefused bool) {
	c.world.Print(&m.log, fmt.Sprint("exits: ", err))
	c.say("%s exits: %v", m.Name, err)
	damaged := strings.Contains(err.Error(), " aside") // it asks for its folder to be moved there
	removed := m.leaving && strings.Contains(err.Error(), wire.ErrRemoved.Error())
	switch {
	case damaged && c.losses.writtenOff[m]:
		c.say("%s is wiped, as it asks", m.Name)
		c.emptyDisk(m)
	case diskRefused && !damaged, removed:
	default:
		c.fail("%s stopped though no fault explains it: %w", m.Name, err)
	}
}

type logOf struct {
	c *cluster
	m *member
}

func (l logOf) Write(line []byte) (int, error) {
	w, text := l.c.world, strings.TrimSuffix(string(line), "\n")
	w.Record("log", 0, line)
	w.Print(&l.m.log, text)
	if l.c.verbose != nil {
		w.Print(l.c.verbose, text)
	}
	return len(line), nil
}

func (c *cluster) admin() *admin.Admin { return admin.New(new(link.Endpoint), c.peers()) }

// poll answers in the order of members, with nil for one that is silent for so long.
func poll(members []*member, patience time.Duration) admin.Answers {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return admin.Poll(ctx, new(link.Endpoint), addrsOf(members))
}

// leader returns nil if none answers at once.
func (c *cluster) leader() *member {
	return c.named(poll(where(c.members, (*member).coordinates), 50*time.Millisecond).Leader().GetMember().GetName())
}

// whole returns the leader's status if all nodes serve, every slot has its replicas, and "sgt status" has no complaint.
func (c *cluster) whole() (*wire.NodeStatus, error) {
	answers := poll(c.members, time.Second)
	sum := c.admin().Survey(context.Background(), nil).Summary()
	err := answers.Serving()
	if !sum.Healthy {
		err = errors.Join(err, fmt.Errorf("the status has the problems %q", sum.Problems))
	}
	return answers.Leader(), err
}

func (c *cluster) awaitWhole() (*wire.NodeStatus, error) {
	const patience = time.Minute
	for began := c.world.Now(); ; time.Sleep(250 * time.Millisecond) {
		leader, err := c.whole()
		if err == nil {
			return leader, nil
		}
		if c.world.Now()-began > patience || len(c.stopped) > 0 {
			return nil, fmt.Errorf("with all faults healed, the cluster is not whole: %w", err)
		}
	}
}
