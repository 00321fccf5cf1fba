package chaos

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/listappend"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/chaos/trace"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

// expectVerdict wants the checks that have these words in their names to have
// failed; without any, it wants all to have held.
func expectVerdict(t *testing.T, s *Summary, failed ...string) {
	t.Helper()
	if s.Passed != (len(failed) == 0) {
		t.Errorf("passed is %v: %+v", s.Passed, s.Checks)
	}
	for _, words := range failed {
		if !slices.ContainsFunc(s.Checks, func(c Check) bool { return c.Violations > 0 && strings.Contains(c.Name, words) }) {
			t.Errorf("the check %q did not fail: %+v", words, s.Checks)
		}
	}
}

func shortRun(t *testing.T, d time.Duration, faults ...string) Config {
	return Config{Seed: 1, Duration: d, Faults: faults, Out: t.TempDir(), Binary: binary(t), Say: t.Logf}
}

// A real run may have no cycle to draw: a lost update hides the order of its key.
func TestReportDrawsACycle(t *testing.T) {
	skew := func(process int, read, written string) listappend.Op {
		return listappend.Op{Index: process, Process: process, Type: listappend.OK, Value: []listappend.Mop{{Key: read}, {Key: written, Append: true, Element: 1}}}
	}
	record := load.Record{History: []listappend.Op{skew(0, "x", "y"), skew(1, "y", "x")}}
	var page strings.Builder
	must(t, writeReport(&page, (&run{logs: t.TempDir()}).judge(record), record))
	if !regexp.MustCompile(`(?s)Anomaly: G2</h2>\n[^\n]*<svg.*append 1 to y.*</svg>.*<pre>`).MatchString(page.String()) {
		t.Errorf("the report draws no cycle:\n%s", &page)
	}
}

func TestRunFailsIfANodeStopsUnplanned(t *testing.T) {
	cfg := shortRun(t, time.Second)
	cluster, err := localcluster.At(filepath.Join(cfg.Out, clusterFolder))
	must(t, err)
	kill := sync.OnceFunc(func() {
		_, err := cluster.Kill(t.Context(), "s2")
		must(t, err)
	})
	cfg.Say = func(string, ...any) { kill() }
	s, err := Run(t.Context(), cfg)
	must(t, err)
	expectVerdict(t, s, "no node crashes")
	for _, name := range []string{ReportFile, historyFile, traceFile, watchFile, "logs/c1.log", "cluster/s1/data.db"} {
		if info, err := os.Stat(filepath.Join(cfg.Out, name)); err != nil || info.Size() == 0 {
			t.Errorf("%s is missing or empty: %v", name, err)
		}
	}
}

func TestAPanicInALogOrAnIdleRunFails(t *testing.T) {
	r := &run{logs: t.TempDir()}
	must(t, os.WriteFile(filepath.Join(r.logs, "c1.log"), []byte("listening\npanic: <b>oops</b>\nlistening\n"), 0o600))
	s := r.judge(load.Record{})
	expectVerdict(t, s, "no node crashes", "enough commits")

	var page strings.Builder
	must(t, writeReport(&page, s, load.Record{}))
	if !strings.Contains(page.String(), "panic: &lt;b&gt;oops") || strings.Contains(page.String(), "NaN") {
		t.Errorf("the report is wrong:\n%s", &page)
	}
}

func TestReplicasDiffer(t *testing.T) {
	n, all := &wire.StorageNode{Member: &wire.Member{Name: "s1"}, Ready: wire.AllSlots().Bytes()}, contents{"a": 1, "b": 2}
	must(t, all.differs(all, n))
	for _, held := range []contents{{"a": 1}, {"a": 1, "b": 3}, {"a": 1, "b": 2, "c": 3}} {
		if held.differs(all, n) == nil {
			t.Errorf("%v passes for %v", held, all)
		}
	}
}

func TestRecoveryIgnoresCommitsThatWereUnderWay(t *testing.T) {
	update := func(sentMs, endedMs int) *trace.Txn {
		sent := milliseconds(sentMs)
		return &trace.Txn{Outcome: trace.Committed, Writes: map[string]trace.Version{"k": {}}, Began: sent, Committing: sent, Ended: milliseconds(endedMs)}
	}
	e := Event{StruckMs: 1000, WholeMs: 5000, effect: milliseconds(1010)}
	e = e.measured([]*trace.Txn{update(990, 1020), update(1005, 1030), update(1100, 2500), update(2400, 2450)})
	if e.RecoveryMs != 1450 || e.SlowestMs != 1400 {
		t.Errorf("got %+v", e)
	}
}

