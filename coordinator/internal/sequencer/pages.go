package sequencer

import (
	"slices"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// maxPageBytes bounds the first page of a scan, as does the outbox.
	maxPageBytes = 256 << 10
	// sparePageBytes may follow the keys that a scan without a limit has asked for.
	sparePageBytes = 32 << 10
	// aheadBytes are fetched for a scan that goes on from a range in the cache.
	aheadBytes = 16 << 10
	// maxMissedPages bounds one party's fetches, so that cold ones leave storage's room to others.
	maxMissedPages = 4
)

// pageWish is what a scan would take as its first page.
type pageWish struct {
	keys           int
	keysOnly, only bool
}

func (s *Sequencer) scan(t *txn, r *wire.Request) {
	c, wish := t.session, pageWish{int(r.PageKeys), r.KeysOnly, r.OnlyPage}
	q := wire.Query{
		Direction: wire.Direction{Reverse: r.Reverse}, Span: r.Span, KeysOnly: wish.keysOnly,
		Limit: min(wish.keys, wire.SmallReadKeys), Bytes: min(maxPageBytes, s.limits.OutboxBytes/16), ValueBytes: wire.SmallValueBytes,
	}
	wanted := wish.keys > 0 && s.level.logged >= wire.LevelModified && !s.outboxIsFull(c)
	page, known, asked := wire.Page{}, false, r.Span
	if wanted {
		page, known = s.cache.ranges.Read(q, wish.spareBytes())
		s.steps += visitSteps * s.cache.ranges.Visits()
		page = wish.cut(page)
	}
	if known && wish.only && len(page.Items) >= wish.keys {
		asked = page.Span // so it waits for no write beyond
	}
	safe, cycle := s.engine.Scan(t.live, engineSpan(asked), r.Reverse)
	if !s.verdict(t, r, cycle) {
		return
	}
	s.keepVersions(t)
	need := s.asUpdate(s.engine.LastWriteIn(safe))
	stable := max(need, s.log.durable)
	reply := &wire.Reply{Id: r.Id, Seq: uint64(s.engine.Position()), Stable: uint64(stable), Need: uint64(need), Span: wireSpan(safe)}
	if known {
		wish.grant(reply, page)
	} else if wanted && c.party.fetchingPages < maxMissedPages && s.mayFetch(c) {
		s.awaitPage(c, reply, q, wish)
		return
	}
	s.conclude(t, r, reply, stable)
}

func wireSpan(s engine.Span) *wire.Span {
	return &wire.Span{Start: []byte(s.Start), End: []byte(s.End)}
}

func (w pageWish) spareBytes() int {
	if w.only {
		return 0
	}
	return sparePageBytes
}

// cut ends p before its first large value, which is for storage to send.
func (w pageWish) cut(p wire.Page) wire.Page {
	switch large := slices.IndexFunc(p.Items, func(item wire.Item) bool { return item.Omitted }); {
	case w.keysOnly || large < 0:
	case large == 0:
		return wire.Page{}
	default:
		p.Keep(large)
	}
	return p
}

// grant puts in reply as much of p as lies in the span that is safe to read.
func (w pageWish) grant(reply *wire.Reply, p wire.Page) {
	if p.Span == nil {
		return
	}
	p.Span = p.Span.Within(reply.Span)
	for len(p.Items) > 0 && !p.Span.Contains(p.Items[len(p.Items)-1].Key) { // not Trim, as the cache may want them
		p.Items = p.Items[:len(p.Items)-1]
	}
	if w.only {
		p.Keep(w.keys)
	}
	p = w.cut(p)
	run := wire.RunOf(p.Items, w.keysOnly)
	reply.Fresh, reply.Modified, reply.Page = run.Records, run.Modified, p.Span.CloneVT()
}

// awaitPage makes reply wait for a fetch. If scans are moving along the keys, that
// reads on beyond this one.
func (s *Sequencer) awaitPage(c *Session, reply *wire.Reply, q wire.Query, wish pageWish) {
	m := &Miss{to: c, Query: &q, At: reply.Stable, Need: reply.Need}
	q.Span = reply.Span
	if near, _ := q.Bounds(q.Span); !q.KeysOnly && s.cache.ranges.Touches(near) {
		q.Span, m.Need = q.Between(near, nil), m.At
		q.Limit = max(q.Limit, min(aheadBytes/s.cache.ranges.ItemBytes(), wire.SmallReadKeys))
	}
	c.party.fetchingPages++
	s.await(m, missedRead{reply: reply, page: wish}, q.Bytes)
	s.dispatch(m)
}

func (s *Sequencer) fetchedPage(m *Miss, page wire.Page) {
	m.to.party.fetchingPages--
	for _, read := range m.reads {
		m.to.expect(read.reply, -1)
		read.page.grant(read.reply, page)
		m.to.expect(read.reply, 1)
	}
	// Until At is durable, storage may have had another leader's commit there.
	if page.Span == nil || m.Query.KeysOnly || position(m.At) > s.log.durable {
		return
	}
	s.allow(briefSteps)
	written := s.asUpdate(s.engine.LastWriteIn(engineSpan(page.Span)))
	s.allow(0)
	if written <= position(m.At) {
		s.cache.ranges.Put(page)
		s.stats.fetched.Add(uint64(len(page.Items)))
	}
}
