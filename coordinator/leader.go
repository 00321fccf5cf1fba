package coordinator

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/fault"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/planted"
	"github.com/sgtdb/sgt/internal/wire"
)

// tickEvery paces expiry, collection and the upkeep of the shard map. No
// request waits for a tick.
const tickEvery = 100 * time.Millisecond

var errDeposed = errors.New("no longer the leader")

// leader runs one epoch: it connects the sequencer to Raft and to the streams.
type leader struct {
	raft        *raft.Raft
	state       *state
	faults      *fault.Injector
	epoch, term uint64
	began       time.Time
	ctx         context.Context // ends with the epoch

	mu        sync.Mutex
	room      sync.Cond // signalled when a full queue may have shrunk
	sequencer *sequencer
	replicas  *replicas
	upkeepDue bool
	stalled   bool // by a slow storage node
}

// campaign runs an epoch whenever Raft makes this node the leader.
func (c *Coordinator) campaign(ctx context.Context, r *raft.Raft) {
	ticker := time.NewTicker(tickEvery) // LeaderCh drops values
	defer ticker.Stop()
	for refused := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-r.LeaderCh():
		case <-ticker.C:
		}
		if r.State() != raft.Leader {
			continue
		}
		err := c.lead(ctx, r)
		if !errors.Is(err, raft.ErrLeadershipTransferInProgress) {
			if refused = 0; ctx.Err() == nil {
				c.log.Info("stopped leading", "cause", err)
			}
		} else if refused++; refused == hungTicks { // raft#696
			c.fail(errors.New("a handover of the leadership is stuck; start this node again"))
		}
	}
}

func (c *Coordinator) lead(ctx context.Context, r *raft.Raft) error {
	// The opening entry is a barrier: once it is applied, so is all before it,
	// and no entry of an earlier epoch ever will be.
	opened, err := appendEntry(ctx, r, new(wire.Entry))
	if err != nil {
		return err
	}
	from := c.state.view()
	if from.epoch != opened.index {
		return errDeposed
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	l := &leader{
		raft: r, state: c.state, faults: c.cfg.Endpoint.Faults, epoch: opened.index, term: opened.term, began: time.Now(), ctx: ctx, upkeepDue: true,
		sequencer: newSequencer(from, c.limits, c.state.outcome, c.stats, time.Now()),
		replicas:  newReplicas(from, c.limits),
	}
	l.room.L = &l.mu
	c.leader.Store(l)
	defer c.leader.Store(nil)
	c.log.Info("leading", "term", l.term, "epoch", l.epoch, "position", from.position)

	var wg sync.WaitGroup
	wg.Go(func() { cancel(l.appendLoop()) })
	wg.Go(func() { cancel(l.confirmLoop(newQuorum(c.cfg.Endpoint, r, c.id, l.term))) })
	wg.Go(func() { cancel(l.tickLoop()) })
	wg.Wait()
	return context.Cause(ctx)
}

// appendEntry returns once e has taken effect. After an error it may yet.
func appendEntry(ctx context.Context, r *raft.Raft, e *wire.Entry) (applied, error) {
	data, err := encodeEntry(e)
	if err != nil {
		return applied{}, err
	}
	var future raft.ApplyFuture
	if err := await(ctx, func() raft.Future { future = r.Apply(data, 0); return future }); err != nil {
		return applied{}, err
	}
	result, ok := future.Response().(applied)
	if !ok {
		return result, errors.New("the entry came too late and was dropped")
	}
	return result, nil
}

// await runs a Raft call, whose future may hang around a shutdown.
func await(ctx context.Context, call func() raft.Future) error {
	if ctx.Err() != nil { // what led to the call may have failed for that reason
		return context.Cause(ctx)
	}
	done := make(chan error, 1)
	go func() { done <- call().Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (l *leader) appendLoop() error {
	for number := uint64(1); ; {
		runtime.Gosched() // lets the answers leave, and requests that have arrived join
		e := l.nextEntry()
		if e == nil {
			if !l.sequencer.log.bell.Wait(l.ctx) {
				return nil
			}
			continue
		}
		began := time.Now()
		e.Epoch, e.Number, e.TimeMs = l.epoch, number, began.UnixMilli()
		if len(e.Commits) > 0 {
			l.faults.Crash(fault.Decided)
		}
		if _, err := appendEntry(l.ctx, l.raft, e); err != nil {
			return err
		}
		number++
		l.sequencer.stats.appended(len(e.Commits), time.Since(began))

		l.mu.Lock()
		if len(e.Commits) > 0 {
			l.beforeAnswering()
		}
		if e.Map != nil || e.Trim != nil {
			l.sequencer.route(l.state.view())
		}
		l.sequencer.appended()
		l.room.Broadcast()
		l.mu.Unlock()
	}
}

func (l *leader) beforeAnswering() {
	l.faults.Crash(fault.Appended)
	if l.faults.Spring(fault.CutAnswer) {
		for _, c := range l.sequencer.sessions {
			l.sequencer.disconnect(c)
		}
	}
}

// nextEntry adds upkeep here because no entry is in flight, so the state
// machine has every change that was decided.
func (l *leader) nextEntry() *wire.Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.sequencer
	if !l.upkeepDue {
		return s.log.take()
	}
	l.upkeepDue = false
	now := l.state.view()
	floor := s.floor
	if now.backlog.historyBytes > s.limits.windowBytes/2 {
		floor = s.log.durable // the oldest transactions will not cross a fence
	}
	shards, trim := l.replicas.upkeep(now)
	if len(s.log.queue) == 0 && (shards != nil || trim != nil || floor > now.backlog.floor || s.horizon > now.horizon) {
		s.log.open()
	}
	e := s.log.take()
	if e != nil {
		e.Map, e.Trim, e.Floor, e.Horizon = shards, trim, floor, s.horizon
	}
	return e
}

// requestUpkeep needs the lock.
func (l *leader) requestUpkeep() {
	l.upkeepDue = true
	l.sequencer.log.bell.Ring()
}

func (l *leader) confirmLoop(q *quorum) error {
	defer q.close()
	s := l.sequencer
	var requests []waiting
	for s.confirm.Wait(l.ctx) {
		runtime.Gosched() // lets requests that have arrived join
		l.mu.Lock()
		requests, s.unconfirmed = s.unconfirmed, requests[:0]
		l.mu.Unlock()
		if len(requests) == 0 {
			continue
		}
		began := time.Now()
		if !planted.NoConfirmation.On() {
			if err := q.confirm(l.ctx); err != nil {
				return err
			}
		}
		s.stats.confirmed(len(requests), time.Since(began))
		l.mu.Lock()
		s.confirmed(requests)
		l.mu.Unlock()
		clear(requests)
	}
	return nil
}

func (l *leader) tickLoop() error {
	for link.Sleep(l.ctx, tickEvery) {
		if l.raft.State() != raft.Leader || l.raft.CurrentTerm() != l.term {
			return errDeposed
		}
		now, state := time.Now(), l.state.view()
		l.mu.Lock()
		l.sequencer.tick(now)
		l.stalled = l.replicas.stalled(&state.backlog, now)
		l.requestUpkeep()
		l.room.Broadcast()
		l.mu.Unlock()
	}
	return nil
}
