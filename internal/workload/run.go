package workload

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// MaxClients bounds the clients of one run.
const MaxClients = 100_000

// Run is a workload in progress.
type Run struct {
	workload *Workload
	began    time.Time

	stopping atomic.Bool
	ctx      context.Context
	cancel   context.CancelFunc
	failed   chan struct{}
	wg       sync.WaitGroup

	mu           sync.Mutex
	clients      int
	missed       *Missed // only of an open loop
	err          error   // the first
	counts       []Count // by kind
	latencies    histogram
	lastCommit   time.Duration // since began
	longestPause time.Duration
	slowest      time.Duration
	maxAttempts  int
}

// Start sets off clients that each commit one transaction after another, until
// Stop. The table must be loaded.
func (w *Workload) Start(ctx context.Context, store Store, clients int) *Run {
	return w.StartOver(ctx, []Store{store}, clients)
}

// StartOver is Start with the clients spread evenly over several connections.
func (w *Workload) StartOver(ctx context.Context, connections []Store, clients int) *Run {
	r := &Run{workload: w, clients: clients, began: time.Now(), failed: make(chan struct{}), counts: make([]Count, len(w.kinds))}
	r.ctx, r.cancel = context.WithCancel(ctx)
	for i := range clients {
		r.wg.Go(func() {
			store, source := connections[i%len(connections)], w.data.source(i, rand.Uint64())
			for began := time.Since(r.began); !r.stopping.Load(); {
				txn, kind := source.next()
				aborts, err := store.Commit(r.ctx, txn)
				if err != nil {
					r.fail(err)
					return
				}
				began = r.record(kind, aborts, began)
			}
		})
	}
	return r
}

func (r *Run) record(kind, aborts int, began time.Duration) (now time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now = time.Since(r.began)
	r.counts[kind].Commits++
	r.counts[kind].Aborts += uint64(aborts)
	r.latencies.add(now - began)
	r.slowest, r.maxAttempts = max(r.slowest, now-began), max(r.maxAttempts, aborts+1)
	r.longestPause, r.lastCommit = max(r.longestPause, now-r.lastCommit), now
	return now
}

func (r *Run) fail(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err == nil {
		r.err = err
		r.stopping.Store(true)
		close(r.failed)
	}
}

// Watch reports the figures at an interval, and a last time when d has passed.
// It returns early if stop is closed or the run fails.
func (r *Run) Watch(stop <-chan struct{}, d, every time.Duration, report func(Result)) {
	for began, due := time.Now(), time.Duration(0); due < d; report(r.Result()) {
		due = min(due+every, d)
		select {
		case <-time.After(due - time.Since(began)):
		case <-stop:
			return
		case <-r.failed:
			return
		}
	}
}

// Stop lets the running transactions finish, so that the outcome of each is
// known. Those that take longer than patience fail. The error is that of the
// first transaction that failed for good, which ended the run.
//
// The duration and the rate end at the call, as ever fewer clients are at work
// after it. All other figures include the last transactions.
func (r *Run) Stop(patience time.Duration) (Result, error) {
	timed := r.Result()
	r.stopping.Store(true)
	defer r.cancel()
	defer time.AfterFunc(patience, r.cancel).Stop()
	r.wg.Wait()
	result := r.Result()
	result.Seconds, result.TxnPerSecond = timed.Seconds, timed.TxnPerSecond
	unknown := uint64(0)
	if result.Missed != nil {
		unknown = result.Unknown
	}
	r.workload.data.ran(result.Commits, unknown)
	return result, r.err
}
