package criteria

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/sgtdb/sgt/internal/theory/replay"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

var scale = flag.Int("scale", 1, "try this many times more random histories")

// randomHistory is well-formed. Some of its reads are stale or dirty, and it
// refuses operations both at random and where co-opacity needs it.
func randomHistory(rng *rand.Rand, uniqueValues bool) schedule.History {
	s := schedule.Shape{Txns: 3 + rng.IntN(3), Live: 2 + rng.IntN(3), Keys: 2 + rng.IntN(2), MaxOps: 3}.Random(rng)
	stale, careful := rng.Float64()*float64(rng.IntN(2)), rng.IntN(3) == 0
	var h schedule.History
	state, ended, writing := schedule.NewState(), map[int]bool{}, map[int]bool{}
	for at, op := range s {
		if ended[op.Txn] || op.Kind == schedule.Read && writing[op.Txn] {
			continue
		}
		if op.Kind == schedule.Write || op.Kind == schedule.Delete {
			op.Kind, op.Value, writing[op.Txn] = schedule.Write, strconv.Itoa(at+1), true
			if !uniqueValues {
				op.Value = strconv.Itoa(rng.IntN(3))
			}
		}
		e := state.Answer(op)
		if op.Kind == schedule.Read && rng.Float64() < stale {
			values, _ := naive(append(h, e)).committedValues(len(h))
			e.Value = values[rng.IntN(len(values))]
			if rng.IntN(10) == 0 {
				e.Value = cmp.Or(naive(h).wrote(1, op.Key), e.Value)
			}
		}
		_, cycle := ConflictGraph(append(h, e)).Sort()
		if op.Kind != schedule.Rollback && (careful && cycle != nil || !careful && rng.IntN(25) == 0) {
			e = schedule.Event{Op: op, Refused: true}
		}
		h, ended[op.Txn] = append(h, e), e.Ends()
		state.Apply(e)
	}
	return h
}

func TestAgainstTheDefinitions(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for i := range 700 * *scale {
		h := randomHistory(rng, i%3 > 0)
		checkAgainstNaive(t, h, classify(t, h))
	}
}

func checkAgainstNaive(t *testing.T, history schedule.History, report Report) {
	t.Helper()
	h := naive(history)
	if got := report.Legal.Answer; (got == Yes) != h.legal() {
		t.Fatalf("%s: legal: got %s", history, got)
	}
	for c := range count {
		f := report.Findings[c]
		holds, permissive, nonInterfering := h.classify(c)
		if (f.Answer == Yes) != holds || (f.Permissive == Yes) != permissive || (f.NonInterfering == Yes) != nonInterfering {
			t.Fatalf("%s: %s: got %+v, want %t %t %t", history, c, f, holds, permissive, nonInterfering)
		}
		if holds && !witnessed(h, c, f.Verdict) || !holds && f.Reason == "" {
			t.Fatalf("%s: %s: bad grounds: %+v", history, c, f.Verdict)
		}
		for _, a := range f.Aborts {
			at := slices.IndexFunc(h, func(e schedule.Event) bool { return e.Refused && e.Txn == a.Event.Txn })
			if (a.Needless == No && a.NeedlessAlone == Yes) != (a.ForcedBy != nil) || a.ForcedBy != nil && !h.couldSucceed(c, at, a.ForcedBy) {
				t.Fatalf("%s: %s: wrong blame: %+v", history, c, a)
			}
			for i := range a.ForcedBy {
				if h.couldSucceed(c, at, slices.Delete(slices.Clone(a.ForcedBy), i, i+1)) {
					t.Fatalf("%s: %s: too much blame: %+v", history, c, a)
				}
			}
		}
	}
}

func witnessed(h naive, c Criterion, v Verdict) bool {
	check := func(sub naive, order []int) bool { return sub.witnessedBy(order, sub.orders(c.keepsConflictOrder())) }
	if c == Opaque || c == CoOpaque {
		return check(h, v.Order)
	}
	ok := c == LO || c == CLO || check(h.of(h.committed()...), v.Order)
	for _, local := range v.Views {
		sub := h.local(local.Txn)
		if c == VWC {
			sub = h.causalPast(local.Txn)
		}
		ok = ok && check(sub, local.Order)
	}
	return ok && (c == StrictlySerializable || len(v.Views) == len(h.txns()))
}

