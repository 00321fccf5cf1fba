package consensus

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	rpcTimeout  = 5 * time.Second
	appendBytes = 4 << 20 // of one AppendEntries, unless one entry is larger
	redialEvery = 100 * time.Millisecond

	maxPool = 3

	maxAppendEntries = 32
	// restFor is how long a follower that was not needed for the majority is left
	// alone, so that it writes many entries with one sync. It is also how long
	// commits can wait for it, should it be needed after all.
	restFor = 20 * time.Millisecond
)

// transport is Raft's own, with its known traps closed. It embeds the concrete
// type, since embedding the interface would turn pre-vote off.
type transport struct {
	*raft.NetworkTransport
	pieces    *raft.NetworkTransport // see send
	ctx       context.Context
	inbox     chan raft.RPC // see Node.receive
	followers *followers
	doubt     *doubt
	voted     func(took time.Duration)
	// wanted reports whether this node still leads in term and replicates to peer.
	wanted       func(term uint64, peer raft.ServerID, addr raft.ServerAddress) bool
	awaitDurable func(index uint64) error // see overlap
	committed    func(index uint64) bool
}

func (c *Node) newTransport(ctx context.Context, store *overlap) *transport {
	t := &transport{
		ctx: ctx, inbox: make(chan raft.RPC), followers: &c.followers, doubt: &c.doubt, voted: c.fitElections,
		wanted: c.replicatesTo, awaitDurable: store.awaitDurable, committed: c.committed,
		NetworkTransport: c.networkTransport(ctx, link.Raft), pieces: c.networkTransport(ctx, link.RaftPieces),
	}
	t.NetworkTransport.SetHeartbeatHandler(c.answerHeartbeat)
	return t
}

func (c *Node) networkTransport(ctx context.Context, channel link.Channel) *raft.NetworkTransport {
	return raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream:          &streamLayer{Listener: c.cfg.Port.Listen(channel), channel: channel, ctx: ctx, addresses: &c.addresses, addr: c.cfg.Self.Addr},
		Logger:          c.raftLog,
		MaxPool:         maxPool,
		MaxRPCsInFlight: 1, // pipelining can deadlock after a rejected append (raft#612)
		Timeout:         rpcTimeout,
	})
}

func (t *transport) Close() error { return errors.Join(t.NetworkTransport.Close(), t.pieces.Close()) }

func (t *transport) Consumer() <-chan raft.RPC { return t.inbox }

// SetHeartbeatHandler leaves Raft's fast path off: it can change the term in the
// middle of an append, and logs then diverge (raft#695).
func (*transport) SetHeartbeatHandler(func(raft.RPC)) {}

func isHeartbeat(req *raft.AppendEntriesRequest) bool {
	return req.PrevLogEntry == 0 && len(req.Entries) == 0 && req.LeaderCommitIndex == 0
}

func (t *transport) AppendEntries(id raft.ServerID, addr raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	heartbeat := isHeartbeat(req)
	if heartbeat {
		t.followers.update(req.Term, id, func(*follower) {}) // one that never answers is stuck too
	}
	for {
		err := t.appendInParts(id, at(id, addr), *req, resp)
		if err == nil && !heartbeat && resp.Success {
			return t.acknowledge(req)
		}
		// Raft backs off for up to 10 s from a peer that was down, so it is not told.
		if err == nil || heartbeat || !t.wanted(req.Term, id, addr) || !wake.Sleep(t.ctx, redialEvery) {
			return err
		}
	}
}

// acknowledge returns once Raft may know that a follower has stored req.
func (t *transport) acknowledge(req *raft.AppendEntriesRequest) error {
	last, size := req.PrevLogEntry+uint64(len(req.Entries)), 0
	for _, e := range req.Entries {
		size += len(e.Data)
	}
	if size > 0 && size < appendBytes/4 && len(req.Entries) < maxAppendEntries && t.committed(last) {
		wake.Sleep(t.ctx, restFor)
	}
	return t.awaitDurable(last)
}

// appendInParts bounds each call by bytes; Raft only counts entries.
func (t *transport) appendInParts(id raft.ServerID, target raft.ServerAddress, req raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	for rest, commit := req.Entries, req.LeaderCommitIndex; ; {
		n := 0
		for size := 0; n < len(rest) && size < appendBytes; n++ {
			size += len(rest[n].Data)
		}
		req.Entries, rest = rest[:n], rest[n:]
		// A follower commits up to the end of its log, which past the entries
		// that were matched may be a deposed leader's.
		req.LeaderCommitIndex = min(commit, req.PrevLogEntry+uint64(n))
		began := time.Now()
		if err := t.send(id, target, req, resp); err != nil {
			return err
		}
		if t.followers.record(id, &req, resp, began); !resp.Success || len(rest) == 0 {
			return nil
		}
		req.PrevLogEntry, req.PrevLogTerm = req.Entries[n-1].Index, req.Entries[n-1].Term
	}
}

// pastStale repeats a call that fails at once. The pool may hold connections to
// an earlier run of the peer, and Raft would wait a whole timeout to try again.
func pastStale(call func() error) error {
	began := time.Now()
	err := call()
	for tries := 0; err != nil && tries < maxPool && time.Since(began) < redialEvery; tries++ {
		err = call()
	}
	return err
}

func (t *transport) RequestVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	if t.doubt.held() {
		return errInDoubt
	}
	began := time.Now()
	err := pastStale(func() error { return t.NetworkTransport.RequestVote(id, at(id, addr), req, resp) })
	if err == nil {
		t.voted(time.Since(began))
	}
	return err
}

func (t *transport) RequestPreVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	if t.doubt.held() {
		return errInDoubt
	}
	return pastStale(func() error { return t.NetworkTransport.RequestPreVote(id, at(id, addr), req, resp) })
}

func (t *transport) InstallSnapshot(id raft.ServerID, addr raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	return t.NetworkTransport.InstallSnapshot(id, at(id, addr), req, resp, data)
}

func (t *transport) TimeoutNow(id raft.ServerID, addr raft.ServerAddress, req *raft.TimeoutNowRequest, resp *raft.TimeoutNowResponse) error {
	return pastStale(func() error { return t.NetworkTransport.TimeoutNow(id, at(id, addr), req, resp) })
}
