package dashboard

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
)

const maxEvents = 200

type eventKind string

const (
	election eventKind = "election"
	slotMove eventKind = "move"
	problem  eventKind = "problem"
	warning  eventKind = "warning"
	over     eventKind = "over" // a problem or a warning is
)

// event is a mark on the charts.
type event struct {
	moment
	Kind eventKind `json:"kind"`
	Text string    `json:"text"`
}

// events finds what has changed from one survey to the next.
type events struct {
	list []event

	term     uint64                // of the last leader
	findings map[string]string     // the problems and warnings, by their text without a leading count
	ready    map[string]wire.Slots // by node, when slots last stood still
	moving   bool
}

func (e *events) add(now time.Time, kind eventKind, text string) {
	e.list = append(e.list, event{momentOf(now), kind, text})
}

func (e *events) record(survey *admin.Survey, summary *admin.Summary, now time.Time) {
	e.noteFindings(summary, now)
	if survey.Leader != nil {
		if e.term != 0 && summary.Term != e.term {
			e.add(now, election, fmt.Sprintf("%s was elected leader, in term %d", summary.Leader, summary.Term))
		}
		e.term = summary.Term
		e.noteMoves(survey.Leader.Coordinator.Map, summary.MovingSlots, now)
	}
	e.list = since(e.list[max(len(e.list)-maxEvents, 0):], now.Add(-keptFor))
}

func (e *events) noteFindings(summary *admin.Summary, now time.Time) {
	findings := map[string]string{}
	for key, text := range e.findings {
		if cannotTell(summary, text) {
			findings[key] = text
		}
	}
	note := func(kind eventKind, texts []string) {
		for _, text := range texts {
			key := withoutCount(text) // or each slot that is copied would be news
			findings[key] = cmp.Or(e.findings[key], text)
			if e.findings[key] == "" {
				e.add(now, kind, text)
			}
		}
	}
	note(problem, summary.Problems)
	note(warning, summary.Warnings)
	for _, key := range slices.Sorted(maps.Keys(e.findings)) {
		if findings[key] == "" {
			e.add(now, over, e.findings[key])
		}
	}
	e.findings = findings
}

// cannotTell reports whether a finding may still hold although summary lacks it:
// the survey has failed, or the node that had told it is down.
func cannotTell(summary *admin.Summary, finding string) bool {
	toldByASilentNode := func(n admin.Row) bool { return !n.Up && strings.HasPrefix(finding, n.Name+": ") }
	return len(summary.Nodes) == 0 || slices.ContainsFunc(summary.Nodes, toldByASilentNode)
}

func withoutCount(finding string) string {
	first, rest, _ := strings.Cut(finding, " ")
	if strings.Trim(first, "0123456789") == "" {
		return rest
	}
	return finding
}

// noteMoves compares the maps, so it also sees a move that began and ended between two surveys.
func (e *events) noteMoves(shards *wire.ShardMap, moving int, now time.Time) {
	if moving > 0 && !e.moving {
		e.add(now, slotMove, fmt.Sprintf("%d slots began to move", moving))
	}
	e.moving = moving > 0
	first := e.ready == nil
	if e.moving && !first {
		for _, n := range shards.GetNodes() { // what a node has lost, it gains when it copies it again
			e.ready[n.Member.Name] = e.ready[n.Member.Name].And(wire.SlotsOf(n.Ready))
		}
		return
	}
	ready := map[string]wire.Slots{}
	var gains []string
	for _, n := range shards.GetNodes() {
		name := n.Member.Name
		ready[name] = wire.SlotsOf(n.Ready)
		if gained := ready[name].Without(e.ready[name]).Len(); gained > 0 {
			gains = append(gains, fmt.Sprintf("%d to %s", gained, name))
		}
	}
	e.ready = ready
	if len(gains) > 0 && !first {
		e.add(now, slotMove, "slots have moved: "+strings.Join(gains, ", "))
	}
}
