package state

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// OutcomeAge is how long a silent client's commits are remembered, unless
	// more than maxClients others have committed since, or memory is short.
	OutcomeAge = 10 * time.Minute
	leastAge   = 30 * time.Second
	maxClients = 100_000
	sweepEvery = 10 * time.Second

	// MaxTickets bounds the outcomes of one client.
	MaxTickets = 1 << 20
)

// outcomes remembers the commits that a client may still resend. A client says
// which ones it has settled, so this grows with the commits in flight, not
// with their rate. Aborts are not kept: a resent one is decided again.
type outcomes struct {
	byClient  map[uint64]*wire.Outcomes
	forgotten uint64 // the latest commit of any client that has been dropped
	sweptMs   int64
}

// Outcome is the fate of a commit that its client sends again.
type Outcome int

// The outcomes.
const (
	NotCommitted Outcome = iota
	Committed
	Unknown
)

// find tells the fate of a commit that was first sent after position since.
func (o *outcomes) find(client, ticket, since uint64) (_ Outcome, position uint64) {
	known := o.byClient[client]
	switch i := slices.Index(known.GetTickets(), ticket); {
	case i >= 0:
		if i -= len(known.Tickets) - len(known.Positions); i >= 0 {
			position = known.Positions[i]
		}
		return Committed, position
	case o.forgotten > since:
		return Unknown, 0
	}
	return NotCommitted, 0
}

// add leaves out the position while a coordinator of the first level may carry
// the list along without keeping it up.
func (o *outcomes) add(c *wire.Commit, nowMs int64, withPosition bool) {
	known := o.byClient[c.Client]
	if known == nil {
		known = &wire.Outcomes{Client: c.Client}
		o.put(known)
	}
	for len(known.Tickets) > 0 && known.Tickets[0] < c.Settled {
		known.Tickets = known.Tickets[1:]
	}
	known.Tickets = append(known.Tickets, c.Ticket)
	if withPosition {
		known.Positions = append(known.Positions, c.Seq)
		known.Positions = known.Positions[max(len(known.Positions)-len(known.Tickets), 0):]
	}
	known.LastSeq, known.LastMs = c.Seq, nowMs
}

func (o *outcomes) put(known *wire.Outcomes) {
	if o.byClient == nil {
		o.byClient = map[uint64]*wire.Outcomes{}
	}
	o.byClient[known.Client] = known
}

// expire goes by the clock in the log, so that every coordinator drops the
// same clients. A wrong clock can make an outcome unknown, but never wrong.
// ownClock says that nowMs is the cluster's, which no time of day can upset. Beyond limit
// bytes, unless that is 0, it drops the oldest clients that have been silent for leastAge.
func (o *outcomes) expire(nowMs int64, ownClock bool, limit uint64) {
	if (time.Duration(nowMs-o.sweptMs) * time.Millisecond).Abs() < sweepEvery {
		return
	}
	o.sweptMs = nowMs
	oldestFirst := slices.SortedFunc(maps.Values(o.byClient), func(a, b *wire.Outcomes) int {
		return cmp.Compare(a.LastSeq, b.LastSeq)
	})
	var bytes uint64
	for _, known := range oldestFirst {
		bytes += bytesOf(known)
	}
	for _, known := range oldestFirst {
		if ownClock { // a time of day from an earlier level starts again
			known.LastMs = min(known.LastMs, nowMs)
		}
		age := OutcomeAge
		if limit > 0 && bytes > limit {
			age = leastAge
		}
		if len(o.byClient) > maxClients || nowMs-known.LastMs > age.Milliseconds() {
			bytes -= bytesOf(known)
			o.forgotten = max(o.forgotten, known.LastSeq)
			delete(o.byClient, known.Client)
		}
	}
}

// bytesOf estimates the heap of one client's outcomes.
func bytesOf(known *wire.Outcomes) uint64 { return 200 + 16*uint64(len(known.Tickets)) }
