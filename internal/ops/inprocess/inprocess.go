// Package inprocess runs a cluster of real nodes inside a test's process.
package inprocess

import (
	"cmp"
	"context"
	"errors"
	"net"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

// patience is generous, for a busy machine under the race detector.
const patience = time.Minute

// Cluster has the nodes c1, c2 ... and s1, s2 ... Its methods fail the test
// rather than return errors.
type Cluster struct {
	Peers   []string
	Configs map[string]*node.Config // for the next start of each node

	// Endpoint is how the test reaches the nodes.
	Endpoint *link.Endpoint

	t       testing.TB
	dir     string
	ports   map[string]*port
	running map[string]*node.Node
}

// Start returns once the cluster serves. Each of tweaks sees every node's config.
func Start(t testing.TB, coordinators, storage int, tweaks ...func(*node.Config)) *Cluster {
	t.Helper()
	c := newCluster(t)
	c.Peers = c.defineAll(node.Coordinator, "c", coordinators)
	c.defineAll(node.Storage, "s", storage)
	c.startAll(min(storage, 2), tweaks)
	return c
}

// StartCombined is Start with the nodes n1, n2 ..., which have both roles.
func StartCombined(t testing.TB, nodes int, tweaks ...func(*node.Config)) *Cluster {
	t.Helper()
	c := newCluster(t)
	c.Peers = c.defineAll(node.Combined, "n", nodes)
	c.startAll(2, tweaks)
	return c
}

func newCluster(t testing.TB) *Cluster {
	c := &Cluster{t: t, dir: t.TempDir(), Configs: map[string]*node.Config{}, ports: map[string]*port{}, running: map[string]*node.Node{}}
	t.Cleanup(func() {
		for name := range c.running {
			c.Stop(name)
		}
	})
	return c
}

// defineAll comes before any start, because each node must know its peers' addresses.
func (c *Cluster) defineAll(role node.Role, prefix string, count int) (addrs []string) {
	for i := range count {
		addrs = append(addrs, c.Define(role, prefix+strconv.Itoa(i+1)).Listen)
	}
	return addrs
}

func (c *Cluster) startAll(replicas int, tweaks []func(*node.Config)) {
	c.t.Helper()
	for name, cfg := range c.Configs {
		cfg.Peers, cfg.Replicas = c.Peers, replicas
		for _, tweak := range tweaks {
			tweak(cfg)
		}
		c.StartNode(name)
		fromDir, err := certs.Load(cfg.TLSDir)
		if err != nil {
			c.t.Fatalf("the certificate of sgt node %s: %v", name, err)
		}
		c.Endpoint = &link.Endpoint{TLS: cmp.Or(cfg.TLS, fromDir)}
	}
	c.AwaitServing()
}

// Define gives a new node a port and a folder, for StartNode.
func (c *Cluster) Define(role node.Role, name string) *node.Config {
	c.t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		c.t.Fatalf("no port for an sgt node: %v", err)
	}
	c.t.Cleanup(func() { l.Close() })
	c.ports[name] = newPort(l)
	c.Configs[name] = &node.Config{Role: role, Name: name, Dir: filepath.Join(c.dir, name), Listen: l.Addr().String(), Peers: c.Peers}
	return c.Configs[name]
}

// StartNode starts a node that is not running.
func (c *Cluster) StartNode(name string) *node.Node {
	c.t.Helper()
	cfg := *c.Configs[name]
	cfg.Listener = c.Listener(name)
	n, err := node.Start(cfg)
	if err != nil {
		c.t.Fatalf("sgt node %s cannot start: %v", name, err)
	}
	c.running[name] = n
	return n
}

// Listener returns the port of a node that is not running. Whoever takes it closes it.
func (c *Cluster) Listener(name string) net.Listener { return c.ports[name].renew() }

// Stop closes a node, which must not have failed.
func (c *Cluster) Stop(name string) {
	c.t.Helper()
	if err := c.Halt(name); err != nil {
		c.t.Errorf("sgt node %s failed: %v", name, err)
	}
}

// Halt closes a node and returns why it had stopped by itself, if it had.
func (c *Cluster) Halt(name string) error {
	n := c.running[name]
	delete(c.running, name)
	return n.Close()
}

// Done is closed once a running node has stopped by itself.
func (c *Cluster) Done(name string) <-chan struct{} { return c.running[name].Done() }

// SwapAddrs gives each of two stopped nodes the other's address.
func (c *Cluster) SwapAddrs(a, b string) {
	c.ports[a], c.ports[b] = c.ports[b], c.ports[a]
	c.Configs[a].Listen, c.Configs[b].Listen = c.Configs[b].Listen, c.Configs[a].Listen
}

// SetFaults replaces the faults of a node whose config allows them.
func (c *Cluster) SetFaults(name string, faults *wire.Faults) {
	c.t.Helper()
	c.Await(func(ctx context.Context) error { return c.Endpoint.SetFaults(ctx, c.Configs[name].Listen, faults) })
}

// Dial returns a client that is closed with the test.
func (c *Cluster) Dial() *client.DB {
	c.t.Helper()
	db, err := client.Dial(c.t.Context(), c.Peers, client.WithTLS(c.Endpoint.TLS))
	if err != nil {
		c.t.Fatalf("cannot connect to the sgt cluster: %v", err)
	}
	c.t.Cleanup(func() { db.Close() })
	return db
}

// Await returns once done returns nil.
func (c *Cluster) Await(done func(context.Context) error) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	for missing := done(ctx); missing != nil; missing = done(ctx) {
		for name, n := range c.running {
			if n.Err() != nil {
				c.t.Fatalf("sgt node %s has stopped", name) // the cleanup says why
			}
		}
		if !wake.Sleep(ctx, admin.PollEvery) {
			c.t.Fatalf("the sgt cluster, after %v: %v", patience, missing)
		}
	}
}

// AwaitServing waits until the running nodes are a whole, settled cluster.
func (c *Cluster) AwaitServing() {
	c.t.Helper()
	c.Await(func(ctx context.Context) error { return c.poll(ctx).Serving() })
}

func (c *Cluster) poll(ctx context.Context) admin.Answers {
	var addrs []string
	for _, n := range c.running {
		addrs = append(addrs, n.Addr())
	}
	return admin.Poll(ctx, c.Endpoint, addrs)
}

// Leader waits for a leader whose status satisfies all conditions, and returns it.
func (c *Cluster) Leader(conditions ...func(*wire.CoordinatorStatus) bool) (leader *wire.NodeStatus) {
	c.t.Helper()
	c.Await(func(ctx context.Context) error {
		if leader = c.poll(ctx).Leader(); leader == nil {
			return errors.New("no leader")
		}
		for _, holds := range conditions {
			if !holds(leader.Coordinator) {
				return errors.New("the leader is not as awaited: " + leader.Coordinator.Leader.String())
			}
		}
		return nil
	})
	return leader
}
