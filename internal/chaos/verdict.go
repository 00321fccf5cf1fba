package chaos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/crash"
	"github.com/sgtdb/sgt/internal/chaos/listappend"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/chaos/trace"
)

const (
	maxExamples = 5
	// A run with fewer commits than this has shown too little to pass.
	minCommits, minCommitsPerSecond = 50, 10
)

// Summary is the verdict on a run. Its JSON is summary.json.
type Summary struct {
	Seed        uint64  `json:"seed"`
	Passed      bool    `json:"passed"`
	Seconds     float64 `json:"duration_s"`
	TightLimits bool    `json:"tight_limits"`
	TLS         bool    `json:"tls"`
	Skipped     string  `json:"skipped,omitempty"` // faults, and why
	Committed   int     `json:"committed"`
	Aborted     int     `json:"aborted"`
	Failed      int     `json:"failed"`
	Unknown     int     `json:"unknown"`
	Checks      []Check `json:"checks"`
	Events      []Event `json:"faults"`

	Simulated bool `json:"simulated,omitempty"`

	anomalies []listappend.Anomaly
}

// Findings is all that a run has seen, on real processes or simulated ones.
type Findings struct {
	load.Record
	Seed                  uint64
	Simulated, Tight, TLS bool
	WatchHistory          int    // the bytes of commits that the coordinators keep for watches
	Skipped               string // the faults that could not be played, and why

	Events      []Event
	Stalls      Stalls
	LoadTime    time.Duration
	LateCommits int     // after the last fault
	Stopped     []error // nodes that crashed, and why the run could not go on
	Unmended    error   // why not all could be read at the end, or the cluster was not whole
	Copies      int     // of keys, that were compared
	Diverged    error
}

// Check is the verdict on one promise.
type Check struct {
	Name       string   `json:"name"`
	Examined   int      `json:"examined"`
	Unit       string   `json:"unit"`
	Violations int      `json:"violations"`
	Examples   []string `json:"examples,omitempty"`
}

func (s *Summary) add(name string, examined int, unit string, errs ...error) {
	c := Check{Name: name, Examined: examined, Unit: unit}
	for _, err := range errs {
		if err == nil {
			continue
		}
		c.Violations++
		if len(c.Examples) < maxExamples {
			c.Examples = append(c.Examples, err.Error())
		}
	}
	s.Checks, s.Passed = append(s.Checks, c), s.Passed && c.Violations == 0
}

func (r *run) judge(record load.Record) *Summary {
	f := r.found
	f.Record, f.Seed, f.Tight, f.TLS, f.WatchHistory = record, r.Seed, r.tight(), r.secure(), r.watchHistory()
	f.Stopped = append(crashes(r.logs), f.Stopped...)
	return f.Judge()
}

