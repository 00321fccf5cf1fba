package client

import (
	"context"
	"errors"
	"fmt"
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
	// shunFor is how long reads prefer the siblings of a node that failed one.
	shunFor = 2 * time.Second
	// A stream that is unused for one to two of these closes, and so needs no heartbeats.
	unusedFor = 5 * time.Second
)

// replica is the stream to one storage node. Unlike calls to the leader, its
// fetches fail with their stream, since a sibling can answer them.
type replica struct {
	member *wire.Member
	db     *DB
	ctx    context.Context
	retire context.CancelFunc
	bell   wake.Bell

	down    atomic.Bool
	queued  atomic.Bool               // a message is about to leave
	shunned atomic.Pointer[time.Time] // since when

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
	done    signal
	result  *wire.Result // nil if the stream failed
}

// submit connects on first use.
func (r *replica) submit(f *fetch) {
	f.done = newSignal()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.down.Load() || r.ctx.Err() != nil {
		f.done.raise()
		return
	}
	if !r.started {
		r.started = true
		go r.run()
	}
	r.lastID++
	f.request.Id = r.lastID
	r.pending[r.lastID] = f
	if r.queue = append(r.queue, &f.request); len(r.queue) == 1 {
		r.queued.Store(r.idle)
		r.bell.Ring()
	}
}

// wait returns nil if the stream fails or ctx ends.
func (f *fetch) wait(ctx context.Context) *wire.Result {
	if !f.done.wait(ctx) {
		return nil
	}
	return f.result
}

func (r *replica) run() {
	for again := true; again; again = wake.Sleep(r.ctx, redialEvery) {
		err := r.serve()
		for errors.Is(err, errUnused) {
			if !r.reopen() {
				return
			}
			err = r.serve()
		}
		r.mu.Lock()
		r.down.Store(true)
		if len(r.pending) > 0 { // it may accept the next stream, and fail that too
			r.shunned.Store(new(time.Now()))
		}
		r.queued.Store(false)
		for _, f := range r.pending {
			f.done.raise()
		}
		clear(r.pending)
		r.queue, r.trouble, r.idle, r.closing = nil, err, false, false
		r.mu.Unlock()
	}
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
	conn, err := r.db.endpoint.Connect(r.ctx, r.member.Addr, r.member.Id)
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
		exchange(ctx, cancel, stream, r.bell, r.next, r.deliver)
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
	if r.idle = n == 0; r.idle {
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
			f.done.raise()
		}
	}
}

var misses = map[wire.Miss]error{
	wire.Miss_MISS_NOT_HELD: errors.New("it does not hold the slot"),
	wire.Miss_MISS_BEHIND:   errors.New("it is behind the leader"),
	wire.Miss_MISS_DAMAGED:  errors.New("its file is damaged"),
}

// shun steers reads away from r for a while, after one that it could not answer.
func (r *replica) shun(miss wire.Miss) {
	now := time.Now()
	r.shunned.Store(&now)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.trouble = misses[miss]
}

// rank is lower for a better choice. Among the shunned, it takes turns.
func (r *replica) rank() time.Duration {
	if r.down.Load() {
		return shunFor + 1
	}
	since := r.shunned.Load()
	if since == nil {
		return 0
	}
	left := max(shunFor-time.Since(*since), 0)
	if left == 0 {
		r.shunned.CompareAndSwap(since, nil)
	}
	return left
}

// sound reports whether r has given no cause for complaint lately.
func (r *replica) sound() bool { return r.rank() == 0 }

// aboutToSend reports whether a fetch would cost no message of its own.
func (r *replica) aboutToSend() bool { return r.queued.Load() && r.sound() }

func (r *replica) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.trouble == nil {
		return r.member.Name + ": no answer"
	}
	return fmt.Sprintf("%s: %v", r.member.Name, r.trouble)
}
