package dashboard

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
)

// surveyOf has a coordinator for each of counters, or one that is down for nil.
func surveyOf(leader int, counters ...*wire.Counters) *admin.Survey {
	s := new(admin.Survey)
	for i, c := range counters {
		n := admin.Node{Member: &wire.Member{Id: fmt.Sprint(i)}, Voter: true}
		if c != nil {
			n.Status = &wire.NodeStatus{Member: n.Member, Coordinator: &wire.CoordinatorStatus{Counters: c}}
		}
		if s.Nodes = append(s.Nodes, n); i == leader {
			s.Leader = n.Status
		}
	}
	return s
}

func serving(s *admin.Survey) *admin.Survey {
	s.Leader.Coordinator.Map = &wire.ShardMap{Nodes: []*wire.StorageNode{{Member: new(wire.Member), Ready: wire.AllSlots().Bytes()}}}
	return s
}

func TestAHistoryAdmitsWhatItHasMissed(t *testing.T) {
	var h history
	now, idle := time.Unix(1e9, 0), new(wire.Counters)
	whole := serving(surveyOf(0, idle, idle, idle))
	step := func(after time.Duration, s *admin.Survey, missed time.Duration) {
		t.Helper()
		now = now.Add(after)
		h.record(s, new(admin.Summary), now)
		if h.missed() != missed {
			t.Fatalf("it has missed %v, want %v", h.missed(), missed)
		}
	}
	step(0, whole, 0)
	step(surveyEvery, surveyOf(-1, idle, idle, nil), 0) // it has seen this outage
	step(surveyEvery, whole, 0)
	step(25*time.Second, whole, 25*time.Second) // it was paused
	if seen := h.last(time.Second); seen.Samples[0].Commits != nil || len(seen.Events) != 1 || !strings.Contains(seen.Events[0].Text, "stood still for 25s") {
		t.Errorf("the pause shows as %+v", seen)
	}
	step(surveyEvery, surveyOf(-1, idle, nil, nil), 30*time.Second) // it is cut off
	for range keptFor / surveyEvery {
		now = now.Add(surveyEvery)
		h.record(whole, new(admin.Summary), now)
	}
	step(surveyEvery, whole, 0)
}

func TestASurveyThatWasPausedIsTakenAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		paused := false
		d := New(func(context.Context) *admin.Survey {
			if paused {
				return &admin.Survey{Leader: serving(surveyOf(0, new(wire.Counters))).Leader}
			}
			paused = true
			time.Sleep(25 * time.Second)
			return new(admin.Survey) // all its calls have timed out
		}, nil, false)
		d.Close()
		if s := d.current(); slices.Contains(s.Problems, "there is no leader") {
			t.Error(s.Problems)
		}
	})
}

