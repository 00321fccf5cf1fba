package consensus

import (
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// followers is what a leader's transport has seen of the other coordinators.
// Raft keeps its own account private.
type followers struct {
	mu      sync.Mutex
	term    uint64
	byID    map[raft.ServerID]follower
	highest uint64 // the highest term that one of them has answered with
}

type follower struct {
	stored   uint64        // the index up to which its log is the leader's
	answered time.Time     // when it last took an append, or was first sent one
	took     time.Duration // its last append with entries
}

// update changes the account of id, unless term is an earlier one.
func (f *followers) update(term uint64, id raft.ServerID, change func(*follower)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if term > f.term {
		f.term, f.byID = term, map[raft.ServerID]follower{}
	}
	if term == f.term {
		one, known := f.byID[id]
		if !known {
			one.answered = time.Now()
		}
		change(&one)
		f.byID[id] = one
	}
}

// record takes in the answer to an append that was sent at began.
func (f *followers) record(id raft.ServerID, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse, began time.Time) {
	f.update(req.Term, id, func(one *follower) {
		f.highest = max(f.highest, resp.Term)
		switch {
		case isHeartbeat(req):
		case !resp.Success:
			one.stored = 0
		default:
			one.stored, one.answered = req.PrevLogEntry+uint64(len(req.Entries)), time.Now()
			if len(req.Entries) > 0 {
				one.took = one.answered.Sub(began)
			}
		}
	})
}

func (f *followers) get(term uint64, id raft.ServerID) follower {
	f.mu.Lock()
	defer f.mu.Unlock()
	if term != f.term {
		return follower{}
	}
	return f.byID[id]
}

// beyond reports whether a follower is in a later term. Raft does not notice
// while it waits for its disk.
func (f *followers) beyond(term uint64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.highest > term
}
