// Package turns lets a transaction that has lost a conflict run undisturbed. It
// only puts requests in order, so safety never rests on it.
//
// A turn claims keys and spans as reads, and keys as writes. Two turns clash if
// one writes what the other reads.
//
//   - A turn is granted whole, once no clashing turn runs, no older clashing one
//     waits, and no commit that it would hold was held before it asked.
//   - While it runs, a commit that writes what it reads is held, unless that is
//     the commit of an older turn.
//   - It ends when told to, when its holder has been silent for its time limit,
//     or after the longest time allowed.
//
// A waiting turn or a held commit waits, in the end, for a running turn, and that
// waits only for older running ones. So there is no deadlock, and the oldest
// turn is overwritten by nobody.
package turns

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// pieceVisits is after how many Next gives up for the moment.
const pieceVisits = 1 << 14

// slack is added to each time limit, for the way to the client and back.
const slack = 100 * time.Millisecond

// Event is something that took time.
type Event int

// The events.
const (
	Granted  Event = iota // a turn has waited
	Ended                 // it has run
	Expired               // it has run until its time limit
	Released              // a commit has been held
)

// Table has the turns and held commits of one leader. W is whatever waits for
// them; Next gives it back.
type Table[W any] struct {
	longest time.Duration
	record  func(Event, time.Duration)
	events  uint64 // numbers the requests, grants and holds

	claims  index[W]
	running map[*Turn[W]]struct{}
	holds   []*Hold[W] // the oldest first

	// What they waited for has ended, so Next must look at them again.
	dueHolds []*Hold[W]
	dueTurns []*Turn[W]
}

// New returns a table whose turns last up to longest. A commit is held for up to
// twice that. All claims together take up to maxBytes.
func New[W any](longest time.Duration, maxBytes int, record func(Event, time.Duration)) *Table[W] {
	return &Table[W]{longest: longest, record: record, claims: newIndex[W](maxBytes), running: map[*Turn[W]]struct{}{}}
}

// Turn is the claims of one attempt.
type Turn[W any] struct {
	waiter           W
	age, party       uint64
	asked, granted   uint64 // as numbered by the table; granted is 0 while it waits
	ended            bool
	since, expiresAt time.Time // since it asked, and later since it was granted
	limit            time.Duration

	reads, writes [][]byte // the writes are sorted
	spans         []*wire.Span
	readable      []*wire.Span // no claimed span reaches beyond these
	readBytes     int
	grows         bool

	waitingHolds []*Hold[W]
	waitingTurns []*Turn[W]
}

func byAge[W any](a, b *Turn[W]) int {
	return cmp.Or(cmp.Compare(a.age, b.age), cmp.Compare(a.party, b.party), cmp.Compare(a.asked, b.asked))
}

func (t *Turn[W]) olderThan(other *Turn[W]) bool { return t != nil && byAge(t, other) < 0 }

// Hold is a commit that waits for turns to end.
type Hold[W any] struct {
	waiter  W
	own     *Turn[W] // nil if it has none
	writes  [][]byte // sorted
	arrived uint64
	since   time.Time
	ended   bool

	waitingTurns []*Turn[W]
}

// Ask enters checked claims. Unless the turn is granted at once, Next will return waiter.
// Its spans are cut down to readable, also when they grow or widen.
func (tb *Table[W]) Ask(waiter W, party uint64, claims *wire.Turn, readable []*wire.Span, now time.Time) (t *Turn[W], granted bool) {
	tb.events++
	t = &Turn[W]{
		waiter: waiter, age: claims.Age, party: party, asked: tb.events, since: now, grows: claims.Grows, readable: readable,
		limit: 2*time.Duration(claims.RunMs)*time.Millisecond + slack,
	}
	tb.claims.add(t, claims)
	return t, tb.tryToGrant(t, now)
}

func (tb *Table[W]) tryToGrant(t *Turn[W], now time.Time) bool {
	var last *Turn[W] // of those in its way, the one that is likely to end last
	for other := range tb.claims.clashing(t) {
		// A younger turn that started while t waited has only since grown into its way.
		ranFirst := other.granted != 0 && other.granted < t.asked
		inTheWay := ranFirst || other.olderThan(t)
		if inTheWay && (last == nil || last.olderThan(other)) {
			last = other
		}
	}
	if last != nil {
		last.waitingTurns = append(last.waitingTurns, t)
		return false
	}
	tb.claims.visits += len(tb.holds)
	for _, h := range tb.holds {
		goesFirst := h.arrived < t.asked || now.Sub(h.since) > tb.longest
		if goesFirst && !h.own.olderThan(t) && tb.claims.readAmong(t, h.writes) != nil {
			h.waitingTurns = append(h.waitingTurns, t)
			return false
		}
	}
	tb.record(Granted, now.Sub(t.since))
	tb.events++
	t.granted, t.since, t.expiresAt = tb.events, now, now.Add(t.limit)
	tb.running[t] = struct{}{}
	return true
}

// Read says that the holder of t, which may be nil, reads keys or a span. That
// renews its time limit.
func (tb *Table[W]) Read(t *Turn[W], keys [][]byte, span *wire.Span, now time.Time) {
	if t == nil || t.ended {
		return
	}
	t.expiresAt = now.Add(t.limit)
	if t.grows {
		tb.claims.grow(t, keys, span)
	}
}

// Hold returns nil if a commit of these sorted keys may be decided now. Otherwise
// Next will return waiter. own is the commit's turn, or nil. Its wait counts from since.
func (tb *Table[W]) Hold(waiter W, own *Turn[W], writes [][]byte, since, now time.Time) *Hold[W] {
	by := tb.blocker(own, writes)
	if by == nil || tb.overdue(since, now) {
		return nil
	}
	tb.events++
	h := &Hold[W]{waiter: waiter, own: own, writes: cloneKeys(writes), arrived: tb.events, since: since}
	tb.holds, by.waitingHolds = append(tb.holds, h), append(by.waitingHolds, h)
	return h
}

