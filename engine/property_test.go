package engine_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/theory/replay"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// compare runs count schedules in lockstep, and fails if they miss the cases
// that every property is about.
func compare(t *testing.T, seed uint64, count int, with twists, generate func(*rand.Rand) schedule.Schedule) tally {
	t.Parallel()
	rng := rand.New(rand.NewPCG(seed, 0))
	l := &lockstep{twists: with, t: t, rng: rng, engine: engine.New(rng.Uint64N(1 << 40))}
	for range count {
		if with.paced {
			l.engine.SetMany(1 + rng.IntN(2))
		}
		l.run(generate(rng))
	}
	t.Logf("%d schedules: %+v", count, l.tally)
	if l.staleCommits == 0 || l.longCycles == 0 || slices.Contains(l.edges[engine.RealTime:], 0) {
		t.Errorf("the schedules are too tame: %+v", l.tally)
	}
	return l.tally
}

// crowded schedules have many transactions at a time over enough keys for long
// cycles, and for searches that take several passes.
func crowded(rng *rand.Rand) schedule.Schedule {
	return schedule.Shape{
		Txns:   10 + rng.IntN(15),
		Live:   4 + rng.IntN(8),
		Keys:   6 + rng.IntN(18),
		MaxOps: 3 + rng.IntN(4),
		Scans:  0.3 * float64(rng.IntN(3)),
	}.Random(rng)
}

func mostlySmall(rng *rand.Rand) schedule.Schedule {
	if rng.IntN(10) == 0 {
		return crowded(rng)
	}
	return schedule.Random(rng)
}

func TestAgreesWithOracle(t *testing.T) {
	t.Parallel()
	const schedules, shares = 100_000, 4
	for seed := range uint64(shares) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			compare(t, seed, schedules/shares, twists{}, schedule.Random)
		})
	}
}

func TestCrowdedSchedules(t *testing.T) {
	compare(t, 10, 1000, twists{}, crowded)
}

func TestResumeChangesNoVerdict(t *testing.T) {
	if got := compare(t, 11, 3000, twists{resume: true, queries: true}, mostlySmall); got.resumes == 0 {
		t.Error("nothing was resumed")
	}
}

func TestScanAllowsTheLongestSafePart(t *testing.T) {
	scanning := func(rng *rand.Rand) schedule.Schedule {
		return schedule.Shape{Txns: 4 + rng.IntN(6), Live: 3 + rng.IntN(3), Keys: 4 + rng.IntN(12), MaxOps: 5, Scans: 0.7}.Random(rng)
	}
	if got := compare(t, 12, 3000, twists{partial: true, queries: true}, scanning); slices.Contains(got.cutScans[:], 0) {
		t.Error("no scan was cut short in one of the directions")
	}
}

func TestLongWindows(t *testing.T) {
	if got := compare(t, 13, 100, twists{padding: 400}, crowded); got.longestWindow < 3*engine.ChunkLen {
		t.Errorf("the longest window had only %d commits", got.longestWindow)
	}
}

func TestAllTwistsAtOnce(t *testing.T) {
	compare(t, 14, 1000, twists{resume: true, partial: true, padding: 40, queries: true}, mostlySmall)
}

func TestPiecesChangeNoVerdict(t *testing.T) {
	if got := compare(t, 16, 3000, twists{paced: true, resume: true, partial: true, padding: 4}, mostlySmall); got.pauses < 1000 {
		t.Errorf("only %d calls ran out of steps", got.pauses)
	}
}

func inMemory(t *testing.T, s schedule.Schedule) replay.Results {
	t.Helper()
	results, err := replay.Run(t.Context(), replay.Memory(), s)
	if err != nil {
		t.Fatalf("%s: %v", s, err)
	}
	return results
}

// Each schedule is run again without all of the transactions that did not
// commit, and without a random half of them.
func TestNonInterference(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(15, 0))
	removed := 0
	for range 3000 {
		s := mostlySmall(rng)
		results := inMemory(t, s)
		committed := map[int]bool{}
		for i, op := range s {
			committed[op.Txn] = results[i].Outcome == replay.Committed
		}
		for _, spared := range []uint64{0, rng.Uint64()} {
			var rest schedule.Schedule
			var want replay.Results
			for i, op := range s {
				if committed[op.Txn] || spared>>op.Txn&1 != 0 {
					rest, want = append(rest, op), append(want, results[i])
				}
			}
			if len(rest) == len(s) {
				continue
			}
			removed++
			if got := inMemory(t, rest); got.String() != want.String() {
				t.Fatalf("%s\ngives %s\nbut %s\ngives %s", s, results, rest, got)
			}
		}
	}
	if removed < 1000 {
		t.Errorf("only %d runs had something to remove", removed)
	}
}
