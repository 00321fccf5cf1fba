package client

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// session is the client's conversation with the leader, over one stream after
// another. A call outlives a stream: it is sent again on the next.
type session struct {
	db      *DB
	seeker  *link.Seeker
	reached chan struct{} // closed once any coordinator has answered
	reach   sync.Once
	bell    wake.Bell

	mu         sync.Mutex
	generation uint64 // of the stream, or of the last attempt at one
	epoch      uint64 // of the latest leader
	level      uint32 // the highest that it knows
	connected  bool
	closed     bool
	revoked    error // see shutOut
	durable    uint64

	queue        []*call
	commits      []*call // that write, and wait for room in the window
	abandoned    int     // in either
	commitsFirst bool    // in every other batch, so that neither kind can starve the other
	window       window
	pending      map[uint64]*call
	lastID       uint64

	unsettled  []*call // commits in ticket order, from the oldest that is unanswered
	lastTicket uint64

	open      map[uint64]*history // transactions that have started
	snapshots map[uint64]struct{}
	pinned    bool // it has ever asked for a snapshot
	watches   map[uint64]context.CancelCauseFunc
}

// call is one request.
type call struct {
	request wire.Request
	history *history
	done    wake.Signal // nil if no reply will come

	// Of a commit that writes.
	deadline         time.Time // zero for none
	queuedAt, sentAt time.Time
	hasTurn          bool // so others wait for it, and it waits for no window

	finished bool
	reply    *wire.Reply
	at       *wire.ReadSet // the position of a read
}

// ends reports whether c's reply ends its transaction.
func (c *call) ends() bool {
	code := c.reply.Code
	return code != wire.Code_CODE_NEED_VALUES && (code != wire.Code_CODE_OK || c.request.Op == wire.Op_OP_COMMIT)
}

func newSession(db *DB, addrs []string) *session {
	return &session{
		db: db, seeker: link.NewSeeker(&db.endpoint, addrs), reached: make(chan struct{}), bell: wake.NewBell(),
		pending: map[uint64]*call{}, open: map[uint64]*history{}, snapshots: map[uint64]struct{}{},
		watches: map[uint64]context.CancelCauseFunc{},
	}
}

// submit queues c for a reply.
func (s *session) submit(c *call) {
	c.done = wake.NewSignal()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		c.done.Raise()
	} else {
		s.enqueue(c)
	}
}

// ask returns the reply to a call that is no part of a transaction.
func (s *session) ask(ctx context.Context, c *call) (*wire.Reply, error) {
	s.submit(c)
	if err := s.wait(ctx, c); err != nil {
		return nil, err
	}
	return c.reply, errorOf(c.reply)
}

func (s *session) enqueue(c *call) {
	queue := &s.queue
	if len(c.request.Writes) > 0 && !c.hasTurn {
		queue = &s.commits
	}
	*queue = append(*queue, c)
	if len(*queue) == 1 {
		s.bell.Ring()
	}
}

// wait returns nil once c has its reply. Otherwise it gives c up.
func (s *session) wait(ctx context.Context, c *call) error {
	if c.done.Wait(ctx) && c.reply != nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.reply != nil {
		return nil
	}
	s.abandon(c)
	kind, missing := ErrUnavailable, "the leader has not answered"
	if c.request.Ticket != 0 {
		kind = ErrUnknownOutcome
	}
	cause := s.db.interruption(ctx)
	if cause == ErrClosed { //nolint:errorlint // not wrapped
		missing = "the DB was closed"
	} else if !s.connected {
		failures, _ := s.seeker.Failures()
		missing = "no leader, which takes a quorum of the coordinators (" + failures + ")"
	} else if c.request.Ticket == 0 && len(c.request.Writes) > 0 && s.window.commits > 0 {
		missing = "the commit was not sent, because the cluster is still busy with this client's earlier ones"
	} else if c.request.Turn != nil {
		missing = "the transaction has not had its turn yet"
	}
	return fmt.Errorf("%w: %s: %w", kind, missing, cause)
}

func (s *session) abandon(c *call) {
	c.finished = true
	if c.history != nil {
		c.history.generation = 0 // the leader may have entered a read that the caller never saw
	}
	if s.pending[c.request.Id] == c {
		s.settle(c)
		return
	}
	s.abandoned++
	if s.abandoned > (len(s.queue)+len(s.commits))/2 {
		finished := func(c *call) bool { return c.finished }
		s.queue, s.commits, s.abandoned = slices.DeleteFunc(s.queue, finished), slices.DeleteFunc(s.commits, finished), 0
	}
}

func (s *session) settle(c *call) {
	if len(s.pending) >= wire.MaxInFlight || len(s.commits) > 0 {
		s.bell.Ring()
	}
	if len(c.request.Writes) > 0 {
		s.window.leave(c)
	}
	c.finished = true
	delete(s.pending, c.request.Id)
}

// end rolls a transaction back.
func (s *session) end(h *history) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rollBack(h)
}

func (s *session) rollBack(h *history) {
	delete(s.open, h.id)
	if h.sent && s.connected { // the leader drops those of a closed stream
		s.enqueue(&call{request: wire.Request{Op: wire.Op_OP_ROLLBACK, Txn: h.id}})
	}
}

// release closes a snapshot. If the request is lost, the next hello says the same.
func (s *session) release(id uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.snapshots, id)
	if s.connected {
		s.enqueue(&call{request: wire.Request{Op: wire.Op_OP_RELEASE, Txn: id}})
	}
}

// leave releases the client's snapshots, which would otherwise wait for it to
// come back.
func (s *session) leave() {
	const patience = time.Second
	s.mu.Lock()
	needed := s.connected && s.pinned
	s.mu.Unlock()
	if needed {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		_, _ = s.ask(ctx, &call{request: wire.Request{Op: wire.Op_OP_RELEASE_ALL}}) // they expire in any case
	}
}

