package sequencer

import "github.com/sgtdb/sgt/internal/wire"

const (
	// maxFreshBytes bounds the values in one reply. It is a quarter of that for a
	// client with more than fewReplies to take.
	maxFreshBytes = 16 << 10
	fewReplies    = 1024

	// maxMisses bounds the keys of one fetch, and maxMissBytes their size.
	maxMisses    = 4096
	maxMissBytes = wire.BatchBytes
)

// Misses is keys that reads want and the cache lacks. The leader asks storage for
// them, for all clients together.
type Misses struct {
	Keys     [][]byte
	At, Need uint64 // as in wire.Fetch

	reads []missedRead
	bytes int
}

type missedRead struct {
	to    *Session
	reply *wire.Reply
	keys  [][]byte
}

// supply puts the cached values of keys in reply, and sets its Need for the rest.
// It returns those of the rest that a fetch could supply.
func (s *Sequencer) supply(c *Session, reply *wire.Reply, keys [][]byte) (missing [][]byte) {
	room := maxFreshBytes
	if c.unanswered > fewReplies {
		room /= 4
	}
	if s.outboxIsFull(c) {
		room = 0
	}
	hits := 0
	for _, key := range keys {
		written := s.lastWrite(key)
		if written > number(reply.Seq) { // it reads at an earlier position
			reply.Need = reply.Stable
			continue
		}
		last := uint64(s.asUpdate(written))
		reply.Stable = max(reply.Stable, last)
		value, k := wire.Item{}, large
		if len(reply.Fresh)+len(key) < room {
			value, k = s.cache.get(key)
		}
		if k == small && len(reply.Fresh)+len(key)+len(value.Value) <= room {
			if reply.Fresh == nil {
				reply.Fresh = make([]byte, 0, min(room, len(keys)*(len(key)+len(value.Value)+4)))
				reply.Modified = make([]uint64, 0, min(len(keys), room/64))
			}
			addItem(reply, value)
			hits++
			continue
		}
		if reply.Need = max(reply.Need, last); k == unknown {
			missing = append(missing, key)
		}
	}
	s.stats.hits.Add(uint64(hits))
	s.stats.misses.Add(uint64(len(keys) - hits))
	return missing
}

func addItem(reply *wire.Reply, item wire.Item) {
	run := reply.Items()
	run.Append(item)
	reply.Fresh, reply.Modified = run.Records, run.Modified
}

// awaitValues reports whether reply now waits for a fetch of keys.
func (s *Sequencer) awaitValues(c *Session, reply *wire.Reply, keys [][]byte) bool {
	m := &s.misses
	size, _ := wire.ClaimBytes(keys, nil)
	if len(keys) == 0 || position(reply.Need) > s.log.durable || len(m.Keys)+len(keys) > maxMisses || m.bytes+size > maxMissBytes {
		return false
	}
	m.Keys, m.bytes = append(m.Keys, keys...), m.bytes+size
	c.expect(reply, 1)
	if m.reads = append(m.reads, missedRead{c, reply, keys}); len(m.reads) == 1 {
		s.wakeFetcher()
	}
	return true
}

// TakeMisses hands over the keys to fetch. Fetched must follow.
func (s *Sequencer) TakeMisses() Misses {
	m := s.misses
	m.At, s.misses = uint64(s.log.durable), Misses{}
	for _, key := range m.Keys { // a key may have been written since it was missed
		m.Need = max(m.Need, uint64(s.lastWrite(key).upTo(s.log.durable)))
	}
	return m
}

// Fetched takes in any of m's values, and answers the reads that waited. For the
// values that are still missing, their clients go to storage.
func (s *Sequencer) Fetched(m Misses, values []wire.Item) {
	for _, r := range values {
		if s.asUpdate(s.lastWrite(r.Key)) <= position(m.At) {
			s.cache.put(r)
			s.stats.fetched.Add(1)
		}
	}
	for _, read := range m.reads {
		read.to.expect(read.reply, -1)
		if s.outboxIsFull(read.to) {
			read.keys = nil
		}
		for _, key := range read.keys {
			r, k := s.cache.get(key)
			if k == small && s.lastWrite(key) <= number(read.reply.Seq) && len(read.reply.Fresh)+len(key)+len(r.Value) <= maxFreshBytes {
				addItem(read.reply, r)
			}
		}
		s.log.answerAfter(position(read.reply.Stable), read.to, read.reply)
	}
}
