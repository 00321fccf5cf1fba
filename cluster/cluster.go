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
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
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
	c := inprocess.Start(t, 3, 3)
	return &Test{Addrs: c.Peers, DB: c.Dial()}
}
