package coordinator

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer"
	"github.com/sgtdb/sgt/internal/fetch"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// fetchPatience is how long reads wait for the leader's fetch. Then their clients go
// to storage themselves.
const fetchPatience = 100 * time.Millisecond

// fetchLoop gets from storage what the cache lacks. No fetch waits for another.
func (l *leader) fetchLoop(endpoint *link.Endpoint) {
	connect := func(ctx context.Context, m *wire.Member) (*link.Client, error) {
		return endpoint.Connect(ctx, m.Addr, m.Id)
	}
	storage := fetch.NewRouter(l.ctx, fetch.Config{Connect: connect, Hasty: true})
	defer storage.Wait()
	var wg sync.WaitGroup
	defer wg.Wait()
	for routed := (*wire.ShardMap)(nil); l.toFetch.Wait(l.ctx); {
		runtime.Gosched() // lets requests that have arrived join
		if shards := l.state.View().Shards; shards != routed {
			routed = shards
			storage.Update(shards)
		}
		l.mu.Lock()
		for _, m := range l.sequencer.TakeMisses() {
			l.placement.Need(m.Need)
			wg.Go(func() { l.fetch(storage, m) })
		}
		l.mu.Unlock()
	}
}

// fetch leaves a failure for the clients to meet, since they can wait for longer.
func (l *leader) fetch(storage *fetch.Router, m *sequencer.Miss) {
	defer time.AfterFunc(fetchPatience, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.sequencer.Overdue(m)
	}).Stop()
	var found wire.Page
	if v := (fetch.View{At: m.At, Need: m.Need}); m.Query != nil {
		found, _ = storage.Scan(l.ctx, v, *m.Query)
	} else {
		found.Items, _ = storage.Get(l.ctx, v, m.Keys, wire.SmallValueBytes)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sequencer.Fetched(m, found)
}
