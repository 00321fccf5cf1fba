// Package watch serves watches from the updates that the state machine keeps. It
// has no I/O, clock or goroutine, and a lock of its own, so commits never wait for it.
//
// A client asks for one batch of changes at a time, and the request waits here
// until there is one. Nothing is queued for a watcher: it is only a few positions,
// and a reply is read from the kept updates when the stream can take it. So a slow
// watcher costs nothing, until what it has not seen is gone.
//
// All of this is soft state. On a new stream the client says how far it had come.
package watch

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	maxWatchers = 64 << 10
	// watcherBytes is the heap of a watcher beside its bounds.
	watcherBytes = 384
	// firstWatchers of a client are let in although others have taken all that they may.
	firstWatchers = 8

	// maxLoose bounds the watchers of a stream that have no room, and only wait to be answered.
	maxLoose = 64

	// quietTime is how long a request waits before it is answered with the position
	// alone, which keeps that young for the next stream.
	quietTime = time.Second

	// The most that one reply and one batch cost, but for a last commit. Replies to
	// transactions share the stream. A byte that is sent costs 1, and so do
	// searchedPerSent that are only searched.
	replyCost       = 256 << 10
	batchCost       = wire.BatchBytes
	searchedPerSent = 32
)

// Hub has the watchers of one leader. It is safe for all goroutines.
type Hub struct {
	source        func() state.View
	wakeConfirmer func()
	matched       atomic.Uint64 // changes.Position

	mu      sync.Mutex
	changes state.Changes // as far as they have been matched
	index   index
	room    int           // the bytes that more watchers may take
	reserve int           // the part of room that is kept for clients' first watchers
	shares  *budget.Split // of room, among tenants
	serial  uint64
	keys    [][]byte // scratch

	unconfirmed map[*watcher]struct{} // that are in no round yet
	roundDue    atomic.Bool           // so that a round of reads alone needs no lock
}

// NewHub returns a hub that gets the latest state from source. It calls
// wakeConfirmer when Unconfirmed has something. Its watchers take up to share bytes.
func NewHub(source func() state.View, wakeConfirmer func(), share int) *Hub {
	return &Hub{
		source: source, wakeConfirmer: wakeConfirmer, changes: source().Changes, unconfirmed: map[*watcher]struct{}{},
		room: share, reserve: share / 4, shares: budget.NewSplit(min(share, maxWatchers*watcherBytes)),
	}
}

// Stream has the watchers of one client's stream.
type Stream struct {
	hub      *Hub
	tenant   string // empty for any other client
	wake     func()
	watchers map[uint64]*watcher // nil once it is closed
	placed   int                 // of those, in the index
	due      []*watcher
}

// watcher has seen, or has no concern with, every update but those in (after, last].
type watcher struct {
	stream      *Stream
	id, serial  uint64
	span        *wire.Span // nil if it only asks for the position
	after, last uint64
	gaps        []gap // in (after, last], in order
	refusal     *wire.Reply
	unconfirmed bool // its answer would be wrong if the leader were deposed

	request uint64 // the id of the one that waits, or 0
	askedAt time.Time
	told    uint64 // the position that the client has
	queued  bool   // in stream.due
}

// Connect returns a stream that calls wake when Replies has something.
func (h *Hub) Connect(tenant string, wake func()) *Stream {
	return &Stream{hub: h, tenant: tenant, wake: wake, watchers: map[uint64]*watcher{}}
}

// Watchers counts the watchers.
func (h *Hub) Watchers() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.index.watchers)
}

// Advance looks at the updates since its last call.
func (h *Hub) Advance() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance()
}

// BeforeTrim must come before the backlog drops the updates up to position. It
// waits only if the hub has yet to look at them, which storage takes far longer to do.
func (h *Hub) BeforeTrim(position uint64) {
	if h.matched.Load() < position {
		h.Advance()
	}
}

// advance matches from the backlog, since a burst can pass through all of the
// kept changes between two calls.
func (h *Hub) advance() {
	seen, now := h.changes.Position, h.source()
	h.changes = now.Changes
	h.matched.Store(now.Changes.Position)
	if len(h.index.watchers) == 0 {
		return
	}
	if through := now.Backlog.Through; seen < through { // some went by unseen, and may have concerned anyone
		for _, w := range h.index.watchers {
			w.expect(seen, through)
		}
		seen = through
	}
	for c := range now.Backlog.Since(seen) {
		for r := range wire.Records(c.Writes) {
			h.keys = append(h.keys, r.Key)
		}
		h.index.match(h.keys, func(w *watcher) { w.expect(c.Seq-1, c.Seq) })
		clear(h.keys)
		h.keys = h.keys[:0]
	}
}

