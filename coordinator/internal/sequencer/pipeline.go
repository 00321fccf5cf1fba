package sequencer

import (
	"sort"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// entryBytes is the most that gathers for one entry, of small commits and of all.
	entryBytes = 2 << 20
	// leastEntryBytes may always gather. The time of an entry of about that size is
	// taken for what any entry costs.
	leastEntryBytes = 128 << 10
	// A commit up to smallBytes does not wait for the entry after the large ones.
	smallBytes = 4 << 10
	// entryTime is how much longer a full entry may take than four short ones.
	entryTime = 25 * time.Millisecond
)

// pipeline holds decisions, and the answers that rest on them, until they are
// in the log. One entry is appended at a time, and whatever is decided
// meanwhile becomes the next.
type pipeline struct {
	// The last update that was decided, and the last that is in the log. The
	// updates between them are in queue.
	decided, durable position

	queue []*batch
	wake  func() // when there is a batch to append

	// Of the batches that have not been taken: all their commits, and the small ones.
	waitingBytes, smallBytes int
	// That many bytes may wait. It follows what the log does in entryTime.
	target, most int

	takenAt      time.Time     // zero unless queue[0] is being appended
	usual, short time.Duration // the times of recent entries, and of recent short ones
}

func newPipeline(from position, most int, wake func()) pipeline {
	return pipeline{decided: from, durable: from, wake: wake, target: most / 2, most: most}
}

// batch becomes one log entry.
type batch struct {
	entry             wire.Entry
	last              position  // the last update decided in or before it
	firstDecided      time.Time // zero while it has no update
	bytes, smallBytes int
	closed            bool // nothing may be added to entry
	answers           []answer
	resent            []waiting
	snapshots         []waiting // that want the deadlines as this entry leaves them
}

type answer struct {
	to    *Session
	reply *wire.Reply
}

// open returns the batch that takes new decisions.
func (p *pipeline) open() *batch {
	if n := len(p.queue); n > 0 && !p.queue[n-1].closed && p.queue[n-1].smallBytes < p.most {
		return p.queue[n-1]
	}
	b := &batch{last: p.decided}
	p.queue = append(p.queue, b)
	p.wake()
	return b
}

// takes reports whether a commit of so many bytes may join those that wait.
func (p *pipeline) takes(bytes int) bool {
	if bytes <= smallBytes || p.waitingBytes == p.smallBytes { // one large one may be of any size
		return p.smallBytes < p.target
	}
	return p.waitingBytes+bytes <= p.target
}

// add returns the bytes that c counts for.
func (p *pipeline) add(c *wire.Commit, now time.Time) int {
	bytes := len(c.Writes) + len(c.Modes) + state.CommitOverhead
	b := p.open()
	if bytes > smallBytes && b.bytes >= p.most {
		b.closed = true
		b = p.open()
	}
	if len(b.entry.Commits) == 0 {
		b.firstDecided = now
	}
	b.entry.Commits = append(b.entry.Commits, c)
	b.last, p.decided = position(c.Seq), position(c.Seq)
	b.bytes, p.waitingBytes = b.bytes+bytes, p.waitingBytes+bytes
	if bytes <= smallBytes {
		b.smallBytes, p.smallBytes = b.smallBytes+bytes, p.smallBytes+bytes
	}
	return bytes
}

// LogWait returns for how long the oldest update has waited for the log. That may
// be behind several entries, none of which is slow enough to be reported.
func (s *Sequencer) LogWait(now time.Time) time.Duration {
	for _, b := range s.log.queue {
		if !b.firstDecided.IsZero() {
			return now.Sub(b.firstDecided)
		}
	}
	return 0
}

// appendTime returns how long the next entry is likely to take.
func (p *pipeline) appendTime(now time.Time) time.Duration {
	if p.takenAt.IsZero() {
		return p.usual
	}
	return max(p.usual, now.Sub(p.takenAt))
}

// learn takes in that an entry of so many bytes took so long. Where each entry
// costs much, as on a slow link, they stay large.
func (p *pipeline) learn(bytes int, took time.Duration) {
	p.usual += (took - p.usual) / 4
	if bytes <= 2*leastEntryBytes {
		p.short += (took - p.short) / 4
	}
	if bytes >= p.target/2 {
		fitting := float64(bytes) * float64(entryTime+4*p.short) / float64(max(took, time.Microsecond))
		p.target += (int(min(max(fitting, leastEntryBytes), float64(p.most))) - p.target) / 4
	}
}

// answerAfter sends reply once restsOn is durable.
func (p *pipeline) answerAfter(restsOn position, to *Session, reply *wire.Reply) {
	if restsOn <= p.durable {
		to.send(reply)
		return
	}
	b := p.queue[sort.Search(len(p.queue), func(i int) bool { return p.queue[i].last >= restsOn })]
	b.answers = append(b.answers, answer{to, reply})
	to.expect(reply, 1)
}

// take returns the entry to append next, or nil.
func (p *pipeline) take(now time.Time) *wire.Entry {
	if len(p.queue) == 0 {
		return nil
	}
	b := p.queue[0]
	b.closed, p.takenAt = true, now
	p.waitingBytes, p.smallBytes = p.waitingBytes-b.bytes, p.smallBytes-b.smallBytes
	return &b.entry
}

// pop sends the answers of the entry that was taken, and returns its batch.
func (p *pipeline) pop(now time.Time) *batch {
	b := p.queue[0]
	p.queue[0] = nil
	p.queue = p.queue[1:]
	p.durable = b.last
	p.learn(b.bytes, now.Sub(p.takenAt))
	p.takenAt = time.Time{}
	for _, a := range b.answers {
		a.to.expect(a.reply, -1)
		a.to.send(a.reply)
	}
	return b
}
