package engine_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/theory/oracle"
)

// job is the keys of one transaction.
type job struct{ reads, writes [][]byte }

// A subject begins a job and reads its keys. It returns a function that tries
// to commit it.
type subject func(job) (commit func() bool)

func onEngine() subject {
	e := engine.New(0)
	return func(j job) func() bool {
		t := e.Begin(engine.ID{})
		ok := e.Read(t, j.reads...) == nil
		return func() bool {
			if ok {
				_, cycle := e.Commit(t, j.writes...)
				ok = cycle == nil
			}
			e.Collect(e.Position())
			return ok
		}
	}
}

func onOracle() subject {
	var memory oracle.Memory
	n := 0
	return func(j job) func() bool {
		n++
		t, ok := memory.Begin(n), true
		for i := 0; ok && i < len(j.reads); i++ {
			_, _, ok = t.Read(string(j.reads[i]))
		}
		for _, key := range j.writes {
			t.Write(string(key), "")
		}
		return func() bool { return ok && t.TryCommit() }
	}
}

// measure keeps live transactions open, and ends the oldest before it begins the next.
func measure(b *testing.B, live int, next func() job) {
	jobs := make([]job, 1<<17)
	for i := range jobs {
		jobs[i] = next()
	}
	run := func(b *testing.B, fresh func() subject, attempts int) {
		aborts := 0
		for b.Loop() {
			begin, open := fresh(), make([]func() bool, live)
			for i := range attempts + live {
				if i >= live && !open[i%live]() {
					aborts++
				}
				if i < attempts {
					open[i%live] = begin(jobs[i])
				}
			}
		}
		total := float64(b.N * attempts)
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/total, "ns/attempt")
		b.ReportMetric(100*float64(aborts)/total, "%aborted")
	}
	b.Run("engine", func(b *testing.B) { run(b, onEngine, len(jobs)) })
	// The oracle slows down as its history grows, so it gets only a short one.
	b.Run("oracle", func(b *testing.B) { run(b, onOracle, 500) })
}

func key(i int) []byte { return fmt.Appendf(nil, "key/%08d", i) }

func BenchmarkBank(b *testing.B) {
	const accounts = 100_000
	rng := rand.New(rand.NewPCG(1, 0))
	measure(b, 256, func() job {
		from := rng.IntN(accounts)
		keys := [][]byte{key(from), key((from + 1 + rng.IntN(accounts-1)) % accounts)}
		return job{keys, keys}
	})
}

func BenchmarkMixed(b *testing.B) {
	// The standard library's Zipf takes no exponent below 1.
	cumulative, sum := make([]float64, 10_000), 0.0
	for i := range cumulative {
		sum += math.Pow(float64(i+1), -0.9)
		cumulative[i] = sum
	}
	rng := rand.New(rand.NewPCG(1, 0))
	measure(b, 64, func() job {
		keys := make([][]byte, 10)
		for i := range keys {
			rank, _ := slices.BinarySearch(cumulative, rng.Float64()*sum)
			keys[i] = key(rank)
		}
		return job{keys[:8], keys[8:]}
	})
}
