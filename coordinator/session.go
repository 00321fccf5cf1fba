package coordinator

import (
	"slices"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// maxSessions bounds the connected clients.
const maxSessions = 16384

// session is one stream of one client, within one epoch.
type session struct {
	client, generation uint64
	closed             bool
	end                func() // ends the stream
	txns               map[uint64]*txn
	settled            uint64

	unanswered int // requests whose replies have not left outbox
	outbox     []*wire.Reply
	shards     *wire.ShardMap // as last sent
	bell       link.Bell
}

// connect returns nil if it refuses the stream. Only a client's newest stream
// is heard, so the first copy of a resent commit cannot arrive after the second.
func (s *sequencer) connect(hello *wire.Hello, end func()) *session {
	if old := s.sessions[hello.Client]; old != nil {
		if old.generation >= hello.Generation {
			return nil
		}
		s.disconnect(old)
	}
	if len(s.sessions) >= maxSessions {
		return nil
	}
	c := &session{client: hello.Client, generation: hello.Generation, end: end, txns: map[uint64]*txn{}, bell: link.NewBell()}
	s.sessions[c.client] = c
	s.unpin(func(p *wire.Pin) bool { return p.Client == c.client && !slices.Contains(hello.Snapshots, p.Id) })
	return c
}

func (s *sequencer) disconnect(c *session) {
	if c.closed {
		return
	}
	for _, t := range c.txns {
		t.deadline = s.now.Add(resumeGrace)
		s.orphans = append(s.orphans, t)
	}
	c.closed, c.txns, c.outbox = true, nil, nil
	delete(s.sessions, c.client)
	c.end()
}

func (c *session) answer(id uint64, reply *wire.Reply) {
	reply.Id = id
	c.send(reply)
}

func (c *session) send(reply *wire.Reply) {
	if c.closed {
		return
	}
	if c.outbox = append(c.outbox, reply); len(c.outbox) == 1 {
		c.bell.Ring()
	}
}

// replies returns what waits to be sent to c, or nil.
func (s *sequencer) replies(c *session) *wire.Replies {
	if len(c.outbox) == 0 && c.shards == s.shards {
		return nil
	}
	const maxReplies = 2048
	n := min(len(c.outbox), maxReplies)
	batch := &wire.Replies{Replies: c.outbox[:n:n], Durable: s.log.durable}
	c.outbox = append(make([]*wire.Reply, 0, len(c.outbox)), c.outbox[n:]...)
	c.unanswered -= n
	if c.shards != s.shards {
		c.shards, batch.Map = s.shards, s.shards
	}
	return batch
}
