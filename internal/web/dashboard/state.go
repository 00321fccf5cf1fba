package dashboard

import (
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
)

// state is what the page polls. A page of 0.1 may poll it too,
// and needs the totals and the hot keys.
type state struct {
	admin.Summary
	TimeMs  int64    `json:"time_ms"`
	Origins []string `json:"origins"`
	Totals  *totals  `json:"totals"` // null without a leader
	HotKeys []hotKey `json:"hot_keys"`
	Aborts  []abort  `json:"aborts"`

	LogWriteMs map[string]uint64 `json:"log_write_ms"`      // of the coordinators that are up, by id
	Grouped    bool              `json:"grouped"`           // the leader groups its conflicts, as 0.1 does not
	RecordedMs int64             `json:"recorded_ms"`       // how far back this node's history goes
	MissedMs   int64             `json:"missed_ms"`         // of that, while it stood still or was cut off
	History    *excerpt          `json:"history,omitempty"` // only if asked for
}

// totals are the leader's own, so only those of one term can be compared.
type totals struct {
	Commits       uint64    `json:"commits"`
	Stale         uint64    `json:"stale"`
	Conflicts     uint64    `json:"conflicts"`
	Aborts        uint64    `json:"aborts"` // conflicts included
	LatencyBounds []float64 `json:"latency_bounds"`
	LatencyCounts []uint64  `json:"latency_counts"`
}

type hotKey struct {
	Key    string `json:"key"`
	Cycles uint64 `json:"cycles"`
}

type abort struct {
	TimeMs int64  `json:"time_ms"`
	Length uint32 `json:"length"`
	Edges  []edge `json:"edges"` // all of Length, unless the leader is of 0.1
}

type edge struct {
	Kind uint32 `json:"kind"` // as in wire.Edge
	Key  string `json:"key"`
	From string `json:"from"` // the labels
	To   string `json:"to"`
}

func newState(survey *admin.Survey, now time.Time) *state {
	s := &state{Summary: survey.Summary(), TimeMs: now.UnixMilli(), HotKeys: []hotKey{}, Aborts: []abort{}, LogWriteMs: map[string]uint64{}}
	for _, n := range survey.Nodes {
		if log := n.Status.GetCoordinator().GetLog(); log != nil {
			s.LogWriteMs[n.Member.Id] = log.WriteMs
		}
	}
	leader := survey.Leader.GetCoordinator().GetLeader()
	if leader == nil {
		return s
	}
	s.Totals, s.Grouped = newTotals(survey.Leader.Coordinator.Counters), survey.Leader.Version != ""
	for _, hot := range leader.HotKeys {
		s.HotKeys = append(s.HotKeys, hotKey{showKey(hot.Key), hot.Cycles})
	}
	for _, a := range leader.Aborts {
		s.Aborts = append(s.Aborts, newAbort(a))
	}
	return s
}

func newAbort(a *wire.Abort) abort {
	shown := abort{TimeMs: a.TimeMs, Length: a.Length}
	for _, e := range a.Cycle {
		shown.Edges = append(shown.Edges, edge{e.Kind, showKey(e.Key), showLabel(e.FromLabel), showLabel(e.ToLabel)})
	}
	return shown
}

func newTotals(c *wire.Counters) *totals {
	t := &totals{
		Commits: c.GetUpdates() + c.GetReadOnly(), Stale: c.GetStaleCommits(),
		LatencyBounds: c.GetCommitLatency().GetBounds(), LatencyCounts: c.GetCommitLatency().GetCounts(),
	}
	for code, count := range c.GetAborts() {
		t.Aborts += count
		if wire.Code(code) == wire.Code_CODE_CONFLICT {
			t.Conflicts = count
		}
	}
	return t
}

var oddSpace = regexp.MustCompile(`^ | $|  `)

// isBlank reports whether r draws nothing, although Go counts it as printable.
func isBlank(r rune) bool {
	const brailleBlank = '\u2800'
	return r == brailleBlank || unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
}

// showKey quotes a key unless all of it shows as it is, so no two look the same.
func showKey(key []byte) string {
	var quoted strings.Builder
	for _, r := range strconv.Quote(string(key)) {
		if isBlank(r) {
			quoted.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			quoted.WriteRune(r)
		}
	}
	if quoted.Len() != len(key)+len(`""`) || oddSpace.Match(key) {
		return quoted.String()
	}
	return string(key)
}

func showLabel(label string) string { return showKey([]byte(label)) }
