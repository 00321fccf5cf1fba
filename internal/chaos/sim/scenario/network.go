//go:build linux

package scenario

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
)

// The faults of the network.

func (s *strike) isNode(h *machine.Host) bool {
	return slices.ContainsFunc(s.ever, func(m *member) bool { return m.Host == h })
}

// part cuts the ways for which cut is true.
func (s *strike) part(cut func(from, to *machine.Host) bool) bool {
	var ways []string
	for _, from := range s.world.Hosts() {
		for _, to := range s.world.Hosts() {
			if from != to && (s.isNode(from) || s.isNode(to)) && cut(from, to) {
				ways = append(ways, from.Name+">"+to.Name)
				defer s.world.Cut(from, to)()
			}
		}
	}
	s.say("cut %v", ways)
	s.whileCounted(&s.networkFaults)
	return true
}

// whileCounted lasts, with a count of faults one higher.
func (s *strike) whileCounted(count *int) {
	*count++
	s.last()
	*count--
}

func (s *strike) isolate() bool {
	s.hit(s.victim)
	victim, fromClients := s.victim.Host, machine.OneIn(2)
	ways := machine.Pick([2]bool{true, true}, [2]bool{true, true}, [2]bool{true, false}, [2]bool{false, true})
	mute, deaf := ways[0], ways[1]
	return s.part(func(from, to *machine.Host) bool {
		if !fromClients && (!s.isNode(from) || !s.isNode(to)) {
			return false
		}
		return mute && from == victim || deaf && to == victim
	})
}

func (s *strike) split() bool {
	s.hit(s.victim)
	withVictim := map[*machine.Host]bool{}
	for _, h := range s.world.Hosts() {
		oneIn := 2
		if s.isNode(h) {
			oneIn = 4
		}
		withVictim[h] = h == s.victim.Host || machine.OneIn(oneIn)
	}
	return s.part(func(from, to *machine.Host) bool { return withVictim[from] != withVictim[to] })
}

func (s *strike) links() bool {
	s.hit()
	return s.part(func(_, _ *machine.Host) bool { return machine.OneIn(5) })
}

func (s *strike) reset() bool {
	s.hit(s.victim)
	for range 1 + rand.N(8) {
		s.victim.ResetConns()
		time.Sleep(machine.Between(0, 200*time.Millisecond))
	}
	return true
}

func (s *strike) delay() bool {
	s.hit(s.victim)
	by := machine.Between(time.Millisecond, 300*time.Millisecond)
	s.victim.Delay += by
	s.whileCounted(&s.networkFaults)
	s.victim.Delay -= by
	return true
}