func TestPlanFollowsItsSeedAndHasEachFaultInARound(t *testing.T) {
	names, err := ParseFaults("all")
	must(t, err)
	round := func(seed uint64) (steps []Step) {
		for step := range (Config{Seed: seed, Faults: names}).plan() {
			if steps = append(steps, step); len(steps) == len(Faults) {
				break
			}
		}
		return steps
	}
	if !slices.Equal(round(1), round(1)) || slices.Equal(round(1), round(2)) {
		t.Error("the plan does not follow the seed")
	}
	for _, f := range Faults {
		if !slices.ContainsFunc(round(1), func(s Step) bool { return s.Fault == f.Name }) {
			t.Errorf("%s is missing", f.Name)
		}
	}
}

func TestConsecutiveSeedsShareOutTheFaultsEvenly(t *testing.T) {
	const count, first = 5, 1234
	names, err := ParseFaults("all")
	must(t, err)
	times := map[string]int{}
	for seed := range uint64(100) {
		steps := slices.Collect(Config{Seed: first + seed, Count: count, Faults: names}.plan())
		if len(steps) != count {
			t.Fatalf("the plan has %d steps", len(steps))
		}
		for _, step := range steps {
			times[step.Fault]++
		}
	}
	for _, name := range names {
		if mean := 100 * count / len(names); times[name] < mean-1 || times[name] > mean+2 { // the first and last rounds are partial
			t.Errorf("%s comes %d times, and the mean is %d", name, times[name], mean)
		}
	}
}

func TestALongStallMustShowInTheStatus(t *testing.T) {
	// One letter a second: the status was healthy, or showed a problem, or an update committed.
	for seconds, want := range map[string][2]int{
		"hhhhh.hhhhh": {0, 0}, "hhpppppppph": {1, 0}, "hhhhhhhh": {1, 1}, "phhhhhh": {1, 1}, "pppppp.hhhhhh": {2, 1},
	} {
		var s Stalls
		var began time.Duration
		for i, letter := range seconds {
			if now := time.Duration(i+1) * longStall / 5; letter == '.' {
				began = now
			} else {
				s.note(began, now, letter == 'h')
			}
		}
		if got := [2]int{s.long, len(s.silent)}; got != want {
			t.Errorf("%s has %v long and silent stalls, want %v", seconds, got, want)
		}
	}
}

func TestLossOfPowerIsSkippedAloudWithoutDisks(t *testing.T) {
	t.Setenv("PATH", "") // then not even root has mkfs.ext4
	r := &run{Config: Config{Faults: []string{"delay", "power-all"}, Out: t.TempDir(), Say: t.Logf}, logs: t.TempDir()}
	must(t, r.setUpDisks())
	var page strings.Builder
	must(t, writeReport(&page, r.judge(load.Record{}), load.Record{}))
	if !strings.Contains(page.String(), "Skipped power-all: ") {
		t.Errorf("the report does not say so:\n%s", &page)
	}
	if r.Faults = r.Faults[1:]; r.setUpDisks() == nil {
		t.Error("a run with nothing else to play went ahead")
	}
}

func FuzzBitsFlipWithinTheFile(f *testing.F) {
	f.Add([]byte("sgt journal\n\x01filler/123"), uint8(1))
	f.Fuzz(func(t *testing.T, page []byte, pick uint8) {
		file := bytes.Repeat(append(page, make([]byte, 4096-len(page)%4096)...), 2)
		for _, at := range append(inLastFrame(file, int(pick)), inFiller(file, int(pick))...) {
			if at < 0 || at >= len(file) {
				t.Errorf("byte %d of %d", at, len(file))
			}
		}
	})
}

func TestParseFaults(t *testing.T) {
	for list, want := range map[string]string{
		"none": "", " Delay, PAUSE,delay\r\n": "pause-leader pause-node pause-holder delay", "partition-one": "partition-one-way",
		"": "error", "kil": "error", "none,delay": "error",
	} {
		names, err := ParseFaults(list)
		if err != nil {
			names = []string{"error"}
		}
		if got := strings.Join(names, " "); got != want {
			t.Errorf("%q gives %q, want %q", list, got, want)
		}
	}
}

func FuzzParseFaults(f *testing.F) {
	f.Add("kill, Delay")
	f.Fuzz(func(t *testing.T, list string) {
		if names, _ := ParseFaults(list); len(names) > 0 {
			if again, err := ParseFaults(strings.Join(names, ",")); err != nil || !slices.Equal(again, names) {
				t.Errorf("%v gives %v, %v", names, again, err)
			}
		}
	})
}

func TestAnOrdinaryNodeRefusesFaults(t *testing.T) {
	c := inprocess.Start(t, 1, 1, func(cfg *node.Config) { cfg.AllowFaults = false })
	err := c.Endpoint.SetFaults(t.Context(), c.Peers[0], &wire.Faults{FullDisk: true})
	if err == nil || !strings.Contains(err.Error(), "--allow-faults") || c.Leader().Faults != nil {
		t.Errorf("got %v, and the faults %v", err, c.Leader().Faults)
	}
}