// edit makes a change under the lock.
func (s *session) edit(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

// next returns what has queued, up to a batch, or nil.
func (s *session) next() *wire.Requests {
	s.mu.Lock()
	defer s.mu.Unlock()
	batch := &wire.Requests{Requests: make([]*wire.Request, 0, min(len(s.queue)+len(s.commits), wire.MaxInFlight))}
	now, size, taken := time.Now(), 0, 0
	fits := func() bool { return size < wire.BatchBytes && len(s.pending) < wire.MaxInFlight+len(s.watches) }
	add := func(c *call) {
		if s.prepare(c, now) {
			batch.Requests = append(batch.Requests, &c.request)
			size += c.request.SizeVT()
		}
	}
	s.commitsFirst = !s.commitsFirst
	if s.commitsFirst {
		s.takeCommits(now, fits, add)
	}
	for ; taken < len(s.queue) && fits(); taken++ {
		add(s.queue[taken])
	}
	s.queue = slices.Delete(s.queue, 0, taken)
	s.takeCommits(now, fits, add)
	if len(batch.Requests) == 0 {
		return nil
	}
	for len(s.unsettled) > 0 && s.unsettled[0].finished {
		s.unsettled[0], s.unsettled = nil, s.unsettled[1:]
	}
	if batch.Settled = s.lastTicket + 1; len(s.unsettled) > 0 {
		batch.Settled = s.unsettled[0].request.Ticket
	}
	return batch
}

// prepare fits c to the current stream, and reports whether to send it.
func (s *session) prepare(c *call, now time.Time) bool {
	r, h := &c.request, c.history
	if c.finished || r.Op == wire.Op_OP_UNWATCH && s.level < wire.LevelWatches || r.Op == wire.Op_OP_RESUME && (s.open[h.id] == nil || h.generation == s.generation) {
		return false
	}
	if len(r.Modes) > 0 && s.level < wire.LevelModes || r.Op == wire.Op_OP_WATCH && s.level < wire.LevelWatches {
		// No earlier leader has committed c either, since that takes a cluster without such a node.
		s.refuse(c, wire.Code_CODE_UNSUPPORTED, "adds, expiry and watches need every coordinator to be upgraded, and an older sgt runs on the leader")
		return false
	}
	s.pinned = s.pinned || r.Op == wire.Op_OP_SNAPSHOT
	if h != nil {
		h.attach(r, s.generation)
	}
	if r.Resent = r.Ticket != 0; !r.Resent && len(r.Writes) > 0 {
		s.lastTicket++
		r.Ticket, r.Since = s.lastTicket, s.durable
		s.unsettled = append(s.unsettled, c)
	}
	if len(r.Writes) > 0 {
		s.window.enter(c, now)
	}
	if c.done != nil {
		s.lastID++
		r.Id = s.lastID
		s.pending[r.Id] = c
	}
	return true
}

// refuse answers in the leader's place.
func (s *session) refuse(c *call, code wire.Code, message string) {
	if c.history != nil {
		s.rollBack(c.history)
	}
	c.finished = true
	c.reply = &wire.Reply{Code: code, Message: message}
	c.done.Raise()
}

// deliver hands out a batch of replies.
func (s *session) deliver(batch *wire.Replies) {
	if batch.Map != nil {
		s.db.storage.Update(batch.Map)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.durable = max(s.durable, batch.Durable)
	s.window.hear(batch)
	if batch.HeldBytes != nil && len(s.commits) > 0 {
		s.bell.Ring()
	}
	now := time.Now()
	for _, reply := range batch.Replies {
		c := s.pending[reply.Id]
		if c == nil {
			continue
		}
		s.settle(c)
		c.reply = reply
		if len(c.request.Writes) > 0 {
			s.window.answered(c, now)
		}
		switch h := c.history; {
		case h == nil:
		case reply.Committed: // the leader holds nothing more
			h.generation, h.sent = 0, false
		case c.ends():
			delete(s.open, h.id)
		case reply.Code == wire.Code_CODE_OK:
			c.at = &wire.ReadSet{Epoch: s.epoch, Seq: reply.Seq, Stable: reply.Stable}
			h.record(&c.request, c.at)
			s.open[h.id] = h
		}
		c.done.Raise()
	}
}

// restart queues again what the last stream left unanswered, and tells the new
// leader of the idle transactions while it still holds the window open for them.
func (s *session) restart(epoch uint64, level uint32, listed []uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.epoch, s.level, s.connected = epoch, level, true
	again := slices.SortedFunc(maps.Values(s.pending), func(a, b *call) int { return cmp.Compare(a.request.Id, b.request.Id) })
	clear(s.pending)
	s.window = window{}
	s.queue = append(again, slices.DeleteFunc(s.queue, func(c *call) bool { return c.request.Op == wire.Op_OP_RESUME })...)
	for _, h := range s.open {
		s.queue = append(s.queue, &call{request: wire.Request{Op: wire.Op_OP_RESUME}, history: h})
	}
	for _, id := range listed {
		if _, open := s.snapshots[id]; !open { // closed since the hello
			s.queue = append(s.queue, &call{request: wire.Request{Op: wire.Op_OP_RELEASE, Txn: id}})
		}
	}
	s.bell.Ring()
}

// shut ends every call, now and from now on.
func (s *session) shut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range slices.AppendSeq(append(s.queue, s.commits...), maps.Values(s.pending)) {
		if c.done != nil {
			c.done.Raise()
		}
	}
	s.queue, s.commits, s.pending, s.connected, s.closed = nil, nil, nil, false, true
}
