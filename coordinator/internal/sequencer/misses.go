package sequencer

import "github.com/sgtdb/sgt/internal/wire"

// Miss is what one client's reads want and the cache lacks: keys, or a page. A client's
// keys gather while its last ones are being fetched. It never waits for another client's.
type Miss struct {
	Keys     [][]byte
	Query    *wire.Query // nil for keys
	At, Need uint64      // as in wire.Fetch

	to    *Session
	into  *cache       // the one that lacked it
	reads []missedRead // until they are answered
	bytes int          // the most that storage can send for it
}

type missedRead struct {
	reply *wire.Reply
	keys  [][]byte
	page  pageWish
}

// mayFetch reports whether there is memory for what storage sends. If not, the client goes there itself.
func (s *Sequencer) mayFetch(c *Session) bool {
	return c.party.unsent+c.party.fetchingBytes < s.limits.OutboxBytes/4 && s.outboxes.all()+s.fetchingBytes < s.limits.OutboxBytes
}

// await makes a read wait for m, for which storage may then send so many bytes more.
func (s *Sequencer) await(m *Miss, read missedRead, bytes int) {
	m.reads, m.bytes = append(m.reads, read), m.bytes+bytes
	m.to.party.fetchingBytes, s.fetchingBytes = m.to.party.fetchingBytes+bytes, s.fetchingBytes+bytes
	m.to.expect(read.reply, 1)
}

func (s *Sequencer) dispatch(m *Miss) {
	s.misses = append(s.misses, m)
	s.wakeFetcher()
}

// TakeMisses hands over what to fetch. Fetched must follow for each.
func (s *Sequencer) TakeMisses() []*Miss {
	misses := s.misses
	s.misses = nil
	for _, m := range misses {
		m.into = s.cache
		if m.Query != nil {
			continue
		}
		m.At, m.to.gathering, m.to.awaited = uint64(s.log.durable), nil, m
		for _, key := range m.Keys { // it may have been written since it was missed
			m.Need = max(m.Need, uint64(s.lastWrite(key).upTo(s.log.durable)))
		}
	}
	return misses
}

// Fetched takes in whatever storage has given for m. An item without a key, or a page
// without a span, did not come.
func (s *Sequencer) Fetched(m *Miss, found wire.Page) {
	m.to.party.fetchingBytes, s.fetchingBytes = m.to.party.fetchingBytes-m.bytes, s.fetchingBytes-m.bytes
	if m.into != s.cache { // it may have keys that have been lost since; see Route
		found = wire.Page{}
	}
	if m.Query != nil {
		s.fetchedPage(m, found)
	} else {
		s.fetchedValues(m, found.Items)
	}
	s.Overdue(m)
}

// Overdue answers the reads that still wait for m. For what they lack, their client goes to storage.
func (s *Sequencer) Overdue(m *Miss) {
	c := m.to
	for _, read := range m.reads {
		c.expect(read.reply, -1)
		s.log.answerAfter(position(read.reply.Stable), c, read.reply)
	}
	m.reads = nil
	if c.awaited != m {
		return
	}
	c.awaited = nil
	if c.gathering != nil {
		s.dispatch(c.gathering)
	}
}
