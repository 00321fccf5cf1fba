package budget

import (
	"math"

	"github.com/sgtdb/sgt/internal/wire"
)

// Replicated is the shares that every coordinator holds, whoever leads. The leader
// keeps to those of the smallest coordinator.
type Replicated struct {
	Backlog   int // commits that a storage node has not flushed
	History   int // keys of older commits, for transactions that cross a change of leader
	Deadlines int // of keys that expire
	Tickets   int // the outcomes of commits that may be sent again
}

// Wire returns r as a greeting has it.
func (r Replicated) Wire() *wire.Shares {
	return &wire.Shares{Backlog: uint64(r.Backlog), History: uint64(r.History), Deadlines: uint64(r.Deadlines), Tickets: uint64(r.Tickets)}
}

// Least returns the lesser of each share.
func (r Replicated) Least(other *wire.Shares) Replicated {
	least := func(own int, told uint64) int { return min(own, int(min(max(told, minShare), math.MaxInt32))) }
	return Replicated{least(r.Backlog, other.Backlog), least(r.History, other.History), least(r.Deadlines, other.Deadlines), least(r.Tickets, other.Tickets)}
}
