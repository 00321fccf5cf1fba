package sequencer

import (
	"bytes"
	"slices"
	"sort"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// entryBytes is the size at which a batch is closed.
	entryBytes = 2 << 20
	// maxPipelineBytes is the size at which the leader stops taking requests.
	maxPipelineBytes = 32 << 20
	// The last batches stay at hand after they are durable, to answer reads of
	// values that may still be on their way to storage.
	recentBatches = 32
	recentBytes   = 4 << 20
)

// pipeline holds decisions, and the answers that rest on them, until they are
// in the log. One entry is appended at a time, and whatever is decided
// meanwhile becomes the next.
type pipeline struct {
	// The last update that was decided, and the last that is in the log. The
	// updates between them are in queue.
	decided, durable uint64

	queue []*batch
	bytes int
	wake  func() // when there is a batch to append

	recent    []*batch // durable ones with commits, the oldest first
	keptBytes int
}

// batch becomes one log entry.
type batch struct {
	entry   wire.Entry
	last    uint64 // the last update decided in or before it
	bytes   int
	taken   bool // by the appender; nothing may be added to entry
	answers []answer
	resent  []waiting
}

type answer struct {
	to    *Session
	reply *wire.Reply
}

// open returns the batch that takes new decisions.
func (p *pipeline) open() *batch {
	if n := len(p.queue); n > 0 && !p.queue[n-1].taken && p.queue[n-1].bytes < entryBytes {
		return p.queue[n-1]
	}
	b := &batch{last: p.decided}
	p.queue = append(p.queue, b)
	p.wake()
	return b
}

func (p *pipeline) grow(b *batch, bytes int) {
	b.bytes += bytes
	p.bytes += bytes
}

func (p *pipeline) add(c *wire.Commit) {
	b := p.open()
	b.entry.Commits = append(b.entry.Commits, c)
	b.last, p.decided = c.Seq, c.Seq
	p.grow(b, len(c.Writes)+state.CommitOverhead)
}

// answerAfter sends reply once position, an update's, is durable.
func (p *pipeline) answerAfter(position uint64, to *Session, reply *wire.Reply) {
	if position <= p.durable {
		to.send(reply)
		return
	}
	b := holding(p.queue, position)
	b.answers = append(b.answers, answer{to, reply})
}

// holding returns the first of batches that reaches position. The last one must.
func holding(batches []*batch, position uint64) *batch {
	return batches[sort.Search(len(batches), func(i int) bool { return batches[i].last >= position })]
}

// take returns the entry to append next, or nil.
func (p *pipeline) take() *wire.Entry {
	if len(p.queue) == 0 {
		return nil
	}
	p.queue[0].taken = true
	return &p.queue[0].entry
}

// pop sends the answers of the entry that was taken, and returns the resent
// commits that waited for it.
func (p *pipeline) pop() []waiting {
	b := p.queue[0]
	p.queue[0] = nil
	p.queue = p.queue[1:]
	p.durable = b.last
	p.bytes -= b.bytes
	for _, a := range b.answers {
		a.to.send(a.reply)
	}
	if len(b.entry.Commits) > 0 {
		p.keep(&batch{entry: wire.Entry{Commits: b.entry.Commits}, last: b.last, bytes: b.bytes})
	}
	return b.resent
}

func (p *pipeline) keep(b *batch) {
	p.recent, p.keptBytes = append(p.recent, b), p.keptBytes+b.bytes
	for len(p.recent) > recentBatches || p.keptBytes > recentBytes {
		p.keptBytes -= p.recent[0].bytes
		p.recent = slices.Delete(p.recent, 0, 1)
	}
}

// fresh returns what the commit seq wrote to key, if that is at hand.
func (p *pipeline) fresh(key []byte, seq uint64) (wire.Record, bool) {
	var commits []*wire.Commit
	if seq > p.durable {
		commits = holding(p.queue, seq).entry.Commits
	} else if len(p.recent) > 0 && seq >= p.recent[0].entry.Commits[0].Seq {
		commits = holding(p.recent, seq).entry.Commits
	}
	i := sort.Search(len(commits), func(i int) bool { return commits[i].Seq >= seq })
	if i < len(commits) && commits[i].Seq == seq && len(commits[i].Writes) <= maxFreshBytes {
		for r := range wire.Records(commits[i].Writes) {
			if bytes.Equal(r.Key, key) {
				return r, true
			}
		}
	}
	return wire.Record{}, false
}
