package budget

import "sync"

// Split divides a bound among tenants. Each must leave as much free as it holds, so one
// alone gets half, two get a third each, and a newcomer always finds something. It is
// safe for all goroutines.
type Split struct {
	mu   sync.Mutex
	free int
	held map[string]int
}

// NewSplit divides so much.
func NewSplit(bound int) *Split { return &Split{free: bound, held: map[string]int{}} }

// Take reports whether tenant may hold n more. The first that it asks for may be of any
// size. The name "" stands for those who are no tenants, and whom s leaves alone.
func (s *Split) Take(tenant string, n int) bool {
	if tenant == "" || n == 0 {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	held := s.held[tenant]
	if held > 0 && held+n > s.free-n {
		return false
	}
	s.held[tenant], s.free = held+n, s.free-n
	return true
}

// Give returns what tenant has taken.
func (s *Split) Give(tenant string, n int) {
	if tenant == "" {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.free += n
	s.held[tenant] -= n
	if s.held[tenant] == 0 {
		delete(s.held, tenant)
	}
}

// Held returns what tenant has taken.
func (s *Split) Held(tenant string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.held[tenant]
}
