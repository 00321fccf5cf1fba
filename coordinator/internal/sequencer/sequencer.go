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
//  3. Its commit waits for its share of the log, and is held while it would overwrite
//     what a turn reads. Then its adds become writes, and it is checked and numbered.
//     An update joins the open batch and is answered when that is durable; later
//     decisions do not wait for it.
//  4. An abort may rest on any decision so far, so it waits for all of them.
//
// If an entry fails, the epoch ends and everything here is thrown away. No
// answer that rested on the entry has left.
//
// A call costs what its own requests do. Whatever grows with the window, with other
// transactions or with the clients is done a piece at a time, by Work.
// invariants.go says what holds between calls.
package sequencer

import (
	"cmp"
	"math"
	"time"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer/fair"
	"github.com/sgtdb/sgt/coordinator/internal/sequencer/turns"
	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
)

// Limits bound what a sequencer holds.
type Limits struct {
	MaxTxnAge     time.Duration
	MaxTurn       time.Duration // no turns unless it is above zero
	SnapshotGrace time.Duration // for a client to come back for its snapshots

	WindowBytes int
	LiveBytes   int // of open transactions
	LoneBytes   int // what the largest of them may take beside that
	CacheBytes  int
	EntryBytes  int // of the log's entries, but for one large commit
	QueueBytes  int // of requests that wait for the leader
	HeldBytes   int // of requests that wait for turns
	ClaimBytes  int // of turns
	OutboxBytes int

	HistoryBytes int // of keys, for transactions that cross a fence
	ExpiryBytes  int // of deadlines; commits under way may add to it
}

// DefaultLimits returns the limits that the docs give.
func DefaultLimits() Limits { return LimitsOf(budget.Unlimited()) }

// LimitsOf returns the limits for a node's budget.
func LimitsOf(b budget.Budget) Limits {
	shares := b.Coordinator
	return Limits{
		MaxTxnAge: time.Minute, MaxTurn: 5 * time.Second, SnapshotGrace: 30 * time.Second,

		WindowBytes: shares.Window, LiveBytes: shares.Live, LoneBytes: int(min(cmp.Or(b.Total/4, math.MaxInt32), math.MaxInt32)),
		CacheBytes: shares.Cache, EntryBytes: min(shares.Pipeline/2, entryBytes),
		QueueBytes: shares.Held / 2, HeldBytes: shares.Held / 2, ClaimBytes: shares.Claims, OutboxBytes: shares.Outbox / 2,
		HistoryBytes: shares.History, ExpiryBytes: shares.Deadlines,
	}
}

// Fit sets the limits on what every coordinator holds.
func (s *Sequencer) Fit(shares budget.Replicated) {
	s.limits.HistoryBytes, s.limits.ExpiryBytes = shares.History, shares.Deadlines
}

// Config is what a sequencer needs of its leader. No function in it may block.
type Config struct {
	Limits Limits
	Stats  *Stats
	State  *state.Machine // for what a View leaves out

	WakeAppender  func()                    // NextEntry has something
	WakeConfirmer func()                    // Unconfirmed has something
	WakeFetcher   func()                    // TakeMisses has something
	WakeWorker    func(after time.Duration) // to call Work; it replaces an earlier wish
}

// Sequencer is one epoch. It is not safe for concurrent use.
type Sequencer struct {
	limits Limits
	epoch  uint64
	engine numbered
	fence  *fence
	log    pipeline
	state  *state.Machine
	stats  *Stats
	now    time.Time

	sessions map[uint64]*Session // by client
	tenants  map[string]*party   // that have a session
	txns     txnList
	serial   uint64 // of the last transaction
	largest  *txn   // or one of the larger; may be nil
	outboxes unsent // of all sessions

	// Requests that wait for a confirmation, that have had it, and resent commits
	// whose first copies are no longer on their way.
	unconfirmed, confirmed, resent []waiting
	wakeConfirmer                  func()

	room      room
	queue     *fair.Queue[*txn]   // with commits that wait for the log or for storage
	paused    *fair.Queue[*txn]   // with requests that wait for Work
	timed     *btree.BTreeG[*txn] // with commits that may wait only until lastCall
	brake     brake
	turns     *turns.Table[*txn]
	heldBytes int // of requests that wait for turns

	steps      int       // of this piece
	allowed    int       // to the engine
	alarm      time.Time // when Work will be called; zero if it will not
	wakeWorker func(time.Duration)

	cache         *cache
	misses        []*Miss // to be taken
	fetchingBytes int
	wakeFetcher   func()

	opened         time.Time
	sweep          sweep
	floor, horizon position  // as the last sweep worked them out
	oldest         time.Time // likewise: when the oldest live transaction began
	sweptAt        number    // how far the window could have gone then; the next sweep lets it
	collectTo      number
	collecting     bool     // it has run out of steps on its way there
	barrier        position // the last commit whose keys the engine was not told
	snapshot       snapshots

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
	arrived time.Time
	bytes   int         // of the room
	denial  *wire.Reply // the answer to a resent commit, unless it has committed
}

