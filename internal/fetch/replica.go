package fetch

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

const (
	redialEvery = 250 * time.Millisecond
	// longestPause is added to that at last, while sound siblings serve all reads.
	longestPause = 5 * time.Second
	// shunFor is how long reads prefer the siblings of a node that failed one.
	shunFor = 2 * time.Second
	// slowAfter is how long a node may owe an answer before new reads prefer its siblings.
	slowAfter = 100 * time.Millisecond
	// A stream that is unused for one to two of these closes, and so needs no heartbeats.
	unusedFor = 5 * time.Second
)

// replica is the stream to one storage node. Its fetches fail with their stream,
// since a sibling can answer them.
type replica struct {
	member *wire.Member
	router *Router
	ctx    context.Context
	retire context.CancelFunc
	bell   wake.Bell
	needed wake.Bell // a read has found no sound node for one of its slots

	down    atomic.Bool
	queued  atomic.Bool  // a message is about to leave
	shunned atomic.Int64 // until when, on the router's clock
	owing   atomic.Int64 // since when it has given no answer, though asked; or 0

	mu      sync.Mutex
	started bool
	closing bool  // for lack of use; what is queued waits for the next stream
	idle    bool  // the stream is open, and no send is under way
	trouble error // the latest
	queue   []*wire.Fetch
	pending map[uint64]*fetch // queued or sent
	lastID  uint64
}

// fetch is one request to a storage node.
type fetch struct {
	request wire.Fetch
	from    *replica
	indexes []int      // of request.Keys among the caller's keys
	slots   wire.Slots // of a scan
	done    wake.Signal
	result  *wire.Result // nil if the stream failed
}

func newReplica(router *Router, member *wire.Member) *replica {
	r := &replica{member: member, router: router, bell: wake.NewBell(), needed: wake.NewBell(), pending: map[uint64]*fetch{}}
	r.ctx, r.retire = context.WithCancel(router.ctx)
	return r
}

// submit connects on first use.
func (r *replica) submit(f *fetch, now time.Duration) {
	f.done = wake.NewSignal()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.down.Load() || r.ctx.Err() != nil {
		f.done.Raise()
		return
	}
	if !r.started {
		r.started = true
		r.router.streams.Go(r.run)
	}
	r.owing.CompareAndSwap(0, int64(now))
	r.lastID++
	f.request.Id = r.lastID
	r.pending[r.lastID] = f
	r.queue = append(r.queue, &f.request)
	if len(r.queue) == 1 {
		r.queued.Store(r.idle)
		r.bell.Ring()
	}
}

func (r *replica) run() {
	for pause := time.Duration(0); r.ctx.Err() == nil; pause = r.awaitRedial(pause) {
		err := r.serve()
		for errors.Is(err, errUnused) {
			if !r.reopen() {
				return
			}
			err = r.serve()
		}
		r.mu.Lock()
		if !r.down.Load() {
			pause = 0
		}
		r.down.Store(true)
		if len(r.pending) > 0 { // it may accept the next stream, and fail that too
			r.shunned.Store(int64(r.router.now() + shunFor))
		}
		r.queued.Store(false)
		r.owing.Store(0)
		for _, f := range r.pending {
			f.done.Raise()
		}
		clear(r.pending)
		r.queue, r.trouble, r.idle, r.closing = nil, err, false, false
		r.mu.Unlock()
	}
}

// awaitRedial waits for redialEvery and, unless a read needs r, for pause more. It returns the next pause.
// A client's dial that fails is tried through the leader, so a dead node must not get many.
func (r *replica) awaitRedial(pause time.Duration) time.Duration {
	wake.Sleep(r.ctx, redialEvery)
	ctx, cancel := context.WithTimeout(r.ctx, pause)
	defer cancel()
	r.needed.Wait(ctx)
	return min(pause+redialEvery, longestPause)
}

var errUnused = errors.New("the stream was unused")

// reopen reports whether a fetch has come since the stream closed for lack of use.
// If not, the next one starts run again.
func (r *replica) reopen() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.started, r.closing = len(r.queue) > 0, false
	r.bell.Ring()
	return r.started
}

// closeUnused returns when ctx ends, or it has ended it.
func (r *replica) closeUnused(ctx context.Context, end context.CancelCauseFunc) {
	for seen := ^uint64(0); wake.Sleep(ctx, unusedFor); {
		r.mu.Lock()
		if r.lastID == seen && len(r.pending) == 0 {
			r.closing, r.idle = true, false
			end(errUnused)
		}
		seen = r.lastID
		r.mu.Unlock()
	}
}

func (r *replica) serve() error {
	conn, err := r.router.cfg.Connect(r.ctx, r.member)
	if err != nil {
		return err
	}
	defer conn.Close()
	used, end := context.WithCancelCause(r.ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, cancel := conn.Watch(used)
	defer end(nil)
	wg.Go(func() { r.closeUnused(ctx, end) })
	if stream, err := rpc.NewStorageClient(conn).Read(ctx); err == nil {
		r.down.Store(false)
		link.Exchange(ctx, cancel, stream, r.bell, r.next, r.deliver)
	}
	if cause := context.Cause(ctx); errors.Is(cause, link.ErrSilent) || errors.Is(cause, errUnused) {
		return cause
	}
	return errors.New("connection lost")
}

func (r *replica) next() *wire.Fetches {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closing {
		return nil
	}
	n := 0
	for size := 0; n < len(r.queue) && size < wire.BatchBytes; n++ {
		size += r.queue[n].SizeVT()
	}
	r.idle = n == 0
	if r.idle {
		return nil
	}
	r.queued.Store(false)
	batch := &wire.Fetches{Fetches: slices.Clone(r.queue[:n])}
	r.queue = slices.Delete(r.queue, 0, n)
	return batch
}

func (r *replica) deliver(batch *wire.Results) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, result := range batch.Results {
		if f := r.pending[result.Id]; f != nil {
			delete(r.pending, result.Id)
			f.result = result
			f.done.Raise()
		}
	}
	if len(r.pending) == 0 {
		r.owing.Store(0)
	} else if len(batch.Results) > 0 {
		r.owing.Store(int64(r.router.now()))
	}
}

var misses = map[wire.Miss]error{
	wire.Miss_MISS_NOT_HELD: errors.New("it does not hold the slot"),
	wire.Miss_MISS_BEHIND:   errors.New("it is behind the leader"),
	wire.Miss_MISS_DAMAGED:  errors.New("its file is damaged"),
}

// shun steers reads away from r for a while, after one that it could not answer.
func (r *replica) shun(miss wire.Miss) {
	r.shunned.Store(int64(r.router.now() + shunFor))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.trouble = misses[miss]
}

// The ranks of a node. Those of the shunned lie between slow and down.
const (
	sound time.Duration = iota
	slow
	down = slow + shunFor + 1
)

// rank is lower for a better choice. Among the shunned, it takes turns.
func (r *replica) rank(now time.Duration) time.Duration {
	shunned, owing := time.Duration(r.shunned.Load())-now, time.Duration(r.owing.Load())
	switch {
	case r.down.Load():
		return down
	case shunned > 0:
		return slow + min(shunned, shunFor)
	case owing != 0 && now-owing > slowAfter:
		return slow
	}
	return sound
}

// complaint returns why r has last failed.
func (r *replica) complaint() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return cmp.Or(r.trouble, errors.New("no answer"))
}
