package coordinator

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/consensus"
	"github.com/sgtdb/sgt/coordinator/internal/placement"
	"github.com/sgtdb/sgt/coordinator/internal/sequencer"
	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/coordinator/internal/watch"
	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// tickEvery paces expiry, collection and the upkeep of the shard map. No
// request waits for a tick.
const tickEvery = 100 * time.Millisecond

// leader runs one epoch: it connects the sequencer to Raft and to the streams.
type leader struct {
	lead   *consensus.Lead
	state  *state.Machine
	stats  *sequencer.Stats
	faults *fault.Injector
	epoch  uint64
	began  time.Time
	ctx    context.Context // ends with the epoch

	clockBegan time.Duration // the cluster's clock at began
	level      atomic.Uint32 // of the cluster, as the log has it
	watches    *watch.Hub

	toAppend, toConfirm, toFetch, toWork wake.Bell
	alarm                                *time.Timer // rings toWork

	mu        timedLock
	room      sync.Cond // signalled when a full queue may have shrunk
	sequencer *sequencer.Sequencer
	placement *placement.Tracker
	upkeepDue bool
	expiryDue bool
}

func (c *Coordinator) lead(ctx context.Context, lead *consensus.Lead, from state.View) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	l := &leader{
		lead: lead, state: c.state, stats: c.stats, faults: c.cfg.Endpoint.Faults, epoch: from.Epoch, began: time.Now(), ctx: ctx,
		toAppend: wake.NewBell(), toConfirm: wake.NewBell(), toFetch: wake.NewBell(), toWork: wake.NewBell(), upkeepDue: true,
		placement: placement.NewTracker(from, c.cfg.Replicas, c.backlogBytes),
	}
	l.sequencer = sequencer.New(sequencer.Config{
		Limits: c.limits, Stats: c.stats, State: c.state,
		WakeAppender: l.toAppend.Ring, WakeConfirmer: l.toConfirm.Ring, WakeFetcher: l.toFetch.Ring, WakeWorker: l.wakeWorker,
	}, from, l.began)
	l.mu.began, l.mu.locked = l.began, l.sequencer.Advance
	l.alarm = time.AfterFunc(tickEvery, l.toWork.Ring)
	defer l.alarm.Stop()
	l.room.L, l.clockBegan = &l.mu, c.state.Clock(l.began)
	l.watches = watch.NewHub(c.state.View, l.toConfirm.Ring, c.cfg.Budget.Coordinator.Watchers)
	l.level.Store(from.Level)
	c.leader.Store(l)
	defer c.leader.Store(nil)
	c.cfg.Logger.Info("leading", "term", lead.Term, "epoch", l.epoch, "position", from.Position)

	var wg sync.WaitGroup
	wg.Go(func() { cancel(l.appendLoop()) })
	wg.Go(func() { cancel(l.confirmLoop()) })
	wg.Go(func() { cancel(l.tickLoop()) })
	wg.Go(func() { l.fetchLoop(c.cfg.Endpoint) })
	wg.Go(l.watchLoop)
	wg.Go(l.fitLoop)
	wg.Go(l.workLoop)
	if from.Level < wire.NewestLevel {
		wg.Go(l.levelLoop)
	}
	wg.Wait()
	return context.Cause(ctx)
}

func (l *leader) appendLoop() error {
	for {
		runtime.Gosched() // lets the answers leave, and requests that have arrived join
		e := l.nextEntry()
		if e == nil {
			if !l.toAppend.Wait(l.ctx) {
				return nil
			}
			continue
		}
		began := time.Now()
		e.TimeMs = began.UnixMilli()
		if l.level.Load() >= wire.LevelModes {
			e.ClockMs = l.clockMs(began)
		}
		if len(e.Commits) > 0 {
			l.faults.Crash(fault.Decided)
		}
		if e.Trim != nil {
			l.watches.BeforeTrim(e.Trim.Through)
		}
		if err := l.lead.Append(l.ctx, e); err != nil {
			return err
		}
		l.stats.Appended(len(e.Commits), time.Since(began))

		view := l.state.View()
		l.mu.Lock()
		if len(e.Commits) > 0 {
			l.beforeAnswering()
		}
		if e.Level != 0 {
			l.level.Store(e.Level)
		}
		if e.Map != nil || e.Trim != nil || e.Level != 0 {
			l.sequencer.Route(view)
		}
		l.sequencer.Appended()
		l.pace(&view)
		l.checkInvariants()
		l.room.Broadcast()
		l.mu.Unlock()
		if e.SkipTo != 0 {
			return errSkipped
		}
	}
}

