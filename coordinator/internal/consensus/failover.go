package consensus

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	// Silence is counted in ticks, not time, which forgives the leader for the
	// pauses of this process.
	silentTick = 25 * time.Millisecond
	// canvassEvery is how soon a follower asks again whether the others have
	// lost the leader too.
	canvassEvery = 10 * time.Millisecond
)

// failover replaces a lost leader sooner than Raft, whose followers each wait a
// random time of up to three timeouts. A follower gives its leader up when that
// one's process is gone, or after one timeout of silence. It then asks for
// pre-votes, and with a majority tells Raft to hold an election at once.
//
// All of this only decides when to hold one, so no promise rests on it.
type failover struct {
	heard   atomic.Uint64 // calls from a leader
	lost    atomic.Uint64 // the term whose leader was given up, or 0
	yielded atomic.Pointer[time.Time]
	gone    wake.Bell

	firstTerm uint64 // of this run; only for watchLeader
}

// hear takes note of a call from the leader of term.
func (c *Node) hear(r *raft.Raft, term uint64) {
	if term >= r.CurrentTerm() {
		c.failover.heard.Add(1)
		c.failover.lost.Store(0)
	}
}

func (c *Node) lostLeader(r *raft.Raft) bool {
	lost := c.failover.lost.Load()
	return lost != 0 && lost == r.CurrentTerm()
}

// watchLeader runs the failover.
func (c *Node) watchLeader(ctx context.Context, r *raft.Raft) {
	f := &c.failover
	f.firstTerm = r.CurrentTerm()
	var wg sync.WaitGroup
	defer wg.Wait()
	var watched raft.Server
	var seen, watchedTerm uint64
	unwatch := func() {}
	for silent := 0; ; {
		pause := silentTick
		if c.mayStand(r) {
			if c.canvass(ctx, r, &wg); c.lostLeader(r) {
				pause = canvassEvery
			}
		}
		select {
		case <-ctx.Done():
			unwatch()
			return
		case <-f.gone:
			continue
		case <-time.After(pause):
		}
		term := r.CurrentTerm()
		var leader raft.Server
		if leader.Address, leader.ID = r.LeaderWithID(); leader != watched || term != watchedTerm {
			unwatch()
			watching, stop := context.WithCancel(ctx)
			watched, watchedTerm, unwatch, silent = leader, term, stop, 0
			if leader.ID != "" && leader.ID != c.id {
				wg.Go(func() { c.watchProcess(watching, leader, term) })
			}
		}
		if heard := f.heard.Load(); heard != seen || leader.ID == "" || leader.ID == c.id {
			seen, silent = heard, 0
		} else if silent++; silent >= int(c.timeout/silentTick) {
			f.lost.Store(term)
		}
	}
}

// watchProcess keeps an idle connection to the leader. When that closes and a
// new one is turned away, the process is gone.
func (c *Node) watchProcess(ctx context.Context, leader raft.Server, term uint64) {
	for ctx.Err() == nil {
		began := time.Now()
		conn, err := c.cfg.Endpoint.Dial(ctx, link.Term, string(leader.Address), memberOf(leader).Id)
		switch {
		case err == nil:
			stop := context.AfterFunc(ctx, func() { conn.Close() })
			_, _ = conn.Read(make([]byte, 1)) // nothing comes unasked
			stop()
			conn.Close()
		case errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, syscall.ECONNRESET), errors.Is(err, io.EOF):
			c.failover.lost.Store(term)
			c.failover.gone.Ring()
		}
		wake.Sleep(ctx, 2*canvassEvery-time.Since(began))
	}
}

// mayStand reports whether Raft still follows a leader that this node has given
// up. The first coordinator also stands as it starts, so that a cluster forms at once.
func (c *Node) mayStand(r *raft.Raft) bool {
	f, servers := &c.failover, serversOf(r)
	_, leader := r.LeaderWithID()
	starting := f.heard.Load() == 0 && r.CurrentTerm() == f.firstTerm && len(servers) > 0 && servers[0].ID == c.id
	if lost := leader != "" && c.lostLeader(r); !lost && !starting || r.State() != raft.Follower || c.doubt.held() {
		return false
	}
	yielded := f.yielded.Load()
	return (yielded == nil || time.Since(*yielded) > c.timeout) && isVoter(servers, c.id)
}

// canvass starts an election if a majority would vote for this node.
func (c *Node) canvass(ctx context.Context, r *raft.Raft, wg *sync.WaitGroup) {
	last, _ := positions(r)
	req := &raft.RequestPreVoteRequest{RPCHeader: c.header(), Term: r.CurrentTerm() + 1, LastLogIndex: last.index, LastLogTerm: last.term}
	_, leader := r.LeaderWithID()
	others := c.otherVoters(r)
	grants, asked := make(chan bool, len(others)), 0
	for _, s := range others {
		if s.ID != leader {
			asked++
			wg.Go(func() {
				var resp raft.RequestPreVoteResponse
				grants <- c.transport.RequestPreVote(s.ID, s.Address, req, &resp) == nil && resp.Granted
			})
		}
	}
	limit := time.After(c.timeout / 2)
	for need := (len(others) + 1) / 2; need > 0; asked-- {
		if asked < need {
			return
		}
		select {
		case granted := <-grants:
			if granted {
				need--
			}
		case <-limit:
			return
		case <-ctx.Done():
			return
		}
	}
	if c.mayStand(r) && r.CurrentTerm() < req.Term {
		if leader != "" {
			c.log.Info("the leader is gone or silent; holding an election", "leader", memberOf(raft.Server{ID: leader}).Name)
		}
		c.failover.yielded.Store(new(time.Now()))
		c.deliver(ctx, unanswered(&raft.TimeoutNowRequest{RPCHeader: c.header()}))
	}
}

// backs reports whether to grant a pre-vote that Raft would refuse, because it
// still has a leader. Of two equal logs the smaller id wins, so that the votes
// do not split.
func (c *Node) backs(r *raft.Raft, req *raft.RequestPreVoteRequest, candidate position) bool {
	id := raft.ServerID(req.ID)
	if !c.lostLeader(r) || req.Term <= r.CurrentTerm() || !isVoter(serversOf(r), id) {
		return false
	}
	if own, _ := positions(r); candidate.before(own) || candidate == own && id > c.id {
		return false
	}
	c.failover.yielded.Store(new(time.Now()))
	return true
}
