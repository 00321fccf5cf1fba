package coordinator

import (
	"context"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// fitLoop keeps what is replicated within the memory of the smallest coordinator.
func (l *leader) fitLoop() {
	for going := true; going; going = wake.Sleep(l.ctx, tickEvery) {
		l.lead.Fit()
		shares := l.lead.Shares()
		l.mu.Lock()
		l.sequencer.Fit(shares)
		l.placement.SetBacklog(int64(shares.Backlog))
		l.mu.Unlock()
	}
}

// awaitSpace keeps a message that is large for this node's memory unread until the
// last such commit is through. On its way to the disks a commit has six copies or so,
// and the smallest node has space for those of only one.
func (c *Coordinator) awaitSpace(ctx context.Context, bytes int) {
	// Either may stay large: the queues under a steady load, and the backlog for a node that is down.
	const lookEvery, queuePatience, backlogPatience = 10 * time.Millisecond, 20 * time.Second, 3 * time.Second
	large, l := c.cfg.Budget.Coordinator.Backlog/2, c.leader.Load()
	if bytes <= max(large, 2*wire.BatchBytes) || l == nil {
		return
	}
	await := func(patience time.Duration, done func() bool) {
		for began := time.Now(); !done() && time.Since(began) < patience && l.ctx.Err() == nil && ctx.Err() == nil; {
			wake.Sleep(ctx, lookEvery)
		}
	}
	await(queuePatience, func() bool { return l.underway() <= bytes/2 })
	await(backlogPatience, func() bool {
		now := c.state.View()
		return now.Backlog.BytesAfter(0) <= int64(large)
	})
}

func (l *leader) underway() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.sequencer.Underway()
}
