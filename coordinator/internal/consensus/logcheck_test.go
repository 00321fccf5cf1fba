package consensus

import (
	"bytes"
	"errors"
	"net"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/wire"
)

// start runs Raft on c's files until the test ends.
func start(t *testing.T, c *Node, founders ...*wire.Member) *raft.Raft {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	c.cfg.Port, _ = c.cfg.Endpoint.Serve(l)
	r, err := c.startRaft(t.Context(), founders)
	must(t, err)
	t.Cleanup(func() {
		must(t, errors.Join(r.Shutdown().Error(), c.Close()))
		c.cfg.Port.Close()
	})
	return r
}

func TestASnapshotFromTheLeaderLeavesNoDeposedLeadersEntryBelowIt(t *testing.T) {
	for name, c := range map[string]struct {
		logs []*raft.Log
		want span // once the snapshot at 10 is installed
	}{
		"a deposed leader's, short of it": {noops(1, 6, 1), span{}},
		"a deposed leader's, beyond it":   {noops(1, 13, 1), span{11, 13}},
		"the leader's own":                {noops(1, 12, 2), span{1, 12}},
	} {
		t.Run(name, func(t *testing.T) {
			node := mustOpen(t, t.TempDir())
			must(t, node.store.StoreLogs(c.logs))
			r, saved := start(t, node), emptyState(t)
			call := func(rpc raft.RPC) any {
				answer := make(chan raft.RPCResponse, 1)
				rpc.RespChan = answer
				node.deliver(t.Context(), rpc)
				a := <-answer
				must(t, a.Error)
				return a.Response
			}
			call(raft.RPC{Reader: bytes.NewReader(saved), Command: &raft.InstallSnapshotRequest{
				RPCHeader: from("leader"), SnapshotVersion: 1, Term: 2, LastLogIndex: 10, LastLogTerm: 2,
				Configuration: raft.EncodeConfiguration(servers), ConfigurationIndex: 1, Size: int64(len(saved)),
			}})
			if got := *node.store.span.Load(); got != c.want {
				t.Errorf("the log is %v, want %v", got, c.want)
			}
			next := raft.RPC{Command: &raft.AppendEntriesRequest{RPCHeader: from("leader"), Term: 2, PrevLogEntry: 10, PrevLogTerm: 2, Entries: noops(11, 14, 2)}}
			node.screen(t.Context(), r, &next)
			if !call(next).(*raft.AppendEntriesResponse).Success || r.LastIndex() != 14 {
				t.Errorf("after the next append, the log ends at %d", r.LastIndex())
			}
		})
	}
}

// A crash leaves them between the snapshot and their deletion, and 0.2 always did.
func TestEntriesThatDoNotLeadUpToTheSnapshotGoAtTheStart(t *testing.T) {
	dir := t.TempDir()
	c := mustOpen(t, dir)
	must(t, errors.Join(c.store.StoreLogs(noops(1, 6, 1)), c.store.StoreLogs(noops(11, 12, 2))))
	takeSnapshot(t, c, position{2, 10})
	must(t, c.Close())
	c = mustOpen(t, dir)
	defer c.Close()
	if got := *c.store.span.Load(); got != (span{11, 12}) || c.store.bolt.GetLog(6, new(raft.Log)) == nil {
		t.Fatalf("the log is %v", got)
	}
}

func TestAFounderThatDiedBetweenItsTermAndItsFirstEntryFounds(t *testing.T) {
	dir := t.TempDir()
	c := mustOpen(t, dir)
	must(t, errors.Join(c.store.SetUint64([]byte(keyTerm), 1), c.Close()))
	if got := serversOf(start(t, mustOpen(t, dir), self)); len(got) != 1 || got[0] != serverOf(self) {
		t.Fatalf("the coordinators are %v", got)
	}
}
