package coordinator

import (
	"sync"
	"time"
)

// holdPeriod is for how long a hold is remembered, at least.
const holdPeriod = 10 * time.Second

// timedLock is the leader's lock. It measures how long it is held.
type timedLock struct {
	mu     sync.Mutex
	began  time.Time
	locked func(now time.Time) // tells each holder's parts the time

	since   time.Duration // began, when it was last taken
	period  time.Duration // the number of the one in which that was
	longest [2]time.Duration
}

func (l *timedLock) Lock() {
	l.mu.Lock()
	l.since = time.Since(l.began)
	l.locked(l.began.Add(l.since))
}

func (l *timedLock) Unlock() {
	if period := l.since / holdPeriod; period != l.period {
		l.period, l.longest = period, [2]time.Duration{0, l.longest[0]}
	}
	l.longest[0] = max(l.longest[0], time.Since(l.began)-l.since)
	l.mu.Unlock()
}

// longestHold returns that of this period and the last. It needs the lock.
func (l *timedLock) longestHold() time.Duration { return max(l.longest[0], l.longest[1]) }
