//go:build linux

package scenario

import (
	"context"
	"math/rand/v2"
	"sync"
	"syscall"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
	"github.com/sgtdb/sgt/internal/wake"
)

// The faults that stop nodes and clients.

func (s *strike) killNode(m *member) {
	if m.up() {
		m.process.Kill()
	}
}

func (s *strike) cutPower(m *member) { m.CutPower(s.loseAll) }

// crowd returns the victim, alone or with some or all others.
func (s *strike) crowd(victim *member) []*member {
	oneIn := machine.Pick(0, 0, 2, 1)
	return where(s.members, func(m *member) bool { return m == victim || (oneIn > 0 && machine.OneIn(oneIn)) })
}

// outage takes nodes down at once, calls meanwhile, and lets each come back in its own time.
func (s *strike) outage(victims []*member, down func(*member), meanwhile func()) {
	s.hit(victims...)
	for _, m := range victims {
		m.held++
	}
	for _, m := range victims {
		down(m)
	}
	meanwhile()
	var returns sync.WaitGroup
	for _, m := range victims {
		returns.Go(func() {
			s.last()
			m.held--
		})
	}
	returns.Wait()
}

func nothing() {}

func (s *strike) kill() bool {
	s.outage(s.crowd(s.victim), s.killNode, nothing)
	return true
}

func (s *strike) power() bool {
	s.outage(s.crowd(s.victim), s.cutPower, nothing)
	return true
}

// awaitEnd reports whether m's process ends in so long.
func awaitEnd(m *member, patience time.Duration) bool {
	select {
	case <-m.process.Done():
		return true
	case <-time.After(patience):
		return false
	}
}

func (s *strike) stop() bool {
	m := s.victim
	if !m.up() || m.node == nil {
		return false
	}
	s.outage([]*member{m}, func(m *member) {
		running := m.node
		m.process.Go(func() { _ = running.Close() }) // the supervisor gets the error
		if !awaitEnd(m, 10*time.Second) {
			s.killNode(m)
		}
	}, nothing)
	return true
}

func (s *strike) crash() bool { return s.crashWithin(s.victim, 12) }

// crashWithin lets m die at one of its next changes to its disk.
func (s *strike) crashWithin(m *member, changes int) bool {
	if len(s.victims) == 0 {
		s.hit(m)
	}
	for again := true; again && s.ctx.Err() == nil; again = machine.OneIn(2) {
		down, struck := machine.Pick(s.killNode, s.cutPower, s.cutPower), make(chan struct{})
		m.Trap(1+rand.N(changes), func() {
			s.say("%s dies at its disk", m.Name)
			close(struck)
			down(m)
		})
		select {
		case <-struck:
			time.Sleep(time.Millisecond)
		case <-time.After(3 * time.Second):
			m.Trap(0, nil)
		}
	}
	return true
}

func (s *strike) pause() bool {
	if !s.victim.up() {
		return false
	}
	s.hit(s.victim)
	defer s.victim.process.Pause()()
	s.last()
	return true
}

func (s *strike) killClient() bool {
	if s.load == nil || s.clients.server == nil {
		return false
	}
	s.hit()
	if machine.OneIn(2) {
		return s.load.KillClient(s.ctx) == nil
	}
	s.clients.server.process.Kill()
	return true
}

func (s *strike) pauseClient() bool {
	if s.clients.server == nil {
		return false
	}
	s.hit()
	defer s.clients.server.process.Pause()()
	s.last()
	return true
}

// loseHolder leaves the judging to the end of the run, when nothing else can hold up the writers.
func (s *strike) loseHolder() bool {
	if s.load == nil {
		return false
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	holder, err := s.load.StartHolder(ctx)
	if err != nil {
		return false
	}
	s.hit()
	_ = holder.Signal(machine.Pick(syscall.SIGKILL, syscall.SIGSTOP)) // a simulated signal arrives
	wake.Sleep(s.ctx, machine.Between(0, 4*time.Second))
	return true
}
