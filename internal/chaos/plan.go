package chaos

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// Step is one fault of a plan. The seed fixes all of it; which nodes that means
// depends on who leads at the time.
type Step struct {
	Fault  string `json:"fault"`
	Pick   int    `json:"pick"`    // chooses among the nodes that fit
	CalmMs int    `json:"calm_ms"` // before it
	HoldMs int    `json:"hold_ms"` // the least that it lasts
}

func milliseconds(n int) time.Duration { return time.Duration(n) * time.Millisecond }

// plan yields the faults in rounds, each in a new order: for ever, or Count of them.
func (c Config) plan() iter.Seq[Step] {
	return func(yield func(Step) bool) {
		random, size := rand.New(rand.NewPCG(c.Seed, c.Seed)), uint64(len(c.Faults))
		// With a count, all seeds share one series of rounds, and each plays the stretch
		// after that of the seed before. So consecutive seeds have every fault equally often.
		series, first := c.Seed, uint64(0)
		if c.Count > 0 {
			series, first = 0, c.Seed*uint64(c.Count)
		}
		for n := 0; size > 0 && (c.Count == 0 || n < c.Count); n++ {
			place := first + uint64(n)
			round := rand.New(rand.NewPCG(series, place/size)).Perm(len(c.Faults))
			step := Step{c.Faults[round[place%size]], random.IntN(60), 100 + random.IntN(300), 200 + random.IntN(800)}
			if random.IntN(4) == 0 {
				step.HoldMs += 2000 // long enough for every timeout
			}
			if !yield(step) {
				return
			}
		}
	}
}

// ParseFaults reads a list of faults' names, or of their first words such as
// "kill", or "all" or "none".
func ParseFaults(list string) (names []string, err error) {
	words := strings.Fields(strings.ToLower(strings.ReplaceAll(list, ",", " ")))
	if slices.Equal(words, []string{"none"}) {
		return nil, nil
	}
	if len(words) == 0 {
		words = []string{""}
	}
	chosen := map[string]bool{}
	for _, word := range words {
		found := false
		for _, f := range Faults {
			if word == "all" || strings.HasPrefix(f.Name+"-", word+"-") {
				chosen[f.Name], found = true, true
			}
		}
		if !found {
			return nil, fmt.Errorf("no fault is named %q; use all, none alone, or any of %s", word, strings.Join(faultNames(func(string) bool { return true }), ", "))
		}
	}
	return faultNames(func(name string) bool { return chosen[name] }), nil
}

func faultNames(keep func(string) bool) (names []string) {
	for _, f := range Faults {
		if keep(f.Name) {
			names = append(names, f.Name)
		}
	}
	return names
}
