package consensus

import (
	"context"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
)

// Shares returns what the smallest coordinator has room for, as of the last Fit.
func (l *Lead) Shares() budget.Replicated { return *l.shares.Load() }

// Fit works out Shares again, from what each coordinator said when it was last called.
// One of release 0.2 says nothing, and has room for the most.
func (l *Lead) Fit() {
	least := l.node.cfg.Budget.Coordinator.Replicated
	for _, s := range serversOf(l.raft) {
		if told, ok := l.node.addresses.sharesOf(s.ID); ok {
			least = least.Least(told)
		}
	}
	l.shares.Store(&least)
}

// padding returns how many empty entries follow one of this size.
//
// Raft counts entries, not bytes, in its cache and in what it reads for a follower
// or for the state machine. With padding, any maxAppendEntries in a row take no more
// than the backlog's share and one large entry. It also moves bbolt on to another
// leaf: each write builds and writes the last leaf again, which has up to four entries.
func padding(bytes int, shares budget.Replicated) int {
	const leastUnit = 256 << 10
	const restOfLeaf = 3
	if bytes < 2*leastUnit {
		return 0
	}
	unit := max(shares.Backlog/(2*maxAppendEntries), leastUnit)
	return min(max(bytes/unit-1, restOfLeaf), maxAppendEntries-1)
}

// pad appends empty entries, all at once so that they share their writes.
func pad(ctx context.Context, r *raft.Raft, entries int) {
	var wg sync.WaitGroup
	for range entries {
		wg.Go(func() { _ = await(ctx, func() raft.Future { return r.Barrier(0) }) }) // the next append fails too
	}
	wg.Wait()
}

// limitTickets has e tell every coordinator how many outcomes to keep, once all know to.
func (l *Lead) limitTickets(e *wire.Entry) {
	if l.level = max(l.level, e.Level); l.level >= wire.LevelTicketBytes {
		e.TicketBytes = uint64(l.Shares().Tickets)
	}
}
