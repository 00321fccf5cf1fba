package client

import (
	"errors"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// openLoop offers commits to a window, on a clock of its own. The cluster answers
// them in order, at its capacity and after a delay.
type openLoop struct {
	offered, capacity int // commits a second
	delay, timeout    time.Duration
}

func (l openLoop) run(seconds int) (acknowledged, refused, unknown int) {
	s := newSession(new(DB), []string{"127.0.0.1:1"})
	s.level = wire.LevelAdmission
	type flight struct {
		*call
		answered time.Time
	}
	var flights []flight
	var all []*call
	began, writes := time.Unix(1e9, 0), make([]byte, 20_000)
	free := began
	for now := began; now.Sub(began) < time.Duration(seconds)*time.Second; now = now.Add(time.Millisecond) {
		for len(all) < int(now.Sub(began).Seconds()*float64(l.offered)) {
			c := &call{request: wire.Request{Writes: writes}, done: wake.NewSignal(), queuedAt: now, deadline: now.Add(l.timeout)}
			all, s.commits = append(all, c), append(s.commits, c)
		}
		for ; len(flights) > 0 && !flights[0].answered.After(now); flights = flights[1:] {
			c := flights[0].call
			c.reply = new(wire.Reply)
			s.window.leave(c)
			s.window.answered(c, now)
			if now.After(c.deadline) {
				unknown++
			} else {
				acknowledged++
			}
		}
		s.takeCommits(now, func() bool { return true }, func(c *call) {
			s.window.enter(c, now)
			if now.After(free) {
				free = now
			}
			free = free.Add(time.Second / time.Duration(l.capacity))
			flights = append(flights, flight{c, free.Add(l.delay)})
		})
	}
	for _, c := range all {
		if c.reply != nil && errors.Is(errorOf(c.reply), ErrUnavailable) {
			refused++
		}
	}
	return acknowledged, refused, unknown
}

func TestTheExcessOfAnOpenLoopStaysInTheClient(t *testing.T) {
	const seconds = 20
	for name, l := range map[string]openLoop{
		"twice the capacity":  {2000, 1000, 5 * time.Millisecond, time.Second},
		"a slow cluster":      {200, 100, 5 * time.Millisecond, time.Second},
		"a long way":          {2000, 1000, 200 * time.Millisecond, 2 * time.Second},
		"within the capacity": {500, 1000, 5 * time.Millisecond, 50 * time.Millisecond},
	} {
		acknowledged, refused, unknown := l.run(seconds)
		if acknowledged < min(l.offered, l.capacity)*seconds*9/10 || unknown > 0 || (refused > 0) != (l.offered > l.capacity) {
			t.Errorf("%s: %d acknowledged, %d refused, %d unknown", name, acknowledged, refused, unknown)
		}
	}
}

func TestCommitsThatTurnsHoldKeepNoOthersBack(t *testing.T) {
	s := newSession(&DB{ctx: t.Context()}, []string{"127.0.0.1:1"})
	s.level = wire.LevelAdmission
	sent := func(hasTurn bool) bool {
		s.submit(&call{request: wire.Request{Op: wire.Op_OP_COMMIT, Writes: make([]byte, leastWindow)}, hasTurn: hasTurn})
		return s.next() != nil
	}
	if first, second, third := sent(false), sent(false), sent(false); !first || !second || third {
		t.Fatalf("three large commits were sent: %v, %v, %v", first, second, third)
	}
	if !sent(true) {
		t.Fatal("the holder of a turn waits behind them")
	}
	if s.deliver(&wire.Replies{HeldBytes: new(uint64(3 * leastWindow))}); s.next() == nil {
		t.Fatal("the third waits for a turn that does not concern it")
	}
}