// New starts an epoch from the state just after its opening entry.
func New(cfg Config, from state.View, now time.Time) *Sequencer {
	s := &Sequencer{
		limits: cfg.Limits, epoch: from.Epoch, state: cfg.State, stats: cfg.Stats, now: now, opened: now, wakeConfirmer: cfg.WakeConfirmer,
		engine: numbered{engine.New(from.Position)},
		fence:  newFence(&from),
		log:    newPipeline(position(from.Position), cfg.Limits.EntryBytes, cfg.WakeAppender),
		queue:  fair.New[*txn](), paused: fair.New[*txn](), timed: byLastCall(), brake: brake{rate: math.Inf(1)}, wakeWorker: cfg.WakeWorker,
		turns: turns.New[*txn](cfg.Limits.MaxTurn, cfg.Limits.ClaimBytes, cfg.Stats.turnEvent),
		cache: newCache(cfg.Limits.CacheBytes), wakeFetcher: cfg.WakeFetcher,
		sessions: map[uint64]*Session{},
		tenants:  map[string]*party{},
		floor:    position(from.Backlog.Floor),
		horizon:  position(from.Horizon),
		snapshot: snapshots{pins: from.Pins, lastSeen: map[uint64]time.Time{}},
	}
	s.engine.Allow(0)
	s.Route(from)
	s.AwaitLevel("the leader is still asking them", true)
	return s
}

