package consensus

import (
	"context"
	"errors"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/hashicorp/raft"
)

// position is the end of a log. The greater one wins an election.
type position struct{ term, index uint64 }

func (p position) before(q position) bool {
	return p.term < q.term || p.term == q.term && p.index < q.index
}

// positions returns the end of r's log and that of its snapshot. It is not cheap.
func positions(r *raft.Raft) (last, snapshot position) {
	stats := r.Stats()
	read := func(name string) (p position) {
		p.term, _ = strconv.ParseUint(stats[name+"_term"], 10, 64) // Raft's own numbers
		p.index, _ = strconv.ParseUint(stats[name+"_index"], 10, 64)
		return p
	}
	if last, snapshot = read("last_log"), read("last_snapshot"); last.index < snapshot.index {
		last = snapshot
	}
	return last, snapshot
}

func (c *Node) header() raft.RPCHeader {
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(c.id), Addr: []byte(c.cfg.Self.Addr)}
}

// receive passes the calls of other coordinators on to Raft, but for those that
// it answers itself.
func (c *Node) receive(ctx context.Context, r *raft.Raft) {
	for {
		var call raft.RPC
		select {
		case <-ctx.Done():
			return
		case call = <-c.transport.NetworkTransport.Consumer():
		case call = <-c.transport.pieces.Consumer():
			if req, ok := call.Command.(*raft.AppendEntriesRequest); ok {
				req.Entries = joinEntries(req.Entries)
			}
		case call = <-c.heartbeats:
		}
		if !c.screen(ctx, r, &call) {
			c.deliver(ctx, call)
		}
	}
}

func (c *Node) deliver(ctx context.Context, call raft.RPC) {
	select {
	case c.transport.inbox <- call:
	case <-ctx.Done():
	}
}

// unanswered makes a call whose answer nobody waits for.
func unanswered(command raft.WithRPCHeader) raft.RPC {
	return raft.RPC{Command: command, RespChan: make(chan raft.RPCResponse, 1)}
}

// screen may change call, and reports whether it has answered it.
func (c *Node) screen(ctx context.Context, r *raft.Raft, call *raft.RPC) (answered bool) {
	switch req := call.Command.(type) {
	case *raft.AppendEntriesRequest:
		if c.hear(r, req.Term); req.PrevLogEntry <= r.AppliedIndex() && !isHeartbeat(req) {
			_, snapshot := positions(r)
			skipSnapshotted(req, snapshot)
		}
	case *raft.InstallSnapshotRequest:
		c.hear(r, req.Term)
		*call = withPatience(ctx, *call, rpcTimeout)
	case *raft.RequestPreVoteRequest:
		candidate := position{req.LastLogTerm, req.LastLogIndex}
		if id := raft.ServerID(req.ID); c.doubt.held() && slices.ContainsFunc(serversOf(r), func(s raft.Server) bool { return s.ID == id }) {
			c.doubt.stood.Store(id, candidate)
		}
		allowed := c.doubt.allows(candidate)
		if answered = !allowed || c.backs(r, req, candidate) || c.leader(r).ID == "" && req.Term > r.CurrentTerm() && promoted(r, req.ID, candidate); answered {
			call.Respond(&raft.RequestPreVoteResponse{RPCHeader: c.header(), Term: r.CurrentTerm(), Granted: allowed}, nil)
		}
	case *raft.RequestVoteRequest:
		candidate := position{req.LastLogTerm, req.LastLogIndex}
		if answered = !c.doubt.allows(candidate) || !c.candidates.admit(req); answered {
			call.Respond(&raft.RequestVoteResponse{RPCHeader: c.header(), Term: r.CurrentTerm()}, nil)
		} else if promoted(r, req.ID, candidate) {
			req.ID = nil // Raft then goes by the term and the log alone
		}
	case *raft.TimeoutNowRequest:
		if answered = c.doubt.held(); answered {
			call.Respond(new(raft.TimeoutNowResponse), errInDoubt)
		}
	}
	return answered
}

