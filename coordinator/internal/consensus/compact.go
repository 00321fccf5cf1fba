package consensus

import (
	"context"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	// What stays in the log after a snapshot, for followers that are a little behind.
	minTrailing = 16
	maxTrailing = 4096

	// A snapshot has the whole state again, and the watch history is most of that. So
	// the log grows to several times its size first, and most updates are in no snapshot.
	// It does not wait for that beyond the log's share, or beyond manyEntries, which
	// are slow to delete.
	logsPerSnapshot = 4
	manyEntries     = 64 << 10
	leastLogBytes   = 16 << 20
)

// growth measures the log in bytes, which Raft does not.
type growth struct {
	mu      sync.Mutex
	grown   int64            // since the last snapshot
	entries int              // likewise
	sizes   [maxTrailing]int // of the latest entries, by index
}

func (g *growth) add(logs ...*raft.Log) {
	const entryOverhead = 1024 // in a bbolt page
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, log := range logs {
		g.sizes[log.Index%maxTrailing] = len(log.Data) + entryOverhead
		g.grown += int64(len(log.Data)) + entryOverhead
		g.entries++
	}
}

// due reports whether a state of so many bytes is worth a snapshot now, and if so
// starts the count again and says how many entries to keep.
func (g *growth) due(stateBytes, share int64, last uint64) (trailing uint64, ok bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	least := max(stateBytes, min(leastLogBytes, share))
	worthwhile := g.grown >= min(logsPerSnapshot*stateBytes, share) || g.entries >= manyEntries
	if g.grown < least || !worthwhile {
		return 0, false
	}
	g.grown, g.entries = 0, 0
	for size := int64(0); trailing < min(last, maxTrailing) && size < least/4; trailing++ {
		size += int64(g.sizes[(last-trailing)%maxTrailing])
	}
	return max(trailing, minTrailing), true
}

// compact snapshots the state and cuts the log, whenever that is due.
func (c *Node) compact(ctx context.Context, r *raft.Raft) {
	for wake.Sleep(ctx, tickEvery) {
		now := c.state.View()
		stateBytes := (now.Backlog.BytesAfter(0)+int64(now.Expiring.Bytes))/2 + int64(now.Backlog.HistoryBytes) + now.Changes.Bytes
		trailing, ok := c.store.growth.due(stateBytes, c.logBytes, r.LastIndex())
		if !ok && !c.store.faults.Armed(fault.MidSnapshot) {
			continue
		}
		err := c.reload(r, func(cfg *raft.ReloadableConfig) { cfg.TrailingLogs = trailing })
		if err == nil {
			err = await(ctx, func() raft.Future { return r.Snapshot() })
		}
		if err != nil && ctx.Err() == nil {
			c.log.Warn("cannot compact the log yet", "error", err)
		}
	}
}