// Route takes note of the level, the shard map and the slots that cannot take writes.
func (s *Sequencer) Route(from state.View) {
	if s.cache.undated && from.Level >= wire.LevelModified {
		s.cache = newCache(s.limits.CacheBytes)
	}
	s.level.logged = from.Level
	s.blocked = wire.AllSlots().Without(from.Shards.Covered()).Or(from.Backlog.Keep)
	if s.shards != from.Shards {
		if len(from.Shards.Abandoned) > 0 { // the keys of lost slots are gone
			s.cache = newCache(s.limits.CacheBytes)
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

// Receive takes requests off a batch that arrived then, from a session that is not
// closed. It leaves those that it does not accept, and those beyond one piece.
func (s *Sequencer) Receive(c *Session, batch *wire.Requests, arrived time.Time) {
	s.Advance(arrived)
	s.steps, c.settled = 0, max(c.settled, batch.Settled)
	for len(batch.Requests) > 0 && !s.pieceIsSpent() && s.Accepts(c, batch, arrived) {
		w := waiting{session: c, request: batch.Requests[0], arrived: arrived}
		batch.Requests = batch.Requests[1:]
		s.steps += visitSteps
		switch w.request.Op {
		case wire.Op_OP_ROLLBACK:
			s.forget(c, w.request.Txn)
		case wire.Op_OP_RELEASE:
			s.awaitConfirmation(w) // behind the request that opens it
		case wire.Op_OP_RESUME:
			s.enter(w)
		default:
			c.unanswered++
			s.take(w)
		}
		s.resumeWaiting()
	}
	s.pieces(s.admitQueued)
	s.checkRoomSoon()
}

// take decides a request now, or queues it behind what it has to wait for.
func (s *Sequencer) take(w waiting) {
	switch c, r := w.session, w.request; {
	case r.Op == wire.Op_OP_SNAPSHOT, r.Op == wire.Op_OP_RELEASE_ALL:
		s.awaitConfirmation(w)
	case r.Op == wire.Op_OP_TTLS:
		s.steps += pieceSteps / 4
		c.answer(r.Id, c.ttlPage(r))
	case r.Op == wire.Op_OP_COMMIT && r.Resent:
		// The first copy may be in the pipeline. Once a new entry is in the
		// log it is either among the outcomes or lost for good.
		b := s.log.open()
		b.resent = append(b.resent, s.seat(w))
	case r.Op != wire.Op_OP_COMMIT && r.Begin:
		w.txn = s.enter(w)
		s.awaitConfirmation(w)
	default:
		s.decide(s.enter(w), r)
	}
}

// seat counts w in the room, until shift.
func (s *Sequencer) seat(w waiting) waiting {
	w.bytes = heapOf(w.request)
	s.occupy(w.session, w.bytes)
	return w
}

func (s *Sequencer) awaitConfirmation(w waiting) {
	s.unconfirmed = append(s.unconfirmed, s.seat(w))
	if len(s.unconfirmed) == 1 {
		s.wakeConfirmer()
	}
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
	s.confirmed = joined(s.confirmed, round.requests)
	s.pieces(s.resumeConfirmed)
	s.checkRoomSoon()
}

func joined(first, second []waiting) []waiting {
	if len(first) == 0 {
		return second
	}
	return append(first, second...)
}

func (s *Sequencer) resumeConfirmed() {
	for len(s.confirmed) > 0 && s.hasSteps() {
		w := s.shift(&s.confirmed)
		switch c, r := w.session, w.request; {
		case c.closed:
		case r.Op == wire.Op_OP_SNAPSHOT:
			s.requestSnapshot(w)
		case r.Op == wire.Op_OP_RELEASE:
			s.release(c, r.Txn)
		case r.Op == wire.Op_OP_RELEASE_ALL:
			s.releaseAll(c)
			c.answer(r.Id, new(wire.Reply))
		case c.txns[r.Txn] != w.txn, w.txn.postponed != nil:
			c.answer(r.Id, cmp.Or(w.txn.failure, withdrawn()).CloneVT())
		case s.steps+keySteps*len(r.Keys) > pieceSteps*3/4: // one client's many must not keep another's waiting
			s.pause(w.txn, r)
		default:
			s.decide(w.txn, r)
		}
		s.resumeWaiting()
	}
}

// NextEntry returns the entry to append, or nil. Appended must follow it.
func (s *Sequencer) NextEntry() *wire.Entry {
	s.pieces(s.openSnapshots)
	e := s.log.take(s.now)
	if e != nil && (s.queue.Len() > 0 || s.turns.HasDue()) { // they fill the next one meanwhile
		s.wakeAt(s.now)
	}
	return e
}

// NextEntryWithUpkeep is NextEntry, and adds what may be let go, and the changes
// of placement, which may be nil. now must include all entries so far.
func (s *Sequencer) NextEntryWithUpkeep(now state.View, shards *wire.ShardMap, trim *wire.Trim) *wire.Entry {
	floor := s.floor
	if now.Backlog.HistoryBytes > s.limits.HistoryBytes {
		floor = s.log.durable // the oldest transactions will not cross a fence
	}
	if len(s.log.queue) == 0 && (shards != nil || trim != nil || floor > position(now.Backlog.Floor) || s.horizon > position(now.Horizon)) {
		s.log.open()
	}
	e := s.NextEntry()
	if e != nil {
		e.Map, e.Trim, e.Floor, e.Horizon = shards, trim, uint64(floor), uint64(s.horizon)
	}
	return e
}

// Appended releases all that waited for the last entry, which has taken effect.
func (s *Sequencer) Appended() {
	b := s.log.pop(s.now)
	for _, w := range b.snapshots {
		s.keepTimetable(w.session, w.request)
	}
	s.resent = joined(s.resent, b.resent)
	s.pieces(s.resumeResent, s.admitQueued)
	s.checkRoomSoon()
}

func (s *Sequencer) resumeResent() {
	for len(s.resent) > 0 && s.hasSteps() {
		w := s.shift(&s.resent)
		c, r := w.session, w.request
		if c.closed {
			continue
		}
		s.steps += requestSteps + c.unanswered/8 // for the search among its tickets
		switch outcome, at := s.state.Outcome(c.client, r.Ticket, r.Since); {
		case outcome == state.Committed:
			c.answer(r.Id, &wire.Reply{Seq: at})
		case outcome == state.Unknown:
			c.answer(r.Id, refusal(wire.Code_CODE_UNKNOWN_OUTCOME, "the outage outlasted the %v for which outcomes are kept", state.OutcomeAge))
		case w.denial != nil:
			c.answer(r.Id, w.denial)
		default:
			s.decide(s.enter(w), r)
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
		QueuedRequests: uint64(s.queue.Len()), ExpiryLimitBytes: uint64(s.limits.ExpiryBytes),
	}
	if stats.Live > 0 && !s.oldest.IsZero() {
		status.OldestLiveMs = wire.Millis(now.Sub(s.oldest))
	}
	status.LevelWait = s.level.waitFor(wire.NewestLevel)
	if s.storageIsBehind() {
		status.HeldByStorageMs = wire.Millis(now.Sub(s.brake.behindSince))
	}
	return status
}
