package dashboard

import (
	"fmt"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/ops/admin"
)

const keptFor = 15 * time.Minute

// history is what the surveys of the last minutes have shown. All its times are
// on this node's clock.
type history struct {
	began, now time.Time // of the first survey and the latest
	blind      []blindSpell

	rates     rates
	events    events
	conflicts conflicts
}

// blindSpell is a time in which this node stood still or was cut off. Others know it better.
type blindSpell struct {
	moment // its end
	length time.Duration
}

// excerpt is the end of a history.
type excerpt struct {
	Samples []sample     `json:"samples"`
	Events  []event      `json:"events"`
	Labels  []labelCount `json:"labels"`
	Groups  []group      `json:"groups"`
}

func (h *history) record(survey *admin.Survey, summary *admin.Summary, now time.Time) {
	if h.began.IsZero() {
		if !serves(survey) { // the start of a node or a cluster is no incident
			return
		}
		h.began, h.now = now, now
	}
	took := now.Sub(h.now)
	stalled := took > stalledAfter
	if stalled {
		h.rates.interrupt()
		h.events.add(now, warning, fmt.Sprintf("the coordinator that keeps this history stood still for %v, and saw nothing of that time", took.Round(time.Second)))
	}
	if stalled || !reachesMajority(survey) {
		h.blind = append(since(h.blind, now.Add(-keptFor)), blindSpell{momentOf(now), took})
	}
	h.now = now
	h.rates.record(survey, now)
	h.events.record(survey, summary, now)
	h.conflicts.record(survey, now)
}

func serves(survey *admin.Survey) bool {
	return survey.Leader != nil && !survey.Leader.Coordinator.Map.Covered().Empty()
}

func reachesMajority(survey *admin.Survey) bool {
	voters, answers := 0, 0
	for _, n := range survey.Nodes {
		if n.Voter {
			voters++
		}
		if n.Voter && n.Status != nil {
			answers++
		}
	}
	return 2*answers > voters
}

// missed returns how much of its length the history has not seen.
func (h *history) missed() (total time.Duration) {
	from := h.now.Add(-keptFor)
	for _, spell := range since(h.blind, from) {
		total += min(spell.length, spell.at.Sub(from))
	}
	return total
}

func (h *history) length() time.Duration { return min(h.now.Sub(h.began), keptFor) }

func (h *history) last(d time.Duration) *excerpt {
	from := h.now.Add(-d)
	e := &excerpt{Samples: slices.Clone(since(h.rates.samples, from)), Events: slices.Clone(since(h.events.list, from))}
	e.Labels, e.Groups = h.conflicts.since(from)
	return e
}

// moment is when a sample was taken or an event seen.
type moment struct {
	AtMs int64 `json:"at_ms"`
	at   time.Time
}

func momentOf(now time.Time) moment { return moment{now.UnixMilli(), now} }

func (m moment) after(t time.Time) bool { return m.at.After(t) }

// since returns the end of a list that is in order of time. It is never nil.
func since[T interface{ after(time.Time) bool }](list []T, from time.Time) []T {
	if i := slices.IndexFunc(list, func(item T) bool { return item.after(from) }); i >= 0 {
		return list[i:]
	}
	return []T{}
}
