package sequencer

import "github.com/sgtdb/sgt/internal/wire"

const (
	// maxFreshBytes bounds the values in one reply. It is a quarter of that for a
	// client with more than fewReplies to take.
	maxFreshBytes = 16 << 10
	fewReplies    = 1024
)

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
	if len(keys) == 0 || len(keys) > wire.SmallReadKeys || position(reply.Need) > s.log.durable || !s.mayFetch(c) {
		return false
	}
	if c.gathering == nil {
		c.gathering = &Miss{to: c}
		if c.awaited == nil {
			s.dispatch(c.gathering)
		}
	}
	size, _ := wire.ClaimBytes(keys, nil)
	c.gathering.Keys = append(c.gathering.Keys, keys...)
	s.await(c.gathering, missedRead{reply: reply, keys: keys}, size+len(keys)*wire.SmallValueBytes)
	return true
}

func (s *Sequencer) fetchedValues(m *Miss, items []wire.Item) {
	for _, item := range items {
		if item.Key != nil && s.asUpdate(s.lastWrite(item.Key)) <= position(m.At) {
			s.cache.put(item)
			s.stats.fetched.Add(1)
		}
	}
	for _, read := range m.reads {
		if s.outboxIsFull(m.to) {
			return
		}
		m.to.expect(read.reply, -1)
		for _, key := range read.keys {
			item, k := s.cache.get(key)
			if k == small && s.lastWrite(key) <= number(read.reply.Seq) && len(read.reply.Fresh)+len(key)+len(item.Value) <= maxFreshBytes {
				addItem(read.reply, item)
			}
		}
		m.to.expect(read.reply, 1)
	}
}
