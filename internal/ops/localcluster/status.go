package localcluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

const electionTimeout = 10 * time.Second

// Node is the state of one node. Its JSON is that of "sgt cluster status --json".
type Node struct {
	Name   string    `json:"name"`
	Role   node.Role `json:"role"`
	PID    int       `json:"pid"` // 0 while it is down
	Addr   string    `json:"addr"`
	HTTP   string    `json:"http"`
	Dir    string    `json:"dir"`
	Up     bool      `json:"up"` // its process exists
	Leader bool      `json:"leader"`

	Paused      bool `json:"paused"`
	Partitioned bool `json:"partitioned"` // false while it is paused, since it cannot say

	Zone string `json:"zone"` // empty in a cluster without zones, and for a coordinator
}

// awake reports whether n can answer. A stranger may listen on a dead node's port.
func (n Node) awake() bool { return n.Up && !n.Paused }

// Status returns the nodes, coordinators first.
func (c *Cluster) Status(ctx context.Context) ([]Node, error) {
	l, err := c.load()
	if err != nil {
		return nil, err
	}
	nodes, _, err := c.survey(ctx, l)
	return nodes, err
}

// survey returns the nodes, and the answers of those that are awake.
func (c *Cluster) survey(ctx context.Context, l layout) ([]Node, admin.Answers, error) {
	nodes, err := c.processes(l)
	for i, n := range nodes {
		nodes[i].Paused = n.Up && isPaused(n.PID)
	}
	answers := admin.Poll(ctx, c.Endpoint(), addrsAwake(nodes))
	for _, s := range answers {
		if i := slices.IndexFunc(nodes, func(n Node) bool { return n.Name == s.GetMember().GetName() }); i >= 0 {
			nodes[i].Partitioned = len(s.Faults.GetDeafTo())+len(s.Faults.GetMuteTo()) > 0
			nodes[i].Leader = s == answers.Leader() && !nodes[i].Partitioned
		}
	}
	return nodes, answers, err
}

// Serving waits until all nodes play their part and every slot has its
// replicas, and returns the leader's status.
func (c *Cluster) Serving(ctx context.Context) (leader *wire.NodeStatus, err error) {
	l, err := c.load()
	if err != nil {
		return nil, err
	}
	err = await(ctx, startTimeout, func() (bool, error) {
		nodes, answers, err := c.survey(ctx, l)
		if err == nil {
			err = allAwake(nodes)
		}
		if err != nil {
			return true, err
		}
		leader, err = answers.Leader(), answers.Serving()
		return err == nil, err
	})
	return leader, err
}

func allAwake(nodes []Node) error {
	for _, n := range nodes {
		if !n.Up {
			return fmt.Errorf("%s is down", n.Name)
		}
		if n.Paused {
			return fmt.Errorf("%s is paused", n.Name)
		}
	}
	return nil
}

// Processes is Status without asking the nodes: it says only which are up.
func (c *Cluster) Processes() ([]Node, error) {
	l, err := c.load()
	if err != nil {
		return nil, err
	}
	return c.processes(l)
}

func (c *Cluster) processes(l layout) (nodes []Node, err error) {
	for _, m := range l.Nodes {
		pid, err := claimant(c.lockPath(m.Name))
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, Node{Name: m.Name, Role: m.Role, Zone: m.Zone, PID: pid, Addr: m.addr(), HTTP: m.http(), Dir: c.dataPath(m.Name), Up: pid != 0})
	}
	return nodes, nil
}

func addrsAwake(nodes []Node) (addrs []string) {
	for _, n := range nodes {
		if n.awake() {
			addrs = append(addrs, n.Addr)
		}
	}
	return addrs
}

// find returns the named nodes, each once. "leader" is the one that leads now.
func (c *Cluster) find(ctx context.Context, l layout, names []string) (found []member, err error) {
	var known []string
	for _, m := range l.Nodes {
		known = append(known, m.Name)
	}
	for _, given := range names {
		name := strings.ToLower(given)
		if name == "leader" {
			name, err = c.Leader(ctx)
			if err != nil {
				return nil, err
			}
		}
		i := slices.Index(known, name)
		if i < 0 {
			return nil, fmt.Errorf("no node is named %q; use leader or one of %s", given, strings.Join(known, ", "))
		}
		if !slices.Contains(found, l.Nodes[i]) {
			found = append(found, l.Nodes[i])
		}
	}
	return found, nil
}

// Leader returns the name of the leader. It waits for an election.
func (c *Cluster) Leader(ctx context.Context) (name string, err error) {
	err = await(ctx, electionTimeout, func() (bool, error) {
		nodes, err := c.Status(ctx)
		if err != nil {
			return true, err
		}
		if i := slices.IndexFunc(nodes, func(n Node) bool { return n.Leader }); i >= 0 {
			name = nodes[i].Name
			return true, nil
		}
		return !hasQuorum(nodes), errors.New("there is no leader; that takes a majority of coordinators, and \"sgt cluster status\" shows which are up")
	})
	return name, err
}

func hasQuorum(nodes []Node) bool {
	coordinators, reachable := 0, 0
	for _, n := range nodes {
		if n.Role != node.Coordinator {
			continue
		}
		coordinators++
		if n.awake() && !n.Partitioned {
			reachable++
		}
	}
	return 2*reachable > coordinators
}

// split sorts members by whether their process exists.
func (c *Cluster) split(members []member) (up, down []member, err error) {
	for _, m := range members {
		switch pid, err := claimant(c.lockPath(m.Name)); {
		case err != nil:
			return nil, nil, err
		case pid != 0:
			up = append(up, m)
		default:
			down = append(down, m)
		}
	}
	return up, down, nil
}
