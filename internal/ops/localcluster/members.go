package localcluster

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"syscall"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/node"
)

// Add starts a new node, and returns its name once it votes or its slots have
// moved. If that wait fails, the node stays and goes on joining.
func (c *Cluster) Add(ctx context.Context, role node.Role, progress func(slotsLeft int)) (string, error) {
	if _, err := c.Leader(ctx); err != nil {
		return "", err
	}
	var m member
	l, err := c.exclusively(ctx, nil, func(l layout, _ []member) (err error) {
		m, err = l.newMember(role)
		if err != nil {
			return err
		}
		grown := l
		grown.Nodes = append(slices.Clone(l.Nodes), m)
		slices.SortStableFunc(grown.Nodes, func(a, b member) int { return a.portRange().first - b.portRange().first })
		if _, err := c.startable(ctx, []member{m}); err != nil {
			return err
		}
		// The file comes first, so that no node runs of which it does not know.
		if err := c.save(grown); err != nil {
			return err
		}
		_, err = c.launch(ctx, grown, []member{m})
		return err
	})
	if err != nil {
		return "", err
	}
	return m.Name, admin.New(c.Endpoint(), l.coordinators()).AwaitJoined(ctx, m.Name, progress)
}

type portRange struct{ first, count int }

func (m member) portRange() portRange {
	if m.Role == node.Coordinator {
		return portRange{0, maxCoordinators}
	}
	return portRange{storageOffset, maxStorage}
}

// newMember has the next name and the lowest free port of its role.
func (l layout) newMember(role node.Role) (member, error) {
	m, number := member{Role: role}, l.Removed[role]+1
	for _, other := range l.Nodes {
		if other.Role == role {
			number++
		}
	}
	m.Name = string(role[:1]) + strconv.Itoa(number)
	if role == node.Storage {
		m.Zone = l.nextZone()
	}
	ports := m.portRange()
	for i := range ports.count {
		m.Port = l.BasePort + ports.first + i
		if !slices.ContainsFunc(l.Nodes, func(other member) bool { return other.Port == m.Port }) {
			return m, nil
		}
	}
	return m, fmt.Errorf("a local cluster has room for %d %s nodes, and all are in use", ports.count, role)
}

// Remove takes a node out of the cluster once its slots have moved, stops it
// and deletes its folder. It returns the node's name.
func (c *Cluster) Remove(ctx context.Context, name string, progress func(slotsLeft int)) (string, error) {
	l, err := c.load()
	if err != nil {
		return "", err
	}
	found, err := c.find(ctx, l, []string{name})
	if err != nil {
		return "", err
	}
	if _, err := c.Leader(ctx); err != nil {
		return "", err
	}
	m, cluster := found[0], admin.New(c.Endpoint(), l.coordinators())
	now := cluster.Survey(ctx, nil)
	listed := slices.ContainsFunc(now.Nodes, func(n admin.Node) bool { return n.Member.Name == m.Name })
	hasLeft := now.Leader != nil && !listed // by "sgt member", or a call that was interrupted
	if !hasLeft {
		if err := cluster.Remove(ctx, m.Name, progress); err != nil {
			return "", err
		}
	}
	return m.Name, c.forget(context.WithoutCancel(ctx), m)
}

func (c *Cluster) forget(ctx context.Context, m member) error {
	_, err := c.exclusively(ctx, []string{m.Name}, func(l layout, members []member) error {
		if err := c.stop(ctx, members, syscall.SIGKILL); err != nil {
			return err
		}
		l.Nodes = slices.DeleteFunc(l.Nodes, func(other member) bool { return other == m })
		// The cluster let the node go, so its replicas have been lowered if need be.
		storage := l.shape().Storage
		l.Replicas, l.Zones = min(l.Replicas, storage), min(l.Zones, storage)
		if l.Removed == nil {
			l.Removed = map[node.Role]int{}
		}
		l.Removed[m.Role]++
		if err := c.save(l); err != nil {
			return err
		}
		return os.RemoveAll(c.dataPath(m.Name))
	})
	return err
}