// expect notes that updates in (after, last] may concern w.
func (w *watcher) expect(after, last uint64) {
	if w.last <= w.after {
		w.after = max(w.after, after)
	} else if w.last < after && len(w.gaps) < maxGaps {
		w.gaps = append(w.gaps, gap{w.last, after})
	}
	if w.last = last; w.last > w.after {
		w.answer()
	}
}

// answer queues w if a request waits.
func (w *watcher) answer() {
	if s := w.stream; w.request != 0 && !w.queued && !w.unconfirmed {
		if w.queued, s.due = true, append(s.due, w); len(s.due) == 1 {
			s.wake()
		}
	}
}

// Tick answers the requests that have waited long, or whose position is halfway
// to being too old.
func (h *Hub) Tick(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	halfway := h.changes.Floor + (h.changes.Position-h.changes.Floor)/2
	for _, w := range h.index.watchers {
		if now.Sub(w.askedAt) >= quietTime || w.told < halfway && h.changes.Floor > 0 {
			w.answer()
		}
	}
}

// Full reports whether the client must take replies before it sends more requests.
func (s *Stream) Full() bool {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	return max(len(s.watchers), len(s.due))-s.placed >= maxLoose
}

// Receive takes in an OP_WATCH or an OP_UNWATCH. refusal, unless it is nil, is the
// answer to a new watch. It reports false if the client breaks the limits.
func (s *Stream) Receive(r *wire.Request, refusal *wire.Reply, now time.Time) bool {
	h := s.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	w := s.watchers[r.Txn]
	switch {
	case s.watchers == nil:
	case r.Op == wire.Op_OP_UNWATCH:
		if w != nil {
			s.remove(w)
		}
	case r.Id == 0: // it could never be answered
		return false
	case w != nil:
		if w.request, w.askedAt = r.Id, now; w.last > w.after {
			w.answer()
		}
	case s.placed > 2*(wire.MaxWatches+wire.MaxInFlight):
		return false
	default:
		s.add(r, refusal, now)
	}
	return true
}

func (s *Stream) add(r *wire.Request, refusal *wire.Reply, now time.Time) {
	h := s.hub
	h.advance()
	h.serial++
	w := &watcher{stream: s, id: r.Txn, serial: h.serial, after: r.Since, told: r.Since, last: h.changes.Position, request: r.Id, askedAt: now}
	s.watchers[w.id] = w
	hasMany := len(s.watchers) > firstWatchers || h.shares.Held(s.tenant) > firstWatchers*watcherBytes
	switch err := wire.CheckSpan(r.Span); {
	case refusal != nil:
		w.refusal = refusal.CloneVT()
	case err != nil:
		w.refusal = &wire.Reply{Code: wire.Code_CODE_TOO_LARGE, Message: err.Error()}
	case r.Span == nil:
		w.after = w.last
	case hasMany && len(h.index.watchers) >= maxWatchers:
		w.refusal = &wire.Reply{Code: wire.Code_CODE_TOO_LARGE, Message: fmt.Sprintf("the cluster has %d watches, which is the limit", maxWatchers)}
	case bytesOf(r.Span) > h.room, hasMany && bytesOf(r.Span) > h.room-h.reserve:
		w.refusal = &wire.Reply{Code: wire.Code_CODE_TOO_LARGE, Message: fmt.Sprintf("the leader has no memory for more than its %d watches; end some, or raise --memory", len(h.index.watchers))}
	default:
		s.place(w, r.Span)
	}
	// Only a leader that still leads knows the present, and what is ahead of it.
	if w.refusal == nil && (w.span == nil || w.after > w.last) {
		w.unconfirmed, h.unconfirmed[w] = true, struct{}{}
		h.roundDue.Store(true)
		h.wakeConfirmer()
	}
	w.answer()
}

// place enters w in the index, unless its tenant has its share.
func (s *Stream) place(w *watcher, span *wire.Span) {
	h := s.hub
	if !h.shares.Take(s.tenant, bytesOf(span)) {
		w.refusal = &wire.Reply{Code: wire.Code_CODE_TOO_LARGE, Message: fmt.Sprintf("tenant %q has its share of the leader's watches; end some", s.tenant)}
		return
	}
	w.span = span.CloneVT() // or it would hold the whole message
	h.room -= bytesOf(w.span)
	h.index.add(w)
	s.placed++
}

