package replay

import (
	"slices"
	"strings"
	"testing"
)

// interleavings returns every merge of the lists of steps.
func interleavings(txns [][]string) (all []string) {
	for i, steps := range txns {
		if len(steps) > 0 {
			rest := slices.Clone(txns)
			rest[i] = steps[1:]
			for _, tail := range interleavings(rest) {
				all = append(all, steps[0]+" "+tail)
			}
		}
	}
	if all == nil {
		return []string{""}
	}
	return all
}

func TestFourOfNinetyInterleavingsAbort(t *testing.T) {
	all := interleavings([][]string{{"r1(x) w1(x,1)", "c1"}, {"r2(x) r2(y) w2(y,2)", "c2"}, {"r3(y)", "c3"}})
	aborting := func(fresh func() Store) (n int) {
		for _, text := range all {
			if strings.Contains(run(t, fresh(), parse(t, text)).String(), Aborted) {
				n++
			}
		}
		return n
	}
	if len(all) != 90 || aborting(Memory) != 4 || aborting(Optimistic) != 30 {
		t.Errorf("of %d, the engine aborts in %d and optimistic validation in %d", len(all), aborting(Memory), aborting(Optimistic))
	}
}

func TestOptimisticValidation(t *testing.T) {
	for text, want := range map[string]string{
		"r1(x) w2(x) c2 w1(y) c1":       "0 ok C ok A",
		"s1(a,m) d2(b) c2 w1(y) c1":     "[] ok C ok A",
		"s1(a,m) w2(m) c2 w1(y) c1":     "[] ok C ok C",
		"r1(y) w2(x) c2 r1(x) w1(x) c1": "0 ok C 2 ok C",
		"r1(x) w2(x) w2(y) c2 r1(y) c1": "0 ok ok C 2 C",
	} {
		if got := run(t, Optimistic(), parse(t, text)).String(); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}