// cloneKeys lets go of the message that keys point into.
func cloneKeys(keys [][]byte) [][]byte {
	clones, rest := make([][]byte, len(keys)), slices.Concat(keys...)
	for i, key := range keys {
		clones[i], rest = rest[:len(key):len(key)], rest[len(key):]
	}
	return clones
}

// blocker returns a running turn for which a commit must wait, or nil.
func (tb *Table[W]) blocker(own *Turn[W], writes [][]byte) *Turn[W] {
	if len(tb.running) == 0 {
		return nil
	}
	for t := range tb.claims.readers(writes) {
		if t.granted != 0 && t != own && !own.olderThan(t) {
			return t
		}
	}
	return nil
}

// Reads reports whether a running turn claims key as a read.
func (tb *Table[W]) Reads(key []byte) bool { return tb.blocker(nil, [][]byte{key}) != nil }

// End ends a turn, waiting or running. t may be nil, or have ended.
func (tb *Table[W]) End(t *Turn[W], now time.Time) { tb.end(t, Ended, now) }

func (tb *Table[W]) end(t *Turn[W], how Event, now time.Time) {
	if t == nil || t.ended {
		return
	}
	if t.granted != 0 {
		tb.record(how, now.Sub(t.since))
	}
	delete(tb.running, t)
	tb.claims.remove(t)
	tb.dueHolds = append(tb.dueHolds, t.waitingHolds...)
	tb.makeDue(t.waitingTurns)
	*t = Turn[W]{ended: true, age: t.age, party: t.party, asked: t.asked}
}

func (tb *Table[W]) makeDue(turns []*Turn[W]) {
	if len(turns) > 0 {
		tb.dueTurns = append(tb.dueTurns, turns...)
		slices.SortFunc(tb.dueTurns, byAge)
		tb.claims.visits += len(tb.dueTurns)
	}
}

// Drop ends the hold of a commit. h may be nil, or have ended.
func (tb *Table[W]) Drop(h *Hold[W], now time.Time) {
	if h == nil || h.ended {
		return
	}
	tb.record(Released, now.Sub(h.since))
	tb.claims.visits += len(tb.holds) / pointersPerVisit
	tb.holds = without(tb.holds, h)
	tb.makeDue(h.waitingTurns)
	*h = Hold[W]{ended: true}
}

// Next returns a waiter that may go on, if it finds one soon. The caller must decide
// its request before it asks again, and must go on asking while HasDue, after any other call.
func (tb *Table[W]) Next(now time.Time) (waiter W, ok bool) {
	stop := tb.claims.visits + pieceVisits
	for len(tb.dueHolds) > 0 { // first, or the next turn would hold them again
		tb.claims.visits++
		if tb.claims.visits > stop {
			return waiter, false
		}
		h := shift(&tb.dueHolds)
		if h.ended {
			continue
		}
		if by := tb.blocker(h.own, h.writes); by != nil && !tb.overdue(h.since, now) {
			by.waitingHolds = append(by.waitingHolds, h)
			continue
		}
		waiter = h.waiter
		tb.Drop(h, now)
		return waiter, true
	}
	for len(tb.dueTurns) > 0 && tb.claims.visits <= stop {
		t := shift(&tb.dueTurns)
		if t.ended {
			continue
		}
		if tb.tryToGrant(t, now) {
			return t.waiter, true
		}
	}
	return waiter, false
}

func (tb *Table[W]) overdue(since, now time.Time) bool {
	return now.Sub(since) >= 2*tb.longest
}

// Tick ends the turns and holds whose time is up.
func (tb *Table[W]) Tick(now time.Time) {
	for _, t := range slices.SortedFunc(maps.Keys(tb.running), byAge) {
		if !now.Before(t.expiresAt) || now.Sub(t.since) >= tb.longest {
			tb.end(t, Expired, now)
		}
	}
	for _, h := range tb.holds {
		if tb.overdue(h.since, now) {
			tb.dueHolds = append(tb.dueHolds, h)
		}
	}
}

// Prolong says that the holder of t, which may be nil, is waiting for the leader.
// Until its next read, the turn may last for the longest time allowed.
func (tb *Table[W]) Prolong(t *Turn[W]) {
	if t != nil && t.granted != 0 {
		t.expiresAt = t.since.Add(tb.longest)
	}
}

// HasDue reports whether Next may have a waiter.
func (tb *Table[W]) HasDue() bool { return len(tb.dueHolds)+len(tb.dueTurns) > 0 }

// Full reports whether the claims, or those of party, have reached their bound.
func (tb *Table[W]) Full(party uint64) bool {
	return tb.claims.full(party) || len(tb.claims.turns) >= maxTurns
}

// Visits returns how many claims, turns and holds it has looked at since the last call.
func (tb *Table[W]) Visits() (n int) {
	n, tb.claims.visits = tb.claims.visits, 0
	return n
}

// Queues counts what is in the table.
func (tb *Table[W]) Queues() *wire.Queues {
	return &wire.Queues{
		RunningTurns: uint64(len(tb.running)), WaitingTurns: uint64(len(tb.claims.turns) - len(tb.running)), HeldCommits: uint64(len(tb.holds)),
	}
}

func shift[T any](queue *[]*T) *T {
	first := (*queue)[0]
	(*queue)[0], *queue = nil, (*queue)[1:]
	return first
}

func without[T any](list []*T, gone *T) []*T {
	i := slices.Index(list, gone)
	return slices.Delete(list, i, i+1)
}
