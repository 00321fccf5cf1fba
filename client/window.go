package client

import (
	"cmp"
	"math"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// A commit that has been sent has an unknown outcome if its caller stops waiting.
// One that has not is simply unavailable. So the client sends only what the cluster
// has lately shown that it answers soon, and keeps the excess.

const (
	// leastWindow is the bytes of commits that may always be in flight.
	leastWindow = 128 << 10
	// queueTime is for how long they may queue beyond what the way and the log take.
	queueTime = 50 * time.Millisecond
)

// window is the commits in flight on one stream.
type window struct {
	commits, bytes int
	held           int // of bytes, those that wait for a turn, which is no sign of load

	// The bytes that were answered since began, and in the span before that.
	began          time.Time
	recent, before int

	quickest, usual time.Duration // from sending to the answer
	appendTime      time.Duration // as the leader tells it
}

// span is the time whose answers may be in flight again. While commits take less,
// the window grows.
func (w *window) span() time.Duration { return queueTime + 2*w.quickest + 3*w.appendTime }

// hasRoom always lets a second commit follow the first, however large.
func (w *window) hasRoom(now time.Time) bool {
	if w.commits < 2 || w.bytes-w.held < leastWindow {
		return true
	}
	w.roll(now)
	stillCounts := 1 - float64(now.Sub(w.began))/float64(w.span())
	return w.bytes-w.held < leastWindow+w.recent+int(stillCounts*float64(w.before))
}

func (w *window) roll(now time.Time) {
	switch age, span := now.Sub(w.began), w.span(); {
	case age >= 2*span:
		w.began, w.recent, w.before = now, 0, 0
	case age >= span:
		w.began, w.recent, w.before = w.began.Add(span), 0, w.recent
	}
}

func (w *window) enter(c *call, now time.Time) {
	w.commits, w.bytes, c.sentAt = w.commits+1, w.bytes+len(c.request.Writes), now
	if !c.deadline.IsZero() {
		c.request.LeftMs = uint32(min(max(c.deadline.Sub(now).Milliseconds(), 1), math.MaxUint32))
	}
}

func (w *window) leave(c *call) { w.commits, w.bytes = w.commits-1, w.bytes-len(c.request.Writes) }

// hear takes in what a batch of replies says about the leader.
func (w *window) hear(batch *wire.Replies) {
	if batch.AppendMs != 0 {
		w.appendTime = time.Duration(batch.AppendMs) * time.Millisecond
	}
	if batch.HeldBytes != nil {
		w.held = int(*batch.HeldBytes)
	}
}

func (w *window) answered(c *call, now time.Time) {
	took := max(now.Sub(c.sentAt), 1)
	w.quickest, w.usual = min(cmp.Or(w.quickest, took), took), w.usual+(took-w.usual)/4
	if c.reply.Code != wire.Code_CODE_UNAVAILABLE {
		w.roll(now)
		w.recent += len(c.request.Writes)
	}
}

// tooLate reports whether c's answer is unlikely to come in time. With little in
// flight it is worth the try.
func (w *window) tooLate(c *call, now time.Time) bool {
	if c.deadline.IsZero() || w.commits == 0 {
		return false
	}
	left, waited := c.deadline.Sub(now), now.Sub(c.queuedAt)
	return left < w.usual && w.bytes-w.held >= leastWindow || left < min(waited, 8*w.usual)
}

// takeCommits gives add the waiting commits that the window and the batch have room
// for, and refuses those that are too late.
func (s *session) takeCommits(now time.Time, fits func() bool, add func(*call)) {
	taken, paced := 0, s.level >= wire.LevelAdmission
	for ; taken < len(s.commits); taken++ {
		c := s.commits[taken]
		if c.finished {
			continue
		}
		if paced && s.window.tooLate(c, now) {
			s.refuse(c, wire.Code_CODE_UNAVAILABLE, "this client has more commits than the cluster takes, and this one would not have been durable in time; send fewer, or allow more time")
			continue
		}
		if !fits() || paced && !s.window.hasRoom(now) {
			break
		}
		add(c)
	}
	clear(s.commits[:taken])
	if taken == len(s.commits) {
		s.commits = s.commits[:0]
	} else {
		s.commits = s.commits[taken:]
	}
}
