package dashboard

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	maxPeriods = 64 // twice what one leader has in the time that is kept

	shownGroups = 40 // with a key
	shownPairs  = 20
	shownLabels = 20
)

// conflicts keeps the latest copy of each period that a coordinator has
// reported, so a leader's counts outlast it.
type conflicts struct{ periods []period }

type period struct {
	*wire.Period
	node string
	last time.Time // at which it counted something
}

// group is a wire.ConflictGroup, summed over periods.
type group struct {
	Loser        string  `json:"loser"`
	Winner       string  `json:"winner"`
	Key          string  `json:"key"` // empty for the other keys of these labels
	OtherLabels  bool    `json:"other_labels"`
	Aborts       uint64  `json:"aborts"`
	WorstAttempt uint32  `json:"worst_attempt"`
	Waits        uint64  `json:"waits"`
	WaitedMs     float64 `json:"waited_ms"`
	Example      *abort  `json:"example"`
}

// labelCount is a wire.LabelCount, summed over periods.
type labelCount struct {
	Label       string  `json:"label"`
	OtherLabels bool    `json:"other_labels"`
	Commits     uint64  `json:"commits"`
	Attempts    uint64  `json:"attempts"`
	Aborts      uint64  `json:"aborts"`
	WaitedMs    float64 `json:"waited_ms"`
}

func (c *conflicts) record(survey *admin.Survey, now time.Time) {
	for _, n := range survey.Nodes {
		for _, p := range n.Status.GetCoordinator().GetCounters().GetPeriods() {
			c.periods = slices.DeleteFunc(c.periods, func(old period) bool { return old.node == n.Member.Id && old.StartMs == p.StartMs })
			c.periods = append(c.periods, period{p, n.Member.Id, now.Add(-time.Duration(p.IdleMs) * time.Millisecond)})
		}
	}
	c.periods = slices.DeleteFunc(c.periods, func(p period) bool { return now.Sub(p.last) > keptFor })
	c.periods = slices.Delete(c.periods, 0, max(len(c.periods)-maxPeriods, 0))
}

// since adds up the periods that reach past from, with the largest losses first.
func (c *conflicts) since(from time.Time) ([]labelCount, []group) {
	groups, labels := groupSums{}, labelSums{}
	for _, p := range c.periods {
		if !p.last.After(from) {
			continue
		}
		for _, g := range p.Groups {
			groups.add(groupName{g.Loser, g.Winner, string(g.Key), g.OtherLabels}, g)
		}
		for _, l := range p.Labels {
			labels.add(labelCount{showLabel(l.Label), l.OtherLabels, l.Commits, l.Attempts, l.Aborts, float64(l.WaitedUs) / 1000})
		}
	}
	return labels.largest(), groups.largest()
}

type groupName struct {
	loser, winner, key string
	otherLabels        bool
}

type groupSums map[groupName]*wire.ConflictGroup

func (sums groupSums) add(n groupName, g *wire.ConflictGroup) {
	if sums[n] == nil {
		sums[n] = &wire.ConflictGroup{Loser: n.loser, Winner: n.winner, Key: []byte(n.key), OtherLabels: n.otherLabels}
	}
	sums[n].Add(g)
}

// fold keeps the largest of the groups that match, and adds each of the others to a wider one.
func (sums groupSums) fold(keep int, matches func(groupName) bool, wider func(groupName) groupName) {
	names := slices.DeleteFunc(slices.Collect(maps.Keys(sums)), func(n groupName) bool { return !matches(n) })
	slices.SortFunc(names, func(a, b groupName) int { return wire.ByLosses(sums[a], sums[b]) })
	for _, n := range names[min(keep, len(names)):] {
		sums.add(wider(n), sums[n])
		delete(sums, n)
	}
}

func (sums groupSums) largest() []group {
	sums.fold(shownGroups, func(n groupName) bool { return n.key != "" }, func(n groupName) groupName { return groupName{loser: n.loser, winner: n.winner} })
	sums.fold(shownPairs, func(n groupName) bool { return n.key == "" && !n.otherLabels }, func(groupName) groupName { return groupName{otherLabels: true} })
	groups := []group{}
	for _, g := range slices.SortedFunc(maps.Values(sums), wire.ByLosses) {
		shown := group{
			Loser: showLabel(g.Loser), Winner: showLabel(g.Winner), Key: showKey(g.Key), OtherLabels: g.OtherLabels,
			Aborts: g.Aborts, WorstAttempt: g.WorstAttempt, Waits: g.Waits, WaitedMs: float64(g.WaitedUs) / 1000,
		}
		if g.Example != nil {
			shown.Example = new(newAbort(g.Example))
		}
		groups = append(groups, shown)
	}
	return groups
}

type labelName struct {
	label string
	other bool
}

type labelSums map[labelName]labelCount

func (sums labelSums) add(l labelCount) {
	n := labelName{l.Label, l.OtherLabels}
	sum := sums[n]
	sums[n] = labelCount{l.Label, l.OtherLabels, sum.Commits + l.Commits, sum.Attempts + l.Attempts, sum.Aborts + l.Aborts, sum.WaitedMs + l.WaitedMs}
}

func (sums labelSums) largest() []labelCount {
	sorted := func() []labelCount {
		labels := slices.AppendSeq([]labelCount{}, maps.Values(sums))
		slices.SortFunc(labels, func(a, b labelCount) int {
			return cmp.Or(cmp.Compare(b.Aborts, a.Aborts), cmp.Compare(b.WaitedMs, a.WaitedMs), cmp.Compare(b.Commits, a.Commits), cmp.Compare(a.Label, b.Label))
		})
		return labels
	}
	for _, l := range sorted()[min(shownLabels, len(sums)):] {
		if !l.OtherLabels {
			delete(sums, labelName{label: l.Label})
			l.Label, l.OtherLabels = "", true
			sums.add(l)
		}
	}
	return sorted()
}