// clockMs reads the cluster's clock; see state.Machine.Clock.
func (l *leader) clockMs(now time.Time) int64 {
	return (l.clockBegan + now.Sub(l.began)).Milliseconds()
}

func (l *leader) beforeAnswering() {
	l.faults.Crash(fault.Appended)
	if l.faults.Spring(fault.CutAnswer) {
		l.sequencer.DisconnectAll()
	}
}

// nextEntry adds expiry and upkeep here because no entry is in flight, so the state
// machine has every change that was decided.
func (l *leader) nextEntry() *wire.Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.expiryDue {
		l.expiryDue = l.sequencer.Expire(l.state.View(), l.clockMs(time.Now()))
	}
	if !l.upkeepDue {
		return l.sequencer.NextEntry()
	}
	l.upkeepDue = false
	now := l.state.View()
	shards, trim := l.placement.Upkeep(now)
	return l.sequencer.NextEntryWithUpkeep(now, shards, trim)
}

// requestUpkeep needs the lock.
func (l *leader) requestUpkeep() {
	l.upkeepDue = true
	l.toAppend.Ring()
}

func (l *leader) confirmLoop() error {
	quorum := l.lead.NewQuorum()
	defer quorum.Close()
	for l.toConfirm.Wait(l.ctx) {
		runtime.Gosched() // lets requests that have arrived join
		l.mu.Lock()
		round := l.sequencer.Unconfirmed()
		l.mu.Unlock()
		watchers := l.watches.Unconfirmed()
		if round.Len()+len(watchers) == 0 {
			continue
		}
		began := time.Now()
		if err := quorum.Confirm(l.ctx); err != nil {
			return err
		}
		l.stats.Confirmed(round.Len(), time.Since(began))
		l.mu.Lock()
		l.sequencer.Confirmed(round)
		l.room.Broadcast()
		l.mu.Unlock()
		l.watches.Confirmed(watchers)
	}
	return nil
}

// workLoop goes on with what the sequencer has left for later. Others get the lock
// between its pieces.
func (l *leader) workLoop() {
	for l.toWork.Wait(l.ctx) {
		runtime.Gosched()
		l.mu.Lock()
		l.sequencer.Work()
		l.room.Broadcast()
		l.mu.Unlock()
	}
}

func (l *leader) wakeWorker(after time.Duration) {
	if after <= 0 {
		l.toWork.Ring()
	} else {
		l.alarm.Reset(after)
	}
}

// pace holds commits to what storage can take. It needs the lock.
func (l *leader) pace(view *state.View) {
	l.sequencer.Slow(l.placement.Pace(&view.Backlog, time.Now()))
}

func (l *leader) tickLoop() error {
	for wake.Sleep(l.ctx, tickEvery) {
		if !l.lead.Holds() {
			return consensus.ErrDeposed
		}
		now, view := time.Now(), l.state.View()
		l.mu.Lock()
		l.sequencer.Tick(now)
		l.pace(&view)
		l.checkInvariants()
		l.sequencer.RefusePuts(l.placement.ShortOfSpace(view.Shards))
		l.expiryDue = true
		l.requestUpkeep()
		l.room.Broadcast()
		l.mu.Unlock()
	}
	return nil
}

// status adds the leader's part to s.
func (l *leader) status(s *wire.CoordinatorStatus) {
	watchers := l.watches.Watchers()
	l.mu.Lock()
	defer l.mu.Unlock()
	s.Leader, s.Counters.Queues = l.sequencer.Status(time.Now()), l.sequencer.Queues()
	s.Leader.Followers, s.Leader.Watchers = l.placement.Status(s.Map), uint64(watchers)
	s.Log.StalledMs = max(s.Log.StalledMs, wire.Millis(l.sequencer.LogWait(time.Now())))
	s.Snapshots, s.Leader.Hoarders = l.sequencer.Snapshots()
	s.Leader.LongestHoldUs = uint64(l.mu.longestHold().Microseconds())
}
