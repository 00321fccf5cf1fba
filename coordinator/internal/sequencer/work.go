package sequencer

import (
	"time"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/wire"
)

// Work is counted in the engine's steps. A request may cost what its own size
// does. All else is done a piece at a time, and Work goes on with it.
const (
	pieceSteps = 1 << 17 // about a millisecond
	// briefSteps is what the engine may spend on a request before that must queue.
	briefSteps = pieceSteps / 16

	requestSteps = 128
	keySteps     = 32
	visitSteps   = 8
)

// Advance tells the time, which never runs backwards.
func (s *Sequencer) Advance(now time.Time) {
	if now.After(s.now) {
		s.now = now
	}
}

// Work does one piece of everything that is left to do.
func (s *Sequencer) Work() {
	s.alarm = time.Time{}
	s.pieces(s.sweepOn, s.reclaim, s.refuseLate, s.resumeWaiting, s.resumeConfirmed, s.resumeResent, s.resumePaused, s.admitQueued)
	s.checkRoomSoon()
}

func (s *Sequencer) pieces(jobs ...func()) {
	for _, job := range jobs {
		s.steps = 0
		job()
	}
}

// hasSteps reports whether this piece may go on. If not, Work will.
func (s *Sequencer) hasSteps() bool {
	spent := s.pieceIsSpent()
	if spent {
		s.wakeAt(s.now)
	}
	return !spent
}

func (s *Sequencer) pieceIsSpent() bool {
	s.steps += 2 * s.turns.Visits()
	return s.steps >= pieceSteps
}

// wakeAt has Work called no later than then.
func (s *Sequencer) wakeAt(then time.Time) {
	if s.alarm.IsZero() || then.Before(s.alarm) {
		s.alarm = then
		s.wakeWorker(then.Sub(s.now))
	}
}

// allow counts what the engine has spent, and gives it so many steps anew.
func (s *Sequencer) allow(steps int) {
	left, _ := s.engine.Allowed()
	s.steps += s.allowed - left
	s.allowed = steps
	s.engine.Allow(steps)
}

// verdict reports whether the engine's last call lets t go on. If not, it has
// aborted t, or has run out of steps, and then r will be decided again.
func (s *Sequencer) verdict(t *txn, r *wire.Request, cycle engine.Cycle) (ok bool) {
	if _, enough := s.engine.Allowed(); !enough {
		s.pause(t, r)
		t.resumes = true
		return false
	}
	if cycle != nil {
		s.conclude(t, r, s.conflict(t, cycle), s.log.decided) // it may rest on any decision so far
	}
	return cycle == nil
}

// pause queues r for Work, which gives each client a piece in turn. A client's
// pieces go to one request until that is done.
func (s *Sequencer) pause(t *txn, r *wire.Request) {
	s.enqueue(t, r, s.paused, &t.session.paused, briefSteps+keySteps*len(r.Keys), t.resumes || t.turn != nil)
	s.wakeAt(s.now)
}

func (s *Sequencer) resumePaused() {
	for item := s.paused.Next(); item != nil && s.hasSteps(); item = s.paused.Next() {
		s.paused.Charge(item)
		s.decideWithin(item.Value, s.takePostponed(item.Value), pieceSteps)
		s.resumeWaiting()
	}
}

// shift takes the first off a list of waiting requests, and gives back its room.
func (s *Sequencer) shift(list *[]waiting) waiting {
	w := (*list)[0]
	(*list)[0], *list = waiting{}, (*list)[1:]
	s.occupy(w.session, -w.bytes)
	s.steps += visitSteps
	return w
}