func bytesOf(span *wire.Span) int { return watcherBytes + len(span.Start) + len(span.End) }

// Round is watchers that wait for one confirmation of the lead.
type Round []*watcher

// Unconfirmed hands over the watchers that wait for a confirmation to begin.
func (h *Hub) Unconfirmed() Round {
	if !h.roundDue.Swap(false) {
		return nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	defer clear(h.unconfirmed)
	return slices.SortedFunc(maps.Keys(h.unconfirmed), func(a, b *watcher) int { return cmp.Compare(a.serial, b.serial) })
}

// Confirmed answers a round, after a confirmation that began after Unconfirmed.
func (h *Hub) Confirmed(round Round) {
	if len(round) == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, w := range round {
		w.unconfirmed = false
		w.answer()
	}
}

func (s *Stream) remove(w *watcher) {
	if w.span != nil {
		s.hub.index.remove(w)
		s.placed--
		s.hub.room += bytesOf(w.span)
		s.hub.shares.Give(s.tenant, bytesOf(w.span))
	}
	w.request = 0
	delete(s.watchers, w.id)
	delete(s.hub.unconfirmed, w)
}

// Close drops the stream's watchers.
func (s *Stream) Close() {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	for _, w := range s.watchers {
		s.remove(w)
	}
	s.watchers, s.due = nil, nil
}

// Replies returns a batch of the replies that are due, with up to limit bytes of changes.
// If the first would have more, it returns how many instead. It is for one goroutine.
func (s *Stream) Replies(limit int) (replies []*wire.Reply, need int) {
	const replyOverhead = 64
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	for cost := 0; len(s.due) > 0 && cost < batchCost && limit > 0; {
		w := s.due[0]
		s.due[0], s.due = nil, s.due[1:]
		id := w.request
		if w.queued, w.request = false, 0; id == 0 {
			continue
		}
		reply, n := s.reply(w, limit)
		if reply == nil {
			s.putBack(w, id)
			if len(replies) == 0 {
				need = n
			}
			break
		}
		limit -= len(reply.Changes) + replyOverhead
		if reply.Id, w.told = id, reply.Seq; (reply.Code != wire.Code_CODE_OK || w.span == nil) && s.watchers[w.id] == w {
			s.remove(w)
		}
		replies, cost = append(replies, reply), cost+n+replyOverhead
	}
	return replies, need
}

// putBack makes w's request the next to be answered, unless that has been overtaken.
func (s *Stream) putBack(w *watcher, request uint64) {
	if s.watchers[w.id] == w && w.request == 0 {
		w.request, w.queued, s.due = request, true, slices.Insert(s.due, 0, w)
	}
}

// reply is as gather, for any watcher. It lets go of the lock meanwhile.
func (s *Stream) reply(w *watcher, limit int) (_ *wire.Reply, cost int) {
	changes, after, last, gaps := s.hub.changes, w.after, w.last, w.gaps
	switch {
	case w.refusal != nil:
		return w.refusal, 0
	case w.span == nil:
		return &wire.Reply{Seq: after}, 0
	case after > changes.Position:
		return &wire.Reply{Code: wire.Code_CODE_INVALID, Message: fmt.Sprintf(
			"position %d is ahead of the cluster, which is at %d; is it from another cluster, or from before a restore?", after, changes.Position)}, 0
	case last <= after:
		return &wire.Reply{Seq: changes.Position}, 0
	case after < changes.Floor:
		return &wire.Reply{Code: wire.Code_CODE_TOO_OLD, Message: fmt.Sprintf(
			"the watch is at position %d, and the cluster keeps only the commits after %d; it has fallen behind --watch-history, or the cluster has been restored or recovered since; take a snapshot and watch from its position", after, changes.Floor)}, 0
	}
	s.hub.mu.Unlock()
	reply, cost := gather(&changes, w.span, after, last, gaps, limit)
	s.hub.mu.Lock()
	if reply == nil {
		return nil, cost
	}
	w.gaps = slices.DeleteFunc(w.gaps, func(g gap) bool { return g.last <= reply.Seq })
	w.after = reply.Seq
	if len(w.gaps) > 0 && w.gaps[0].after <= w.after { // or it could grow too old in the gap
		w.after, reply.Seq, w.gaps = w.gaps[0].last, w.gaps[0].last, w.gaps[1:]
	}
	if w.after >= w.last {
		reply.Seq = s.hub.changes.Position
	}
	return reply, cost
}