func TestRatesGoOnThroughLeaderChanges(t *testing.T) {
	n := func(updates uint64) *wire.Counters {
		return &wire.Counters{Updates: updates, CommitLatency: &wire.Histogram{Bounds: []float64{.002, .004}, Counts: []uint64{0, updates, 0}}}
	}
	var r rates
	var got []string
	for i, s := range []*admin.Survey{
		surveyOf(0, n(1000), n(0)),
		surveyOf(0, n(1050), n(0)),
		surveyOf(1, n(1075), n(75)), // a handover
		surveyOf(0, n(1100), nil),   // the leader has died with its counts
		surveyOf(0, n(1105), n(0)),
		surveyOf(0, n(5), n(0)), // it has restarted, and won again
		surveyOf(-1, n(5), n(0)),
		surveyOf(1, n(5), n(10)),
	} {
		r.record(s, time.Unix(int64(1e9+5*i), 0))
	}
	for _, s := range r.samples {
		if s.Commits == nil {
			got = append(got, "gap")
		} else {
			got = append(got, fmt.Sprint(*s.Commits, "/s in ", *s.P50))
		}
	}
	if want := []string{"10/s in 3", "20/s in 3", "gap", "1/s in 3", "gap", "gap", "2/s in 3"}; !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestEventsAreChanges(t *testing.T) {
	var e events
	step := func(s admin.Summary, s2 wire.Slots, want ...string) {
		t.Helper()
		survey, before := surveyOf(0, new(wire.Counters)), len(e.list)
		survey.Leader.Coordinator.Map = &wire.ShardMap{Nodes: []*wire.StorageNode{{Member: &wire.Member{Name: "s2"}, Ready: s2.Bytes()}}}
		s.Leader, s.Nodes = "c1", append(s.Nodes, admin.Row{})
		e.record(survey, &s, time.Unix(1e9, 0))
		var got []string
		for _, event := range e.list[before:] {
			got = append(got, string(event.Kind)+": "+event.Text)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	step(admin.Summary{Term: 2}, wire.Slots{1})
	step(admin.Summary{Term: 3, Warnings: []string{"s1: full"}}, wire.Slots{1}, "warning: s1: full", "election: c1 was elected leader, in term 3")
	step(admin.Summary{Term: 3, Nodes: []admin.Row{{Name: "s1"}}}, wire.Slots{1}) // it is down, and no less full
	step(admin.Summary{Term: 3}, wire.Slots{7}, "over: s1: full", "move: slots have moved: 2 to s2")
	step(admin.Summary{Term: 3, MovingSlots: 3, Problems: []string{"3 slots are short"}}, wire.Slots{}, "problem: 3 slots are short", "move: 3 slots began to move")
	step(admin.Summary{Term: 3, MovingSlots: 2, Problems: []string{"2 slots are short"}}, wire.Slots{1})
	step(admin.Summary{Term: 3}, wire.Slots{7}, "over: 3 slots are short", "move: slots have moved: 3 to s2")
}

func TestConflictsOutlastTheirLeaderAndCountOnce(t *testing.T) {
	reported := func(aborts uint64) *wire.Counters {
		return &wire.Counters{Periods: []*wire.Period{{
			StartMs: 1,
			Groups:  []*wire.ConflictGroup{{Loser: "a", Winner: "b", Key: []byte("k\xff"), Aborts: aborts, WorstAttempt: uint32(aborts)}},
			Labels:  []*wire.LabelCount{{Label: "a", Aborts: aborts}},
		}}}
	}
	var c conflicts
	now := time.Unix(1e9, 0)
	c.record(surveyOf(0, reported(2), nil), now)
	c.record(surveyOf(0, reported(5), nil), now)
	c.record(surveyOf(1, nil, reported(1)), now.Add(time.Minute))
	for from, aborts := range map[time.Duration]uint64{-time.Second: 6, time.Second: 1} {
		labels, groups := c.since(now.Add(from))
		want := group{Loser: "a", Winner: "b", Key: `"k\xff"`, Aborts: aborts, WorstAttempt: uint32(max(aborts-1, 1))}
		if len(groups) != 1 || groups[0] != want || len(labels) != 1 || labels[0].Aborts != aborts {
			t.Errorf("from %v: got %+v and %+v", from, groups, labels)
		}
	}
}

func TestShownConflictsAreFewAndAddUp(t *testing.T) {
	const many = 500
	p := new(wire.Period)
	for i := range many {
		p.Groups = append(p.Groups, &wire.ConflictGroup{Loser: fmt.Sprint(i % 50), Key: fmt.Append(nil, i), Aborts: 1})
		p.Labels = append(p.Labels, &wire.LabelCount{Label: fmt.Sprint(i), Aborts: 1})
	}
	var c conflicts
	c.record(surveyOf(0, &wire.Counters{Periods: []*wire.Period{p}}), time.Unix(1e9, 0))
	labels, groups := c.since(time.Time{})
	var byLabel, byGroup uint64
	for _, l := range labels {
		byLabel += l.Aborts
	}
	for _, g := range groups {
		byGroup += g.Aborts
	}
	if len(labels) != shownLabels+1 || len(groups) != shownGroups+shownPairs+1 || byLabel != many || byGroup != many {
		t.Fatalf("%d labels have %d aborts, and %d groups %d", len(labels), byLabel, len(groups), byGroup)
	}
}

func TestHistoryIsKeptUnseenAndIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var surveys int64
		d := New(func(context.Context) *admin.Survey {
			surveys++
			s := serving(surveyOf(0, new(wire.Counters)))
			s.Nodes = nil // which Summary could not judge
			return s
		}, nil, false)
		defer d.Close()
		get := func(query string) (s state, status int) {
			w := httptest.NewRecorder()
			d.Pages()["/dashboard/state"].ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/dashboard/state"+query, nil))
			if err := json.Unmarshal(w.Body.Bytes(), &s); err != nil && w.Code == http.StatusOK {
				t.Fatal(err)
			}
			return s, w.Code
		}
		time.Sleep(time.Hour)
		if s, _ := get("?minutes=15"); len(s.History.Samples) < 180 || len(d.history.rates.samples) > 181 || surveys > 722 || s.RecordedMs != keptFor.Milliseconds() {
			t.Errorf("%d surveys left %d samples, of %d ms", surveys, len(s.History.Samples), s.RecordedMs)
		}
		if s, _ := get("?minutes=1"); len(s.History.Samples) != 13 {
			t.Errorf("a minute has %d samples", len(s.History.Samples))
		}
		if s, _ := get(""); s.History != nil {
			t.Error("a history came unasked")
		}
		for _, minutes := range []string{"0", "16", "-1", "1.5", "x"} {
			if _, status := get("?minutes=" + minutes); status != http.StatusBadRequest {
				t.Errorf("%s minutes: status %d", minutes, status)
			}
		}
	})
}
