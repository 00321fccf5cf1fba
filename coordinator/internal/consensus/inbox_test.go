package consensus

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// startFollower runs Raft on a snapshot at index 10 and the given entries, with
// a Node's screen in front of it. It returns a transport that reaches it.
func startFollower(t *testing.T, logs []*raft.Log) (*raft.Raft, *raft.InmemTransport) {
	store, snapshots := raft.NewInmemStore(), raft.NewInmemSnapshotStore()
	addr, trans := raft.NewInmemTransport("self")
	servers := raft.Configuration{Servers: []raft.Server{{ID: "leader", Address: "leader"}, {ID: "new", Address: "new", Suffrage: raft.Nonvoter}, {ID: "self", Address: addr, Suffrage: raft.Nonvoter}}}
	sink, err := snapshots.Create(1, 10, 2, servers, 1, trans)
	if err == nil {
		_, err = sink.Write([]byte{0x90}) // the mock's empty state
	}
	cfg := raft.DefaultConfig()
	cfg.LocalID, cfg.Logger = "self", hclog.NewNullLogger()
	if err = errors.Join(err, sink.Close(), store.StoreLogs(logs)); err != nil {
		t.Fatal(err)
	}
	r, err := raft.NewRaft(cfg, new(raft.MockFSM), store, store, snapshots, trans)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Shutdown() })
	_, leader := raft.NewInmemTransport("leader")
	leader.Connect(addr, trans)
	return r, leader
}

func from(id string) raft.RPCHeader {
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(id), Addr: []byte(id)}
}

func noops(first, last, term uint64) (logs []*raft.Log) {
	for index := first; index <= last; index++ {
		logs = append(logs, &raft.Log{Index: index, Term: term, Type: raft.LogNoop})
	}
	return logs
}

func TestAFollowerGoesOnFromItsSnapshot(t *testing.T) {
	for name, c := range map[string]struct {
		logs           []*raft.Log
		prev, prevTerm uint64
		accepted       bool
	}{
		"with entries after it":       {noops(11, 12, 2), 10, 2, true},
		"from before it":              {noops(11, 12, 2), 7, 2, true},
		"over a deposed leader's":     {noops(9, 16, 1), 10, 2, true},
		"over one that ends with it":  {noops(9, 10, 1), 10, 2, true},
		"not from another term":       {noops(11, 12, 2), 10, 1, false},
		"not from a mismatch past it": {noops(11, 12, 2), 11, 3, false},
	} {
		r, leader := startFollower(t, c.logs)
		req := &raft.AppendEntriesRequest{
			RPCHeader: from("leader"), Term: 3, PrevLogEntry: c.prev, PrevLogTerm: c.prevTerm, Entries: noops(c.prev+1, 14, 2), LeaderCommitIndex: 14,
		}
		new(Node).screen(t.Context(), r, &raft.RPC{Command: req})
		var resp raft.AppendEntriesResponse
		accepted := leader.AppendEntries("self", "self", req, &resp) == nil && resp.Success
		if last, _ := positions(r); accepted != c.accepted || accepted && (last != position{2, 14} || r.CommitIndex() != 14) {
			t.Errorf("%s: accepted %v; the log ends at %v and is committed to %d", name, accepted, last, r.CommitIndex())
		}
	}
}

func TestACandidateWhoseVoteIsNewsGetsAVote(t *testing.T) {
	for index, want := range map[uint64]bool{12: false, 13: true} {
		r, trans := startFollower(t, noops(11, 12, 2))
		req := &raft.RequestVoteRequest{RPCHeader: from("new"), Term: 3, LastLogTerm: 2, LastLogIndex: index}
		new(Node).screen(t.Context(), r, &raft.RPC{Command: req})
		var resp raft.RequestVoteResponse
		if err := trans.RequestVote("self", "self", req, &resp); err != nil || resp.Granted != want {
			t.Errorf("with a log up to %d: granted %v, %v", index, resp.Granted, err)
		}
	}
}

func TestASnapshotMayBeSlowButNotSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		received, link := io.Pipe()
		defer link.Close()
		call := withPatience(t.Context(), raft.RPC{Reader: received}, rpcTimeout)
		go func() {
			for range 20 {
				time.Sleep(rpcTimeout / 2)
				_, _ = link.Write([]byte{1})
			}
		}()
		if got, err := io.ReadAll(call.Reader); len(got) != 20 || !errors.Is(err, errSnapshotStalled) {
			t.Errorf("%d bytes, and then %v", len(got), err)
		}
	})
}