func TestThePapersResults(t *testing.T) {
	implications := [][2]Criterion{{CoOpaque, Opaque}, {Opaque, LO}, {LO, StrictlySerializable}, {CLO, LO}, {CoOpaque, CLO}, {LO, VWC}, {VWC, StrictlySerializable}}
	strict, interference := map[[2]Criterion]int{}, 0
	rng := rand.New(rand.NewPCG(2, 0))
	for range 2500 * *scale {
		h := randomHistory(rng, true)
		report := classify(t, h)
		f := report.Findings
		for _, pair := range implications {
			if f[pair[0]].Answer > f[pair[1]].Answer {
				t.Fatalf("%s is %s but not %s", h, pair[0], pair[1])
			}
			strict[pair] += int(f[pair[1]].Answer - f[pair[0]].Answer)
		}
		for _, c := range []Criterion{VWC, LO, CLO} {
			if f[c].Permissive != f[c].NonInterfering {
				t.Fatalf("%s: for %s, permissive is not non-interfering", h, c)
			}
		}
		if f[Opaque].Permissive != f[Opaque].NonInterfering {
			interference++
			checkAgainstNaive(t, h, report) // too rare to leave to chance there
		}
	}
	for _, pair := range implications {
		if strict[pair] == 0 {
			t.Errorf("no history was %s but not %s", pair[1], pair[0])
		}
	}
	if interference == 0 {
		t.Error("no history showed interference under opacity")
	}
}

// Classify relies on this theorem, so here co-opacity is from its definition.
func TestCoOpaqueIsLegalAndAcyclic(t *testing.T) {
	rng, cyclic := rand.New(rand.NewPCG(3, 0)), 0
	for i := range 1500 * *scale {
		h := randomHistory(rng, i%2 == 0)
		_, cycle := ConflictGraph(h).Sort()
		if naive(h).opaque(true) != (naive(h).legal() && cycle == nil) {
			t.Fatalf("%s: the cycle is %q", h, cycle)
		}
		for j, e := range cycle {
			if cyclic++; !naive(h).orders(true)[[2]int{e.From, e.To}] || e.To != cycle[(j+1)%len(cycle)].From {
				t.Fatalf("%s: %q is not a cycle of it", h, cycle)
			}
		}
	}
	if cyclic == 0 {
		t.Error("no history had a cycle")
	}
}

func TestTheEngineIsPermissiveForCLO(t *testing.T) {
	rng, aborts := rand.New(rand.NewPCG(4, 0)), 0
	for range 1000 * *scale {
		s := schedule.Random(rng)
		results, err := replay.Run(t.Context(), replay.Memory(), s)
		if err != nil {
			t.Fatal(err)
		}
		h := parse(t, replay.History(s, results).String())
		f := classify(t, h).Findings[CLO]
		if f.Answer != Yes || f.Permissive != Yes || f.NonInterfering != Yes {
			t.Fatalf("%s gave %s: %+v", s, h, f)
		}
		aborts += len(f.Aborts)
	}
	if aborts < 100 {
		t.Errorf("only %d aborts", aborts)
	}
}

// A scan of one key must be judged like a read of it, though by other code.
func TestAScanIsARead(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 0))
	for range 500 * *scale {
		h := randomHistory(rng, true)
		scans := slices.Clone(h)
		for i, e := range h {
			if e.Kind == schedule.Read {
				scans[i].Kind, scans[i].End, scans[i].Items = schedule.Scan, e.Key+"!", map[string]string{e.Key: e.Value}
			}
		}
		if got, want := summary(classify(t, scans)), summary(classify(t, h)); got != want {
			t.Fatalf("%s: got %s, want %s", scans, got, want)
		}
	}
}
