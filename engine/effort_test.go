package engine_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sgtdb/sgt/engine"
)

// pieces repeats call with so many steps each time, and counts the times.
func pieces(t *testing.T, e *engine.Engine, steps int, call func()) (n int) {
	t.Helper()
	for enough := false; !enough; n++ {
		e.Allow(steps)
		call()
		var left int
		left, enough = e.Allowed()
		if left < -50*steps {
			t.Fatalf("a call that was allowed %d steps took %d", steps, steps-left)
		}
	}
	return n
}

func keys(from, to int) (all [][]byte) {
	for i := from; i < to; i++ {
		all = append(all, key(i))
	}
	return all
}

func spanOf(from, to int) engine.Span {
	return engine.Span{Start: string(key(from)), End: string(key(to))}
}

func TestALargeCommitSearchesOnceForEachScan(t *testing.T) {
	const scans, written = 10_000, 50_000
	e := engine.New(0)
	txn := e.Begin(id(1))
	read(t, e, txn, x)
	for i := range scans {
		scanner := e.Begin(id(2))
		e.Scanned(scanner, spanOf(written+i, written+i+1), e.Position())
		commit(t, e, scanner)
	}
	e.Allow(20 * scans)
	if seq, _ := e.Commit(txn, keys(0, written)...); seq == 0 {
		t.Errorf("%d steps were not enough", 20*scans)
	}
}

func TestACommitDoesNothingForScannersOrCrowds(t *testing.T) {
	e := engine.New(0)
	var live []*engine.Txn
	for i := range 2000 {
		live = append(live, e.Begin(id(1)))
		if i%2 == 0 {
			e.Scanned(live[i], engine.Span{}, 0)
			read(t, e, live[i])
		} else {
			read(t, e, live[i], x)
		}
	}
	commit(t, e, e.Begin(id(2)), x)
	told := 0
	for _, txn := range live {
		if txn.Told() {
			told++
		}
		if _, cycle := e.Commit(txn, x); cycle == nil {
			t.Fatal("a lost update committed")
		}
	}
	if told > 256 {
		t.Errorf("the commit visited %d transactions", told)
	}
}

func TestEdgesDoNotGrowWithTheWindow(t *testing.T) {
	e := engine.New(0)
	txn := e.Begin(id(1))
	read(t, e, txn, y)
	for i := range 5000 {
		other := e.Begin(id(2))
		read(t, e, other, x)
		e.Scanned(other, engine.Span{Start: "x", End: "y"}, e.Position())
		commit(t, e, other, key(i))
	}
	e.Scanned(txn, engine.Span{}, e.Position())
	read(t, e, txn)
	before := e.Stats().Bytes
	commit(t, e, txn, x)
	if grown := e.Stats().Bytes - before; grown > 8<<10 {
		t.Errorf("a commit of one key added %d bytes to the window", grown)
	}
}

func TestALongWindowIsWorkedOffInPieces(t *testing.T) {
	const commits, steps = 20_000, 1000
	e := engine.New(0)
	stale, scanner := e.Begin(id(1)), e.Begin(id(2))
	read(t, e, stale, x)
	read(t, e, scanner, y)
	commit(t, e, e.Begin(id(3)), x)
	for i := range commits {
		commit(t, e, e.Begin(id(4)), key(i))
	}
	var cycle engine.Cycle
	for _, c := range []struct {
		name string
		call func()
	}{
		{"a search", func() { e.Read(stale, y) }},
		{"a cycle", func() { cycle = e.Read(stale, key(commits-1)) }},
		{"a scan", func() { e.Scanned(scanner, spanOf(0, 1), 0); e.Read(scanner) }},
		{"collection", func() { e.Abort(scanner); e.Collect(e.Position()) }},
	} {
		if n := pieces(t, e, steps, c.call); n < commits/steps {
			t.Errorf("%s took only %d pieces", c.name, n)
		}
	}
	if len(cycle) != 3 || e.Stats() != (engine.Stats{}) {
		t.Errorf("got the cycle %v, and %+v is left", cycle, e.Stats())
	}
}

// A call that has run out of steps waits while others commit. Its verdict must be
// the one that it would get if it came only when it finishes.
func TestOthersMayCommitBetweenPieces(t *testing.T) {
	type pair struct {
		paced, whole *engine.Txn
		keys         [][]byte // of the call under way
		commits      bool
	}
	aborts, pauses := 0, 0
	for seed := range uint64(150) {
		rng := rand.New(rand.NewPCG(seed, 0))
		paced, whole := engine.New(0), engine.New(0)
		paced.SetMany(1)
		var live []*pair
		for range 1500 {
			if len(live) < 10 {
				live = append(live, &pair{paced: paced.Begin(id(0)), whole: whole.Begin(id(0))})
			}
			i, from := rng.IntN(len(live)), rng.IntN(5+int(seed))
			p := live[i]
			if p.keys == nil && rng.IntN(4) == 0 {
				paced.Scanned(p.paced, spanOf(from, from+3), paced.Position())
				whole.Scanned(p.whole, spanOf(from, from+3), whole.Position())
				continue
			}
			if p.keys == nil {
				p.keys, p.commits = keys(from, from+1+rng.IntN(2)), rng.IntN(3) == 0
			}
			call := func(e *engine.Engine, txn *engine.Txn) (cycle engine.Cycle) {
				if !p.commits {
					return e.Read(txn, p.keys...)
				}
				_, cycle = e.Commit(txn, p.keys...)
				return cycle
			}
			paced.Allow(1 + rng.IntN(150))
			got := call(paced, p.paced)
			_, enough := paced.Allowed()
			if paced.Collect(paced.Position()); !enough {
				pauses++
				continue
			}
			if want := call(whole, p.whole); (got == nil) != (want == nil) {
				t.Fatalf("seed %d: got the cycle %v, want %v", seed, got, want)
			}
			aborts += min(len(got), 1)
			if p.keys = nil; p.commits || got != nil {
				live = slices.Delete(live, i, i+1)
			}
		}
	}
	if aborts < 1000 || pauses < 1000 {
		t.Errorf("only %d aborts and %d pauses", aborts, pauses)
	}
}
