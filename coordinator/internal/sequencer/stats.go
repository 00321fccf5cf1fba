package sequencer

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer/turns"
	"github.com/sgtdb/sgt/internal/wire"
)

// Bounds on what is remembered about conflicts.
const (
	recentAborts  = 20
	shownEdges    = 16
	shownKeyBytes = 256
	shownHotKeys  = 10
	maxHotKeys    = 1024
	hotHalfLife   = 30 * time.Second
)

var (
	latencyBounds = []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5}
	turnBounds    = []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30}
	attemptBounds = []float64{1, 2, 3, 4, 5, 10, 25}
)

// Stats is what a coordinator has counted while it led. It outlives the
// sequencers, and is safe for all goroutines.
type Stats struct {
	hits, misses, fetched atomic.Uint64 // keys

	mu       sync.Mutex
	counters *wire.Counters
	aborts   []*wire.Abort // the oldest first
	hot      map[string]uint64
	halved   time.Time
}

// NewStats returns counts of zero.
func NewStats() *Stats {
	histogram := func(bounds []float64) *wire.Histogram {
		return &wire.Histogram{Bounds: bounds, Counts: make([]uint64, len(bounds)+1)}
	}
	return &Stats{hot: map[string]uint64{}, counters: &wire.Counters{
		Aborts: make([]uint64, len(wire.Code_name)), CommitLatency: histogram(latencyBounds), ConfirmLatency: histogram(latencyBounds),
		Attempts: histogram(attemptBounds), TurnWait: histogram(turnBounds), TurnTime: histogram(turnBounds), HeldTime: histogram(turnBounds),
	}}
}

func (s *Stats) turnEvent(event turns.Event, took time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := s.counters.TurnTime
	switch event {
	case turns.Granted:
		h = s.counters.TurnWait
	case turns.Released:
		h = s.counters.HeldTime
	case turns.Expired:
		s.counters.ExpiredTurns++
	}
	observe(h, 1, took.Seconds())
}

// committed counts an update only once it is in the log; see Appended.
func (s *Stats) committed(readOnly, stale bool, retries uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	observe(s.counters.Attempts, 1, float64(retries)+1)
	if readOnly {
		s.counters.ReadOnly++
	}
	if stale {
		s.counters.StaleCommits++
	}
}

// Appended counts updates that have reached the log.
func (s *Stats) Appended(updates int, took time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counters.Updates += uint64(updates)
	observe(s.counters.CommitLatency, updates, took.Seconds())
}

// Confirmed counts requests that waited for one confirmation of the lead.
func (s *Stats) Confirmed(requests int, took time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	observe(s.counters.ConfirmLatency, requests, took.Seconds())
}

func observe(h *wire.Histogram, times int, value float64) {
	bucket, _ := slices.BinarySearch(h.Bounds, value)
	h.Counts[bucket] += uint64(times)
	h.Sum += float64(times) * value
}

func (s *Stats) aborted(reply *wire.Reply, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counters.Aborts[reply.Code]++
	if len(reply.Cycle) == 0 {
		return
	}
	s.cool(now)
	abort := &wire.Abort{TimeMs: now.UnixMilli(), Length: uint32(len(reply.Cycle))}
	for _, edge := range reply.Cycle[:min(len(reply.Cycle), shownEdges)] {
		if len(edge.Key) > shownKeyBytes {
			edge = edge.CloneVT()
			edge.Key = bytes.Clone(edge.Key[:shownKeyBytes])
		}
		if len(edge.Key) > 0 && !slices.ContainsFunc(abort.Cycle, func(e *wire.Edge) bool { return bytes.Equal(e.Key, edge.Key) }) {
			s.hot[string(edge.Key)]++
		}
		abort.Cycle = append(abort.Cycle, edge)
	}
	s.aborts = append(s.aborts[max(len(s.aborts)-recentAborts+1, 0):], abort)
}

// cool halves the keys' counts as they age, or when there are too many.
func (s *Stats) cool(now time.Time) {
	halvings := now.Sub(s.halved) / hotHalfLife
	if halvings <= 0 && len(s.hot) < maxHotKeys {
		return
	}
	s.halved = now
	for key, count := range s.hot {
		if s.hot[key] = count >> max(halvings, 1); s.hot[key] == 0 {
			delete(s.hot, key)
		}
	}
}

// Totals returns a copy of the counters.
func (s *Stats) Totals() *wire.Counters {
	s.mu.Lock()
	defer s.mu.Unlock()
	totals := s.counters.CloneVT()
	totals.CacheHits, totals.CacheMisses, totals.FetchedValues = s.hits.Load(), s.misses.Load(), s.fetched.Load()
	return totals
}

// Conflicts returns the latest aborts, and the keys that are most often on cycles.
func (s *Stats) Conflicts() (aborts []*wire.Abort, hot []*wire.HotKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	aborts = slices.Clone(s.aborts)
	slices.Reverse(aborts)
	keys := slices.SortedFunc(maps.Keys(s.hot), func(a, b string) int { return cmp.Or(cmp.Compare(s.hot[b], s.hot[a]), cmp.Compare(a, b)) })
	for _, key := range keys[:min(len(keys), shownHotKeys)] {
		hot = append(hot, &wire.HotKey{Key: []byte(key), Cycles: s.hot[key]})
	}
	return aborts, hot
}
