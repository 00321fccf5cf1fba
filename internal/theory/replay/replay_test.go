package replay

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/theory/schedule"
)

func load(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile("../../../testdata/schedules/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func parse(t *testing.T, text string) schedule.Schedule {
	t.Helper()
	s, err := schedule.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func run(t *testing.T, store Store, s schedule.Schedule) Results {
	t.Helper()
	results, err := Run(t.Context(), store, s)
	if err != nil {
		t.Fatalf("%s: %v", s, err)
	}
	return results
}

// checkRecorded compares NAME.txt, run on stores from fresh, with NAME.outcomes,
// as far as lastLine.
func checkRecorded(t *testing.T, name string, lastLine int, fresh func() Store) {
	want := strings.Split(strings.TrimSpace(load(t, name+".outcomes")), "\n")
	for line, err := range schedule.Lines(strings.NewReader(load(t, name+".txt"))) {
		if err != nil || len(want) == 0 {
			t.Fatalf("with %d outcomes left: %v", len(want), err)
		}
		if line.Number > lastLine {
			return
		}
		if got := run(t, fresh(), line.Schedule).String(); got != want[0] {
			t.Fatalf("line %d: %s\ngot  %s\nwant %s", line.Number, line.Schedule, got, want[0])
		}
		want = want[1:]
	}
	if len(want) > 0 {
		t.Errorf("%d outcomes have no schedule", len(want))
	}
}

// checkCorners has the cases that the recorded schedules lack.
func checkCorners(t *testing.T, fresh func() Store) {
	for text, want := range map[string]string{
		"c1 r1(x) c1 a1 a2 w2(x) r3(x)":           "C - - - ok - 0",
		"r1(x) w2(x) w2(y) c2 s1(y,y) s1(z,a) c1": "0 ok ok C [] [] C",
		"s1(m,a) w2(x) c2 r1(x) w1(x) c1":         "[] ok C 2 ok C",
		"w1(é,1) w1(z,0) w1(Z,x) s1(A,ÿ)":         "ok ok ok [Z=x,z=0,é=1]",
	} {
		if got := run(t, fresh(), parse(t, text)).String(); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func checkCycle(t *testing.T, store Store) {
	results := run(t, store, parse(t, "r1(x) w3(x,1) c3 r2(x) r2(y) w1(y,2) c1 c2"))
	want := "T2 read y before T1 overwrote it; T1 read x before T3 overwrote it; T3 committed before T2 began"
	if last := results[len(results)-1]; last.Outcome != Aborted || last.Cycle.String() != want {
		t.Errorf("got %+v, want an abort with %+v", last, want)
	}
}

func TestKnownOutcomes(t *testing.T) {
	for store, fresh := range map[string]func() Store{"memory": Memory, "oracle": newOracle} {
		for _, name := range []string{"points", "ranges"} {
			t.Run(store+"/"+name, func(t *testing.T) { checkRecorded(t, name, math.MaxInt, fresh) })
		}
		t.Run(store+"/corners", func(t *testing.T) { checkCorners(t, fresh) })
	}
}

func TestAnAbortKeepsItsCycle(t *testing.T) { checkCycle(t, Memory()) }

// The engine's own tests compare verdicts, and this one values too.
func TestMemoryAgreesWithOracle(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for range 2000 {
		s := schedule.Random(rng)
		if got, want := run(t, Memory(), s), run(t, newOracle(), s); got.String() != want.String() {
			t.Fatalf("%s\ngot  %s\nwant %s", s, got, want)
		}
	}
}

func TestOutcomesStopsAtAMistake(t *testing.T) {
	var out strings.Builder
	err := Outcomes(t.Context(), &out, strings.NewReader("w1(x,5) c1\n\nr1(x)\nr1(x) q\nc1\n"), nil)
	if out.String() != "ok C\n0\n" || err == nil || !strings.HasPrefix(err.Error(), "line 4, column 7: ") {
		t.Errorf("got %q, %v", out.String(), err)
	}
}

func TestOutcomesAreBounded(t *testing.T) {
	var text strings.Builder
	for key := 'a'; key < 'z'; key++ {
		text.WriteString("w1(" + string(key) + "," + strings.Repeat("v", 1000) + ")")
	}
	text.WriteString(strings.Repeat("s1(a,z)", 3000))
	if _, err := Run(t.Context(), Memory(), parse(t, text.String())); err == nil || !strings.Contains(err.Error(), "64 MiB") {
		t.Errorf("got %v", err)
	}
}

// interrupting cancels a run when a certain transaction begins.
type interrupting struct {
	Store
	at     int
	cancel context.CancelFunc
}

func (s interrupting) Begin(n int) Txn {
	if n == s.at {
		s.cancel()
	}
	return s.Store.Begin(n)
}

func checkInterrupt(t *testing.T, store Store) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	results, err := Run(ctx, interrupting{store, 3, cancel}, parse(t, "w1(x) c1 r2(x) r3(x) c3"))
	if results != nil || !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, %v", results, err)
	}
}

func TestInterruptRollsBack(t *testing.T) {
	store := Memory()
	checkInterrupt(t, store)
	if live := store.(*memory).rule.(graphTesting).engine.Stats().Live; live != 0 {
		t.Errorf("%d transactions are still live", live)
	}
}
