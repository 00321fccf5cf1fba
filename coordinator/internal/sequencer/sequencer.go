// Package sequencer orders the reads and commits of one epoch, and has the engine
// decide them. It has no I/O, clock or goroutine: the leader feeds it under one lock.
//
// A transaction passes through it like this:
//
//  1. Its first read waits in unconfirmed until a majority has vouched for
//     this leader after the read arrived. Then it starts, unless it is
//     a retry that must wait for its turn; see package turns.
//  2. Each read is checked, and answered with a position once the last write
//     of its keys is durable. The answer has the small values, from a cache that
//     each commit writes through and that misses are fetched into.
//  3. Its commit is held while it would overwrite what a turn reads. Then its
//     adds become writes, and it is checked and numbered. An update joins the open batch and is answered
//     when that is durable; later decisions do not wait for it.
//  4. An abort may rest on any decision so far, so it waits for all of them.
//
// If an entry fails, the epoch ends and everything here is thrown away. No
// answer that rested on the entry has left.
package sequencer

import (
	"math"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer/turns"
	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/wire"
)

// Limits bound what a sequencer holds.
type Limits struct {
	MaxTxnAge     time.Duration
	MaxTurn       time.Duration // no turns unless it is above zero
	SnapshotGrace time.Duration // for a client to come back for its snapshots
	WindowBytes   int
	LiveBytes     int
	CacheBytes    int
	ExpiryBytes   int // of deadlines; commits under way may add to it
}

// DefaultLimits returns the limits that the docs give.
func DefaultLimits() Limits {
	return Limits{
		MaxTxnAge:     time.Minute,
		MaxTurn:       5 * time.Second,
		SnapshotGrace: 30 * time.Second,
		CacheBytes:    64 << 20,
		ExpiryBytes:   wire.MaxExpiryBytes,
		WindowBytes:   512 << 20,
		LiveBytes:     math.MaxInt32, // more than the largest transaction takes
	}
}

// Config is what a sequencer needs of its leader. No function in it may block.
type Config struct {
	Limits Limits
	Stats  *Stats
	State  *state.Machine // for what a View leaves out

	WakeAppender  func() // NextEntry has something
	WakeConfirmer func() // Unconfirmed has something
	WakeFetcher   func() // TakeMisses has something
}

// Sequencer is one epoch. It is not safe for concurrent use.
type Sequencer struct {
	limits Limits
	epoch  uint64
	engine *engine.Engine
	fence  fence
	log    pipeline
	state  *state.Machine
	stats  *Stats
	now    time.Time

	sessions      map[uint64]*Session // by client
	orphans       []*txn              // of closed sessions, for their clients to resume
	unconfirmed   []waiting
	wakeConfirmer func()

	turns           *turns.Table[*txn]
	stalled         bool
	stalledAt       time.Time
	awaitingStorage []*txn // with commits, while stalled
	awaitingBytes   int
	postponedBytes  int

	cache       *cache
	misses      Misses
	wakeFetcher func()

	opened   time.Time
	floor    uint64 // the three positions that retain last worked out
	horizon  uint64
	settled  uint64
	snapshot snapshots

	level  levels
	expiry expiry

	shards    *wire.ShardMap
	blocked   wire.Slots // that take no commits
	noSpace   wire.Slots // that take only deletes
	fullNodes []string
	keys      [][]byte // scratch
}

// waiting is a request that cannot be decided yet.
type waiting struct {
	session *Session
	txn     *txn
	request *wire.Request
}

// New starts an epoch from the state just after its opening entry.
func New(cfg Config, from state.View, now time.Time) *Sequencer {
	s := &Sequencer{
		limits: cfg.Limits, epoch: from.Epoch, state: cfg.State, stats: cfg.Stats, now: now, opened: now, wakeConfirmer: cfg.WakeConfirmer,
		engine: engine.New(from.Position),
		fence:  fence{position: from.Position, past: &from.Backlog},
		log:    pipeline{decided: from.Position, durable: from.Position, wake: cfg.WakeAppender},
		turns:  turns.New[*txn](cfg.Limits.MaxTurn, cfg.Stats.turnEvent),
		cache:  newCache(cfg.Limits.CacheBytes), wakeFetcher: cfg.WakeFetcher,
		sessions: map[uint64]*Session{},
		floor:    from.Backlog.Floor,
		horizon:  from.Horizon,
		snapshot: snapshots{pins: from.Pins, lastSeen: map[uint64]time.Time{}},
	}
	s.Route(from)
	s.AwaitLevel("the leader is still asking them", true)
	return s
}

// Route takes note of the level, the shard map and the slots that cannot take writes.
func (s *Sequencer) Route(from state.View) {
	s.level.logged = from.Level
	s.blocked = wire.AllSlots().Without(from.Shards.Covered()).Or(from.Backlog.Keep)
	if s.shards != from.Shards {
		if len(from.Shards.Abandoned) > 0 { // the keys of lost slots are gone
			s.cache = newCache(s.cache.limit)
		}
		s.shards = from.Shards
		for _, c := range s.sessions {
			c.wake()
		}
	}
}

// RefusePuts names the slots that take only deletes, and the nodes whose disks are full.
func (s *Sequencer) RefusePuts(slots wire.Slots, nodes []string) {
	s.noSpace, s.fullNodes = slots, nodes
}

