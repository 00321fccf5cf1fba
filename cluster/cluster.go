// Package cluster starts an sgt cluster for Go tests, in one call:
//
//	func TestCheckout(t *testing.T) {
//		db := cluster.StartTest(t).DB
//		...
//	}
//
// The nodes are real, with Raft and files on disk, but run inside the test's
// process, so no sgt binary is needed. For a cluster of separate processes that
// can be killed, use "sgt cluster up".
package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/health"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/node"
)

const (
	nodesPerRole = 3
	startTimeout = time.Minute
)

// Test is a running cluster that belongs to one test.
type Test struct {
	Addrs []string   // of the coordinators, for client.Dial
	DB    *client.DB // already connected
}

// StartTest starts an empty cluster of three coordinators and three storage
// nodes on free loopback ports, and returns once it serves. When the test ends,
// the cluster is stopped and its data deleted. The test fails if the cluster
// cannot start, or if a node stops by itself.
func StartTest(t testing.TB) *Test {
	t.Helper()
	dir := t.TempDir()
	listeners, addrs := listen(t, 2*nodesPerRole)
	peers := addrs[:nodesPerRole:nodesPerRole]

	var nodes []*node.Node
	for i, l := range listeners {
		role := node.Coordinator
		if i >= nodesPerRole {
			role = node.Storage
		}
		name := string(role[:1]) + strconv.Itoa(i%nodesPerRole+1)
		n, err := node.Start(node.Config{Role: role, Name: name, Dir: filepath.Join(dir, name), Listener: l, Peers: peers})
		if err != nil {
			t.Fatalf("sgt node %s cannot start: %v", name, err)
		}
		t.Cleanup(func() {
			if err := n.Close(); err != nil {
				t.Errorf("sgt node %s failed: %v", name, err)
			}
		})
		nodes = append(nodes, n)
	}

	ctx, cancel := context.WithTimeout(t.Context(), startTimeout)
	defer cancel()
	if err := awaitServing(ctx, nodes, addrs); err != nil {
		t.Fatalf("the sgt cluster does not serve: %v", err)
	}
	db, err := client.Dial(ctx, peers)
	if err != nil {
		t.Fatalf("cannot connect to the sgt cluster: %v", err)
	}
	t.Cleanup(func() { db.Close() })
	return &Test{Addrs: peers, DB: db}
}

// listen takes all ports first, because each node must know its peers' addresses.
func listen(t testing.TB, count int) (listeners []net.Listener, addrs []string) {
	t.Helper()
	for range count {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatalf("no port for an sgt node: %v", err)
		}
		t.Cleanup(func() { l.Close() })
		listeners, addrs = append(listeners, l), append(addrs, l.Addr().String())
	}
	return listeners, addrs
}

func awaitServing(ctx context.Context, nodes []*node.Node, addrs []string) error {
	for {
		missing := health.Poll(ctx, addrs).Serving()
		if missing == nil {
			return nil
		}
		for _, n := range nodes {
			if n.Err() != nil {
				return errors.New("a node has stopped") // its cleanup says why
			}
		}
		if !link.Sleep(ctx, health.PollEvery) {
			return fmt.Errorf("after %v, %w", startTimeout, missing)
		}
	}
}
