package consensus

import (
	"context"
	"io"
	"net"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/host"
)

const (
	rpcTimeout  = 5 * time.Second
	appendBytes = 4 << 20 // of one AppendEntries, unless one entry is larger
	redialEvery = 100 * time.Millisecond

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
	ctx context.Context
	// wanted reports whether this node still leads in term and replicates to peer.
	wanted       func(term uint64, peer raft.ServerID, addr raft.ServerAddress) bool
	awaitDurable func(index uint64) error // see overlap
	committed    func(index uint64) bool
}

func newTransport(ctx context.Context, cfg host.Coordinator, log hclog.Logger) *transport {
	return &transport{ctx: ctx, NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream:          &streamLayer{Listener: cfg.Port.Listen(link.Raft), ctx: ctx, endpoint: cfg.Endpoint, addr: cfg.Self.Addr},
		Logger:          log,
		MaxPool:         3,
		MaxRPCsInFlight: 1, // pipelining can deadlock after a rejected append (raft#612)
		Timeout:         rpcTimeout,
	})}
}

// SetHeartbeatHandler leaves the fast path off: it can change the term in the
// middle of an append, and logs then diverge (raft#695).
func (*transport) SetHeartbeatHandler(func(raft.RPC)) {}

// at puts the id into the address, so that the connection reaches this very
// node or none. A wiped node on the same address must not answer for it.
func at(id raft.ServerID, addr raft.ServerAddress) raft.ServerAddress {
	return raft.ServerAddress(memberOf(raft.Server{ID: id}).Id) + "@" + addr
}

func (t *transport) AppendEntries(id raft.ServerID, addr raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	heartbeat := req.PrevLogEntry == 0 && len(req.Entries) == 0 && req.LeaderCommitIndex == 0
	for {
		err := t.appendInParts(id, at(id, addr), *req, resp)
		if err == nil && !heartbeat && resp.Success {
			return t.acknowledge(req)
		}
		// Raft backs off for up to 10 s from a peer that was down, so it is not told.
		if err == nil || heartbeat || !t.wanted(req.Term, id, addr) || !link.Sleep(t.ctx, redialEvery) {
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
		link.Sleep(t.ctx, restFor)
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
		if err := t.NetworkTransport.AppendEntries(id, target, &req, resp); err != nil || !resp.Success || len(rest) == 0 {
			return err
		}
		req.PrevLogEntry, req.PrevLogTerm = req.Entries[n-1].Index, req.Entries[n-1].Term
	}
}

func (t *transport) RequestVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	return t.NetworkTransport.RequestVote(id, at(id, addr), req, resp)
}

func (t *transport) RequestPreVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	return t.NetworkTransport.RequestPreVote(id, at(id, addr), req, resp)
}

func (t *transport) InstallSnapshot(id raft.ServerID, addr raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	return t.NetworkTransport.InstallSnapshot(id, at(id, addr), req, resp, data)
}

func (t *transport) TimeoutNow(id raft.ServerID, addr raft.ServerAddress, req *raft.TimeoutNowRequest, resp *raft.TimeoutNowResponse) error {
	return t.NetworkTransport.TimeoutNow(id, at(id, addr), req, resp)
}

// streamLayer gives Raft its channel of the node's port. Its connections close
// when ctx ends, so that no call outlasts a shutdown.
type streamLayer struct {
	net.Listener
	ctx      context.Context
	endpoint *link.Endpoint
	addr     string
}

func (s *streamLayer) Dial(target raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	id, addr, _ := strings.Cut(string(target), "@")
	conn, err := s.endpoint.Dial(s.ctx, link.Raft, addr, id)
	if err != nil {
		return nil, err
	}
	return s.bind(conn), nil
}

func (s *streamLayer) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return s.bind(conn), nil
}

func (s *streamLayer) Addr() net.Addr { return advertised(s.addr) }

func (s *streamLayer) bind(conn net.Conn) net.Conn {
	return boundConn{conn, context.AfterFunc(s.ctx, func() { conn.Close() })}
}

type boundConn struct {
	net.Conn
	unbind func() bool
}

func (c boundConn) Close() error {
	c.unbind()
	return c.Conn.Close()
}

type advertised string

func (advertised) Network() string  { return "tcp" }
func (a advertised) String() string { return string(a) }
