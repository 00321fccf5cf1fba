package sequencer

import (
	"slices"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer/fair"
	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/rights"
	"github.com/sgtdb/sgt/internal/wire"
)

// MaxSessions bounds the connected clients.
const MaxSessions = 16384

const (
	// batchBytes is the size at which a batch of replies is cut.
	batchBytes = 64 << 10
	// replyOverhead is the heap that a reply takes beside its bytes.
	replyOverhead = 256
)

// unsent is the bytes of replies: in an outbox, and the values in those that wait
// for the log or for a fetch.
type unsent struct{ ready, due int }

func (u unsent) all() int { return u.ready + u.due }

// expect counts the values in a reply that must wait or, with a sign of -1, has waited.
func (c *Session) expect(reply *wire.Reply, sign int) {
	c.unsent.due += sign * valueBytes(reply)
	c.allOutboxes.due += sign * valueBytes(reply)
	c.party.unsent += sign * valueBytes(reply)
}

// countReady counts bytes that enter c's outbox or, below zero, leave it.
func (c *Session) countReady(bytes int) {
	c.unsent.ready += bytes
	c.allOutboxes.ready += bytes
	c.party.unsent += bytes
}

// Session is one stream of one client, within one epoch.
type Session struct {
	Addr string // for the status

	party      *party
	picked     uint64       // the id that the client has; see clientOf
	readable   []*wire.Span // all that its transactions may read
	unlabelled string       // see engineLabel

	client, generation uint64
	closed             bool
	end                func() // ends the stream
	txns               map[uint64]*txn
	timetables         map[uint64]*state.Timetable // of snapshots, until the client has read them
	settled            uint64

	snapshots btree.Set[uint64] // open, or in opening
	opening   []waiting

	queued, paused fair.Flow[*txn]
	waitingBytes   int // of the room
	postponed      int // requests that wait for a turn

	heldWrites, toldHeld int   // the bytes that those write, and as last sent
	unanswered           int   // requests whose replies have not left outbox
	gathering, awaited   *Miss // of keys; either may be nil
	outbox               []*wire.Reply
	unsent               unsent
	allOutboxes          *unsent
	shards               *wire.ShardMap // as last sent
	wake                 func()         // when there is something to send
}

// Connect returns nil if it refuses the stream. Only a client's newest stream
// is heard, so the first copy of a resent commit cannot arrive after the second.
// It calls wake when there are replies, and end when the stream must close. tenant is nil
// for any other client. The caller must check its requests; see Deny.
func (s *Sequencer) Connect(hello *wire.Hello, tenant *rights.Rights, wake, end func()) *Session {
	client := clientOf(tenant, hello.Client)
	if old := s.sessions[client]; old != nil {
		if old.generation >= hello.Generation {
			return nil
		}
		s.Disconnect(old)
	}
	c := &Session{
		client: client, picked: hello.Client, generation: hello.Generation, wake: wake, end: end,
		txns: map[uint64]*txn{}, timetables: map[uint64]*state.Timetable{}, allOutboxes: &s.outboxes,
	}
	if len(s.sessions) >= MaxSessions || !s.join(c, tenant) {
		return nil
	}
	s.sessions[c.client] = c
	for _, id := range hello.Snapshots[:min(len(hello.Snapshots), max(2*maxPartySnapshots-c.party.snapshots, 0))] {
		c.addSnapshot(id)
	}
	s.unpin(c.leftPin)
	return c
}

// Disconnect ends c. Its transactions wait a moment for it to come back.
func (s *Sequencer) Disconnect(c *Session) {
	if c.closed {
		return
	}
	c.closed = true
	for _, t := range c.txns {
		s.leaveQueues(t) // so a held commit is never decided after its resent copy
		t.deadline = s.now.Add(resumeGrace)
	}
	c.countReady(-c.unsent.ready)
	c.txns, c.outbox = nil, nil
	clear(c.timetables)
	delete(s.sessions, c.client)
	s.leave(c)
	c.end()
	s.pieces(s.resumeWaiting, s.admitQueued)
}

// DisconnectAll ends every session.
func (s *Sequencer) DisconnectAll() {
	for _, c := range s.sessions {
		s.Disconnect(c)
	}
}

// Closed reports whether c has been disconnected.
func (c *Session) Closed() bool { return c.closed }

// Full reports whether c must take replies before it sends more requests.
func (s *Sequencer) Full(c *Session) bool {
	return c.unanswered > wire.MaxInFlight || s.outboxIsFull(c)
}

// outboxIsFull leaves every client one batch, whatever the others leave unread.
func (s *Sequencer) outboxIsFull(c *Session) bool {
	return c.unsent.all() > batchBytes && (c.party.unsent > s.limits.OutboxBytes/4 || s.outboxes.all() > s.limits.OutboxBytes)
}

func valueBytes(r *wire.Reply) int { return cap(r.Fresh) + 8*cap(r.Modified) }

func replyBytes(r *wire.Reply) int {
	const edgeOverhead = 160
	size := replyOverhead + valueBytes(r) + len(r.Ttls) + len(r.Message) + r.Span.Bytes() + r.Page.Bytes()
	for _, e := range r.Cycle {
		size += edgeOverhead + len(e.Key)
	}
	return size
}

func (c *Session) answer(id uint64, reply *wire.Reply) {
	reply.Id = id
	c.send(reply)
}

func (c *Session) send(reply *wire.Reply) {
	if c.closed {
		return
	}
	c.outbox = append(c.outbox, reply)
	c.countReady(replyBytes(reply))
	if len(c.outbox) == 1 {
		c.wake()
	}
}

// mustHearOfHeld reports whether c could take its held commits for a sign of load,
// and keep back others.
func (c *Session) mustHearOfHeld() bool { return c.heldWrites > c.toldHeld+32<<10 }

// Replies returns what waits to be sent to c, or nil.
func (s *Sequencer) Replies(c *Session) *wire.Replies {
	if len(c.outbox) == 0 && c.shards == s.shards && !c.mustHearOfHeld() {
		return nil
	}
	n, size := 0, 0
	for ; n < len(c.outbox) && size-n*replyOverhead < batchBytes; n++ {
		size += replyBytes(c.outbox[n])
	}
	batch := &wire.Replies{Replies: slices.Clone(c.outbox[:n]), Durable: uint64(s.log.durable), AppendMs: uint32(wire.Millis(s.log.usual))}
	c.outbox = slices.Delete(c.outbox, 0, n)
	c.countReady(-size)
	c.unanswered -= n
	if c.heldWrites != c.toldHeld {
		c.toldHeld, batch.HeldBytes = c.heldWrites, new(uint64(c.heldWrites))
	}
	if c.shards != s.shards {
		c.shards, batch.Map = s.shards, s.shards
	}
	return batch
}
