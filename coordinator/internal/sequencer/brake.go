package sequencer

import (
	"math"
	"time"
)

// burst is for how long credit gathers that no commit needs.
const burst = 20 * time.Millisecond

// brake spaces commits out to the rate that storage can take.
type brake struct {
	rate    float64 // bytes a second
	credit  float64
	at      time.Time // of credit
	saveFor int       // the largest commit that has waited for credit, since none did

	behindSince time.Time // zero while storage keeps up
}

func (b *brake) isOn() bool { return b.rate < math.Inf(1) }

// earn brings the credit up to date.
func (b *brake) earn(now time.Time, waiting bool) {
	if !waiting {
		b.saveFor = 0
	}
	most := float64(max(b.saveFor, smallBytes)) + b.rate*burst.Seconds()
	if b.isOn() {
		b.credit = min(b.credit+b.rate*now.Sub(b.at).Seconds(), most)
	} else {
		b.credit = 0
	}
	b.at = now
}

// wait returns how long a commit of so many bytes has yet to wait, up to a second.
func (b *brake) wait(bytes int) time.Duration {
	if !b.isOn() || b.credit >= float64(bytes) {
		return 0
	}
	b.saveFor = max(b.saveFor, bytes)
	return time.Millisecond + time.Duration(min((float64(bytes)-b.credit)/b.rate, 1)*float64(time.Second))
}

// pay never leaves a debt, which small commits would have to wait out.
func (b *brake) pay(bytes int) { b.credit = max(b.credit-float64(bytes), 0) }

// Slow sets the bytes a second that storage can take, which may be infinite, and
// says whether it has fallen behind.
func (s *Sequencer) Slow(rate float64, behind bool) {
	b := &s.brake
	b.earn(s.now, s.queue.Len() > 0)
	b.rate = rate
	if !behind {
		b.behindSince = time.Time{}
	} else if b.behindSince.IsZero() {
		b.behindSince = s.now
	}
	s.pieces(s.admitQueued)
}

func (s *Sequencer) storageIsBehind() bool { return !s.brake.behindSince.IsZero() }
