package sequencer

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

func named(label string, retries uint32, r *wire.Request) *wire.Request {
	r.Label, r.Retries = label, retries
	return r
}

func (r *rig) wantLosses(want ...string) {
	r.Helper()
	var got []string
	for _, p := range r.stats.Periods(r.clock) {
		for _, g := range p.Groups {
			got = append(got, fmt.Sprintf("%s to %s on %s: %d aborts, attempt %d, %d waits, %d ms", g.Loser, g.Winner, g.Key, g.Aborts, g.WorstAttempt, g.Waits, g.WaitedUs/1000))
		}
		for _, l := range p.Labels {
			got = append(got, fmt.Sprintf("%s: %d commits, %d attempts, %d aborts, %d ms", l.Label, l.Commits, l.Attempts, l.Aborts, l.WaitedUs/1000))
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		r.Fatalf("got %q, want %q", got, want)
	}
}

func TestAnAbortCountsForItsLoserWinnerAndKey(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	for retries := range uint32(2) {
		r.do(c, named("checkout", retries, firstRead(1, "x")), ok)
		r.do(c, named("restock", retries, blind(2+uint64(retries), "x", "y")), ok)
		r.do(c, named("checkout", retries, commit(1, "y")), wire.Code_CODE_CONFLICT)
	}
	r.wantLosses(
		"checkout to restock on x: 2 aborts, attempt 2, 0 waits, 0 ms",
		"checkout: 0 commits, 0 attempts, 2 aborts, 0 ms",
		"restock: 2 commits, 3 attempts, 0 aborts, 0 ms")
}

func TestAWaitCountsAgainstWhatIsInItsWay(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	scanning := named("holder", 1, withTurn(firstRead(1, "x"), "x"))
	scanning.Turn.Reads = [][]byte{[]byte("w"), []byte("x")}
	scanning.Turn.Spans = []*wire.Span{{Start: []byte("s/"), End: []byte("s0")}}
	r.do(c, scanning, ok)
	r.ask(c, named("retry", 1, withTurn(firstRead(2, "x"), "x")))
	r.ask(c, named("writer", 0, blind(3, "a", "s/1", "z")))
	r.ask(c, named("behind", 1, withTurn(firstRead(4, "z"), "z"))) // the held commit
	r.settle()
	r.pass(300 * time.Millisecond)
	r.do(c, named("holder", 1, commit(1, "x")), ok)
	r.wantLosses(
		"behind to writer on z: 0 aborts, attempt 0, 1 waits, 300 ms",
		"behind: 0 commits, 0 attempts, 0 aborts, 300 ms",
		"holder: 1 commits, 2 attempts, 0 aborts, 0 ms",
		"retry to holder on x: 0 aborts, attempt 0, 1 waits, 300 ms",
		"retry: 0 commits, 0 attempts, 0 aborts, 300 ms",
		"writer to holder on s/1: 0 aborts, attempt 0, 1 waits, 300 ms",
		"writer: 1 commits, 1 attempts, 0 aborts, 300 ms")
}

func TestAWaitForStorageIsNoLoss(t *testing.T) {
	r := newRig(t)
	r.Slow(0, true)
	r.ask(r.client(1), named("writer", 0, blind(1, "x")))
	r.pass(time.Second)
	r.Slow(math.Inf(1), false)
	r.wantLosses("writer: 1 commits, 1 attempts, 0 aborts, 0 ms")
}

func TestALongCycleIsKeptWhole(t *testing.T) {
	const length = 40
	r := newRig(t)
	c := r.client(1)
	key := func(i uint64) string { return fmt.Sprint("k", i%length) }
	for i := range uint64(length) {
		r.do(c, firstRead(i+1, key(i)), ok)
	}
	for i := range uint64(length - 1) {
		r.do(c, commit(i+1, key(i+1)), ok)
	}
	r.do(c, commit(length, key(length)), wire.Code_CODE_CONFLICT)
	latest, _ := r.stats.Conflicts()
	if example := r.stats.Periods(r.clock)[0].Groups[0].Example; len(example.Cycle) != length || len(latest[0].Cycle) != length {
		t.Fatalf("the example has %d edges, and the latest abort %d", len(example.Cycle), len(latest[0].Cycle))
	}
}