// Receive takes in a batch from a session that is not closed.
func (s *Sequencer) Receive(c *Session, batch *wire.Requests, now time.Time) {
	s.now = now
	c.settled = max(c.settled, batch.Settled)
	for _, r := range batch.Requests {
		switch r.Op {
		case wire.Op_OP_ROLLBACK:
			s.forget(c, r.Txn)
		case wire.Op_OP_RELEASE:
			s.awaitConfirmation(waiting{c, nil, r}) // behind the request that opens it
		case wire.Op_OP_RESUME:
			s.enter(c, r)
		default:
			c.unanswered++
			s.admit(c, r)
		}
		s.resumeWaiting()
	}
}

// admit decides r now, or queues it behind what it has to wait for.
func (s *Sequencer) admit(c *Session, r *wire.Request) {
	switch {
	case r.Op == wire.Op_OP_SNAPSHOT, r.Op == wire.Op_OP_RELEASE_ALL:
		s.awaitConfirmation(waiting{c, nil, r})
	case r.Op == wire.Op_OP_TTLS:
		c.answer(r.Id, c.ttlPage(r))
	case r.Op == wire.Op_OP_COMMIT && r.Resent:
		// The first copy may be in the pipeline. Once a new entry is in the
		// log it is either among the outcomes or lost for good.
		b := s.log.open()
		b.resent = append(b.resent, waiting{c, nil, r})
		s.log.grow(b, r.SizeVT())
	case r.Op != wire.Op_OP_COMMIT && r.Begin:
		s.awaitConfirmation(waiting{c, s.enter(c, r), r})
	default:
		s.decide(s.enter(c, r), r)
	}
}

func (s *Sequencer) awaitConfirmation(w waiting) {
	s.unconfirmed = append(s.unconfirmed, w)
	s.wakeConfirmer()
}

// Round is requests that wait for one confirmation of the lead.
type Round struct{ requests []waiting }

// Len counts the requests.
func (r Round) Len() int { return len(r.requests) }

// Unconfirmed hands over the requests that wait for a confirmation to begin.
func (s *Sequencer) Unconfirmed() Round {
	round := Round{s.unconfirmed}
	s.unconfirmed = make([]waiting, 0, round.Len())
	return round
}

// Confirmed goes on with a round, after a confirmation that began after Unconfirmed.
func (s *Sequencer) Confirmed(round Round) {
	for _, w := range round.requests {
		switch c, r := w.session, w.request; {
		case c.closed:
		case r.Op == wire.Op_OP_SNAPSHOT:
			s.pin(c, r)
		case r.Op == wire.Op_OP_RELEASE:
			s.release(c, r.Txn)
		case r.Op == wire.Op_OP_RELEASE_ALL:
			s.unpin(func(p *wire.Pin) bool { return p.Client == c.client })
			clear(c.timetables)
			c.answer(r.Id, new(wire.Reply))
		case c.txns[r.Txn] != w.txn, w.txn.postponed != nil:
			c.answer(r.Id, withdrawn())
		default:
			s.decide(w.txn, r)
		}
		s.resumeWaiting()
	}
}

// NextEntry returns the entry to append, or nil. Appended must follow it.
func (s *Sequencer) NextEntry() *wire.Entry { return s.log.take() }

// NextEntryWithUpkeep is NextEntry, and adds what may be let go, and the changes
// of placement, which may be nil. now must include all entries so far.
func (s *Sequencer) NextEntryWithUpkeep(now state.View, shards *wire.ShardMap, trim *wire.Trim) *wire.Entry {
	floor := s.floor
	if now.Backlog.HistoryBytes > s.limits.WindowBytes/2 {
		floor = s.log.durable // the oldest transactions will not cross a fence
	}
	if len(s.log.queue) == 0 && (shards != nil || trim != nil || floor > now.Backlog.Floor || s.horizon > now.Horizon) {
		s.log.open()
	}
	e := s.log.take()
	if e != nil {
		e.Map, e.Trim, e.Floor, e.Horizon = shards, trim, floor, s.horizon
	}
	return e
}

// Appended releases all that waited for the last entry, which has taken effect.
func (s *Sequencer) Appended() {
	b := s.log.pop()
	if w := b.snapshot; w.request != nil {
		s.keepTimetable(w.session, w.request)
	}
	for _, w := range b.resent {
		c, r := w.session, w.request
		if c.closed {
			continue
		}
		switch outcome, position := s.state.Outcome(c.client, r.Ticket, r.Since); outcome {
		case state.Committed:
			c.answer(r.Id, &wire.Reply{Seq: position})
		case state.Unknown:
			c.answer(r.Id, refusal(wire.Code_CODE_UNKNOWN_OUTCOME, "the outage outlasted the %v for which outcomes are kept", state.OutcomeAge))
		case state.NotCommitted:
			s.decide(s.enter(c, r), r)
			s.resumeWaiting()
		}
	}
}

// Status describes the window and the clients.
func (s *Sequencer) Status(now time.Time) *wire.LeaderStatus {
	stats := s.engine.Stats()
	status := &wire.LeaderStatus{
		Epoch: s.epoch, WindowCommits: uint64(stats.Commits), WindowBytes: uint64(stats.Bytes),
		Live: uint64(stats.Live), Sessions: uint64(len(s.sessions)),
	}
	for t := range s.started() {
		status.OldestLiveMs = max(status.OldestLiveMs, wire.Millis(now.Sub(t.began)))
	}
	status.LevelWait = s.level.waitFor(wire.NewestLevel)
	if s.stalled {
		status.HeldByStorageMs = wire.Millis(now.Sub(s.stalledAt))
	}
	return status
}