// Judge runs all checks.
func (f *Findings) Judge() *Summary {
	record := f.Record
	s := &Summary{
		Seed: f.Seed, Passed: true, Seconds: f.LoadTime.Seconds(), Simulated: f.Simulated, TightLimits: f.Tight, TLS: f.TLS, Skipped: f.Skipped, Events: []Event{},
	}
	outcomes := map[trace.Outcome]int{}
	for _, t := range record.Txns {
		outcomes[t.Outcome]++
	}
	s.Committed, s.Aborted, s.Failed, s.Unknown = outcomes[trace.Committed], outcomes[trace.Aborted], outcomes[trace.Failed], outcomes[trace.Unknown]
	for _, e := range f.Events {
		s.Events = append(s.Events, e.measured(record.Txns))
	}

	s.checkHistory(record.History)
	reads, errs := trace.CheckVersions(record.Txns)
	s.add("no commit is lost or made up", reads, "reads", errs...)
	versions, errs := trace.CheckModified(record.Txns)
	s.add("each key's Modified is the position of its writer", versions, "reads", errs...)
	aborted, errs := trace.CheckAborted(record.Txns)
	s.add("aborted transactions read possible states", aborted, "transactions", errs...)
	cycles, errs := trace.CheckCycles(record.Txns)
	s.add("each reported cycle is real", cycles, "cycles", errs...)
	counts, errs := trace.CheckAdds(record.Txns)
	s.add("each add is applied once, and adds alone never conflict", counts, "counts", errs...)
	changes, errs := trace.CheckStreams(record.Txns, record.Streams, f.WatchHistory-4*record.AsideBytes)
	s.add("watchers get every commit once, whole and in order", changes, "changes", append(errs, record.Broken[load.Watches]...)...)
	expired, errs := trace.CheckExpiry(record.Txns, record.Streams, record.Left)
	s.add("keys expire when due, and never early", expired, "expiries and keys", errs...)
	for _, p := range []struct {
		load.Promise
		name, unit string
	}{
		{load.Once, "each transfer is applied once", "counts"},
		{load.Total, "the bank's total holds", "audits"},
		{load.Capacity, "no room is overbooked", "scans"},
		{load.Errors, "errors are as documented", "outcomes"},
		{load.Progress, "long transactions finish, and turns end", "calls"},
	} {
		s.add(p.name, record.Checked[p.Promise], p.unit, record.Broken[p.Promise]...)
	}
	if f.Simulated {
		s.add("a lock has one holder, whose token rises and whose writes are fenced", record.Checked[load.Locks], "comparisons", record.Broken[load.Locks]...)
	}
	s.add("the status tells of every long stall", f.Stalls.long, "stalls", f.Stalls.silent...)
	s.add("the replicas agree", f.Copies, "copies of keys", f.Diverged)
	s.add("every key is readable, and the cluster ends whole", record.Checked[load.Intact], "scans", append(record.Broken[load.Intact], f.Unmended)...)
	s.add("the cluster recovers, and no node crashes", len(f.Events), "faults", f.Stopped...)
	s.add("enough commits to judge by", s.Committed-f.LateCommits, "commits", s.checkEnough(record, s.Committed-f.LateCommits))
	return s
}

func (s *Summary) checkHistory(history []listappend.Op) {
	result, err := listappend.Check(history)
	errs := []error{err}
	for _, a := range result.Anomalies {
		errs = append(errs, fmt.Errorf("%s: %s", a.Kind, a.Text))
	}
	s.anomalies = result.Anomalies
	s.add("the history is strictly serializable", len(history)/2, "list-append transactions", errs...)
}

func (s *Summary) checkEnough(record load.Record, commits int) error {
	seconds := s.Seconds
	for _, e := range s.Events {
		if e.Outage {
			seconds -= milliseconds(e.RepairedMs - e.StruckMs).Seconds()
		}
	}
	if least := max(minCommits, int(minCommitsPerSecond*seconds)); commits < least {
		return fmt.Errorf("only %d transactions committed, and a verdict takes %d", commits, least)
	}
	for _, p := range []load.Promise{load.Once, load.Total, load.Capacity} {
		if record.Checked[p] < 2 { // one is from reading back
			return fmt.Errorf("the check %q never ran under load", p)
		}
	}
	return nil
}

// crashes finds those too that a fault has covered up.
func crashes(logs string) (errs []error) {
	entries, err := os.ReadDir(logs)
	for _, entry := range entries {
		log, readErr := os.ReadFile(filepath.Join(logs, entry.Name()))
		err = errors.Join(err, readErr)
		if cause := crash.Cause(string(log)); cause != "" {
			errs = append(errs, fmt.Errorf("%s: %s", entry.Name(), cause))
		}
	}
	return append(errs, err)
}

// measured fills in how the clients fared.
func (e Event) measured(txns []*trace.Txn) Event {
	struck, whole := milliseconds(e.StruckMs), milliseconds(e.WholeMs)
	resumed, slowest := whole, time.Duration(0)
	for _, t := range txns {
		if t.Ended < struck || t.Ended > whole {
			continue
		}
		slowest = max(slowest, t.Ended-t.Began)
		if t.Outcome == trace.Committed && len(t.Writes) > 0 && t.Committing > cmp.Or(e.effect, struck) {
			resumed = min(resumed, t.Ended)
		}
		if t.Error != "" && !strings.Contains(t.Error, context.DeadlineExceeded.Error()) {
			e.Failures, e.FirstFailure = e.Failures+1, cmp.Or(e.FirstFailure, t.Error)
		}
	}
	e.RecoveryMs, e.SlowestMs = int((resumed - max(struck, e.lastBlow)).Milliseconds()), int(slowest.Milliseconds())
	return e
}
