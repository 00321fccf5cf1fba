package coordinator

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

const (
	// fetchTimeout is how long reads wait for the leader's fetch. Then their
	// clients go to storage themselves, and the node is left alone for fetchRest.
	fetchTimeout = 100 * time.Millisecond
	fetchRest    = time.Second
)

// fetchLoop gets the values that the cache lacks, in one round after another.
func (l *leader) fetchLoop(endpoint *link.Endpoint) {
	f := &fetcher{endpoint: endpoint, ctx: l.ctx, sources: map[string]*source{}, results: make(chan sourceResult)}
	defer f.wg.Wait()
	f.route(l.state.View().Shards)
	for l.toFetch.Wait(l.ctx) {
		runtime.Gosched() // lets requests that have arrived join
		l.mu.Lock()
		misses := l.sequencer.TakeMisses()
		l.placement.Need(misses.Need)
		l.mu.Unlock()

		f.route(l.state.View().Shards)
		values := f.fetch(misses)

		l.mu.Lock()
		l.sequencer.Fetched(misses, values)
		l.mu.Unlock()
	}
}

// fetcher reads from storage nodes on behalf of all clients.
type fetcher struct {
	endpoint *link.Endpoint
	ctx      context.Context
	wg       sync.WaitGroup

	shards  *wire.ShardMap
	sources map[string]*source // by the node's id
	bySlot  [wire.SlotCount][]*source
	round   uint64
	results chan sourceResult
}

// source is a stream to one storage node.
type source struct {
	addr     string
	retire   context.CancelFunc
	requests chan *wire.Fetch
	ready    atomic.Bool // its stream is open

	restsUntil time.Time
	asked      *wire.Fetch // in this round, and not answered yet
}

type sourceResult struct {
	from *source
	*wire.Result
}

func (f *fetcher) route(shards *wire.ShardMap) {
	if shards == f.shards {
		return
	}
	before := f.sources
	f.shards, f.sources, f.bySlot = shards, map[string]*source{}, [wire.SlotCount][]*source{}
	for _, n := range shards.Nodes {
		s := before[n.Member.Id]
		if s != nil && s.addr == n.Member.Addr {
			delete(before, n.Member.Id)
		} else {
			s = f.connect(n.Member)
		}
		f.sources[n.Member.Id] = s
		for slot := range wire.SlotsOf(n.Ready).All() {
			f.bySlot[slot] = append(f.bySlot[slot], s)
		}
	}
	for _, s := range before {
		s.retire()
	}
}

// fetch returns those of the values that storage gives in time.
func (f *fetcher) fetch(misses sequencer.Misses) (values []wire.Item) {
	f.round++
	now := time.Now()
	var asked []*source
	for _, key := range misses.Keys {
		s := choose(f.bySlot[wire.SlotOf(key)], now)
		if s == nil {
			continue
		}
		if s.asked == nil {
			s.asked, asked = &wire.Fetch{Id: f.round, At: misses.At, Need: misses.Need, Seqs: true}, append(asked, s)
		}
		s.asked.Keys = append(s.asked.Keys, key)
	}
	for _, s := range asked {
		select {
		case s.requests <- s.asked:
		default: // it has not even sent the last one, so this one times out
		}
	}
	timeout := time.NewTimer(fetchTimeout)
	defer timeout.Stop()
	for left := len(asked); left > 0; {
		select {
		case r := <-f.results:
			if r.Id == f.round && r.from.asked != nil {
				values, left = r.from.take(r.Result, values, now), left-1
			}
		case <-timeout.C:
			for _, s := range asked {
				if s.asked != nil {
					s.asked, s.restsUntil = nil, time.Now().Add(fetchRest)
				}
			}
			return values
		}
	}
	return values
}

// choose prefers a node that is being asked anyway. It returns nil if none will do.
func choose(holders []*source, now time.Time) (chosen *source) {
	for _, s := range holders {
		if s.asked != nil {
			return s
		}
		if chosen == nil && s.ready.Load() && now.After(s.restsUntil) {
			chosen = s
		}
	}
	return chosen
}

func (s *source) take(result *wire.Result, values []wire.Item, now time.Time) []wire.Item {
	keys := s.asked.Keys
	if s.asked = nil; result.Miss != wire.Miss_MISS_NONE {
		s.restsUntil = now.Add(fetchRest)
		return values
	}
	for r := range result.Items().All() {
		if len(keys) > 0 {
			r.Key, keys = keys[0], keys[1:]
			values = append(values, r)
		}
	}
	return values
}

func (f *fetcher) connect(m *wire.Member) *source {
	ctx, retire := context.WithCancel(f.ctx)
	s := &source{addr: m.Addr, retire: retire, requests: make(chan *wire.Fetch, 1)}
	f.wg.Go(func() {
		for f.stream(ctx, s, m.Id); wake.Sleep(ctx, fetchRest); {
			f.stream(ctx, s, m.Id)
		}
	})
	return s
}

// stream carries s's requests and results until the connection fails.
func (f *fetcher) stream(ctx context.Context, s *source, id string) {
	conn, err := f.endpoint.Connect(ctx, s.addr, id)
	if err != nil {
		return
	}
	defer conn.Close()
	ctx, cancel := conn.Watch(ctx)
	defer cancel()
	stream, err := rpc.NewStorageClient(conn).Read(ctx)
	if err != nil {
		return
	}
	s.ready.Store(true)
	defer s.ready.Store(false)
	f.wg.Go(func() {
		for {
			select {
			case request := <-s.requests:
				_ = stream.Send(&wire.Fetches{Fetches: []*wire.Fetch{request}}) // Recv fails too
			case <-ctx.Done():
				return
			}
		}
	})
	for batch, err := stream.Recv(); err == nil; batch, err = stream.Recv() {
		for _, result := range batch.Results {
			select {
			case f.results <- sourceResult{s, result}:
			case <-ctx.Done():
			}
		}
	}
}
