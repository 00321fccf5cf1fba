package dashboard

import (
	"math"
	"time"

	"github.com/sgtdb/sgt/internal/ops/admin"
)

// sampleEvery is the shortest time between samples, which bounds their number.
// It is a little less than the page's pace.
const sampleEvery = 1800 * time.Millisecond

// rates turns the coordinators' totals into the points of the charts.
type rates struct {
	samples []sample

	// As of the last sample.
	at     time.Time
	leader string             // its id, or empty
	totals map[string]*totals // by id
}

// sample is the time since the one before. What is not known about it is absent.
type sample struct {
	moment
	SpanMs int64 `json:"span_ms"`

	// In a second.
	Commits   *float64 `json:"commits,omitempty"`
	Stale     *float64 `json:"stale,omitempty"`
	Aborts    *float64 `json:"aborts,omitempty"`
	Conflicts *float64 `json:"conflicts,omitempty"`

	// In milliseconds.
	P50 *float64 `json:"p50,omitempty"`
	P99 *float64 `json:"p99,omitempty"`
}

func (r *rates) record(survey *admin.Survey, now time.Time) {
	took := now.Sub(r.at)
	if took < sampleEvery {
		return
	}
	leader, all := survey.Leader.GetMember().GetId(), map[string]*totals{}
	for _, n := range survey.Nodes {
		if counters := n.Status.GetCoordinator().GetCounters(); counters != nil {
			all[n.Member.Id] = newTotals(counters)
		}
	}
	if !r.at.IsZero() {
		s := sample{moment: momentOf(now), SpanMs: took.Milliseconds()}
		if gain := r.gain(leader, all); gain != nil {
			rate := func(count uint64) *float64 { return rounded(float64(count) / took.Seconds()) }
			s.Commits, s.Stale, s.Aborts, s.Conflicts = rate(gain.Commits), rate(gain.Stale), rate(gain.Aborts), rate(gain.Conflicts)
			s.P50, s.P99 = gain.quantile(0.5), gain.quantile(0.99)
		}
		r.samples = append(since(r.samples, now.Add(-keptFor)), s)
	}
	r.at, r.leader, r.totals = now, leader, all
}

// interrupt makes the next sample a gap, where an average would hide an outage.
func (r *rates) interrupt() { r.totals = nil }

// gain adds up what the coordinators have counted since the last sample, since
// any of them may have led. It returns nil without a leader, and if one has taken
// its counts with it: the rest would look like an outage.
func (r *rates) gain(leader string, all map[string]*totals) *totals {
	known := func(id string) bool { return r.totals[id] != nil && all[id] != nil && all[id].follows(r.totals[id]) }
	lostItsCounts := r.leader != "" && !known(r.leader)
	if !known(leader) || lostItsCounts {
		return nil
	}
	sum := &totals{LatencyBounds: all[leader].LatencyBounds, LatencyCounts: make([]uint64, len(all[leader].LatencyCounts))}
	for id, now := range all {
		if !known(id) {
			continue
		}
		before := r.totals[id]
		sum.Commits += now.Commits - before.Commits
		sum.Stale += now.Stale - before.Stale
		sum.Aborts += now.Aborts - before.Aborts
		sum.Conflicts += now.Conflicts - before.Conflicts
		if len(now.LatencyCounts) == len(sum.LatencyCounts) {
			for i, count := range now.LatencyCounts {
				sum.LatencyCounts[i] += count - before.LatencyCounts[i]
			}
		}
	}
	return sum
}

// follows reports false if the coordinator has plainly restarted since before.
func (t *totals) follows(before *totals) bool {
	if len(t.LatencyCounts) != len(before.LatencyCounts) {
		return false
	}
	for i, count := range t.LatencyCounts {
		if count < before.LatencyCounts[i] {
			return false
		}
	}
	return t.Commits >= before.Commits && t.Stale >= before.Stale && t.Aborts >= before.Aborts && t.Conflicts >= before.Conflicts
}

// quantile estimates a latency in milliseconds, or returns nil if nothing was written.
func (t *totals) quantile(q float64) *float64 {
	var rank, low float64
	for _, count := range t.LatencyCounts {
		rank += q * float64(count)
	}
	for i, count := range t.LatencyCounts {
		high := low // the last bucket has no bound
		if i < len(t.LatencyBounds) {
			high = t.LatencyBounds[i]
		}
		if count > 0 && rank <= float64(count) {
			return rounded(1000 * (low + (high-low)*rank/float64(count)))
		}
		rank, low = rank-float64(count), high
	}
	return nil
}

func rounded(n float64) *float64 { return new(math.Round(100*n) / 100) }