// candidates are those of the latest term. Raft knows a vote only by the address
// that it went to, and would give it again to another node that has moved there.
type candidates struct {
	term   uint64
	byAddr map[string]string
}

func (c *candidates) admit(req *raft.RequestVoteRequest) bool {
	if req.Term > c.term || c.byAddr == nil {
		c.term, c.byAddr = req.Term, map[string]string{}
	}
	if req.Term < c.term {
		return false
	}
	id, known := c.byAddr[string(req.Addr)]
	if !known {
		id = string(req.ID)
		c.byAddr[string(req.Addr)] = id
	}
	return id == string(req.ID)
}

// promoted reports whether a candidate has no vote in this node's log, but has
// a longer one, in which it got it. Raft would refuse it, and it would refuse this
// node for its shorter log, so that neither could be elected.
func promoted(r *raft.Raft, id []byte, candidate position) bool {
	own, _ := positions(r)
	return own.before(candidate) && slices.ContainsFunc(serversOf(r), func(s raft.Server) bool {
		return s.ID == raft.ServerID(id) && s.Suffrage == raft.Nonvoter
	})
}

// answerHeartbeat keeps a leader in office while Raft waits for this node's
// disk. The answer vouches for no entry, and only Raft changes the term.
func (c *Node) answerHeartbeat(call raft.RPC) {
	r, req := c.raft.Load(), call.Command.(*raft.AppendEntriesRequest)
	if r == nil {
		call.Respond(new(raft.AppendEntriesResponse), errors.New("it is starting"))
		return
	}
	c.hear(r, req.Term)
	select {
	case c.heartbeats <- unanswered(req):
	default: // one is waiting already
	}
	term := max(r.CurrentTerm(), req.Term)
	call.Respond(&raft.AppendEntriesResponse{RPCHeader: c.header(), Term: term, LastLog: r.LastIndex(), Success: term == req.Term}, nil)
}

// skipSnapshotted leaves out the part of an append that the snapshot covers.
// Raft would look for it in the log, reject the append, be sent the snapshot
// again, and so on for ever. That part is committed, so it is the same in the
// log of every leader whose term Raft accepts.
func skipSnapshotted(req *raft.AppendEntriesRequest, snapshot position) {
	if req.PrevLogEntry > snapshot.index || req.PrevLogEntry == snapshot.index && req.PrevLogTerm != snapshot.term {
		return
	}
	covered := min(snapshot.index-req.PrevLogEntry, uint64(len(req.Entries)))
	req.LeaderCommitIndex = min(req.LeaderCommitIndex, req.PrevLogEntry+uint64(len(req.Entries)))
	req.PrevLogEntry, req.PrevLogTerm, req.Entries = 0, 0, req.Entries[covered:] // Raft checks nothing before index 0
}

var errSnapshotStalled = errors.New("the leader stopped sending its snapshot")

// withPatience makes the snapshot of call fail once no byte of it has come for
// a while. Raft does nothing else as it reads one, not even vote.
func withPatience(ctx context.Context, call raft.RPC, patience time.Duration) raft.RPC {
	from, to := io.Pipe()
	answer := make(chan raft.RPCResponse, 1)
	go func() {
		defer context.AfterFunc(ctx, func() { to.CloseWithError(ctx.Err()) })()
		_, err := io.Copy(to, readFunc(func(p []byte) (int, error) {
			defer time.AfterFunc(patience, func() { to.CloseWithError(errSnapshotStalled) }).Stop()
			return call.Reader.Read(p)
		}))
		if to.CloseWithError(err); err != nil {
			_, _ = io.Copy(io.Discard, call.Reader) // or the rest would be taken for the next call
		}
		select {
		case a := <-answer:
			call.RespChan <- a
		case <-ctx.Done():
		}
	}()
	return raft.RPC{Command: call.Command, Reader: from, RespChan: answer}
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }
