package engine_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/sgtdb/sgt/engine"
)

var x, y = []byte("x"), []byte("y")

func id(n uint64) engine.ID { return engine.ID{N: n} }

func read(t *testing.T, e *engine.Engine, txn *engine.Txn, keys ...[]byte) {
	t.Helper()
	if cycle := e.Read(txn, keys...); cycle != nil {
		t.Fatalf("the read aborted: %v", cycle)
	}
}

func commit(t *testing.T, e *engine.Engine, txn *engine.Txn, writes ...[]byte) {
	t.Helper()
	if _, cycle := e.Commit(txn, writes...); cycle != nil {
		t.Fatalf("the commit aborted: %v", cycle)
	}
}

// The paper's collection forgets r1(x) once T1 has committed, and so lets T2 commit in
//
//	r1(x) w3(x,1) c3 r2(x) r2(y) w1(y,2) c1 c2
func TestCycleThroughACollectedCommit(t *testing.T) {
	e := engine.New(0)
	t1 := e.Begin(id(1))
	read(t, e, t1, x)
	commit(t, e, e.Begin(id(3)), x)
	t2 := e.Begin(id(2))
	read(t, e, t2, x, y)
	commit(t, e, t1, y)
	if e.Collect(e.Position()); e.Floor() != 1 {
		t.Fatalf("the floor is %d: T3 should have left the window, and T1 stayed", e.Floor())
	}

	want := engine.Cycle{
		{From: id(2), To: id(1), Kind: engine.ReadWrite, Key: "y"},
		{From: id(1), To: id(3), Kind: engine.ReadWrite, Key: "x"},
		{From: id(3), To: id(2), Kind: engine.RealTime},
	}
	if _, cycle := e.Commit(t2); !slices.Equal(cycle, want) {
		t.Errorf("got the cycle %v, want %v", cycle, want)
	}
}

func TestWindowFollowsTheOldestLiveStart(t *testing.T) {
	e := engine.New(10)
	blind := func() { commit(t, e, e.Begin(id(0)), x) }
	blind()
	blind()
	old := e.Begin(id(1))
	blind()
	if e.Collect(11); e.Floor() != 11 {
		t.Errorf("Collect(11) left the floor at %d", e.Floor())
	}
	if e.Collect(99); e.Floor() != 12 {
		t.Errorf("the floor is %d under a transaction that started at 12", e.Floor())
	}
	if got := e.Stats(); got.Commits != 1 || e.Keys() != 1 || got.Live != 1 || got.Bytes <= 0 {
		t.Errorf("got %+v, want one each of commits, keys and live transactions", got)
	}
	for _, outside := range []uint64{11, 14} {
		if e.Resume(id(2), outside) != nil {
			t.Errorf("resumed at %d, outside [12, 13]", outside)
		}
	}
	e.Abort(old)
	if e.Collect(99); e.Floor() != 13 {
		t.Errorf("the floor is %d when idle at 13", e.Floor())
	}
}

func TestRepeatedKeysLeaveNothing(t *testing.T) {
	e := engine.New(0)
	winner, loser := e.Begin(id(1)), e.Begin(id(2))
	read(t, e, winner, x, y, x, y)
	read(t, e, loser, x, x)
	commit(t, e, winner, x, x)
	fresh := []byte("z")
	if _, cycle := e.Commit(loser, fresh, x, fresh); cycle == nil {
		t.Error("a lost update committed")
	}
	if e.Collect(e.Position()); e.Stats() != (engine.Stats{}) || e.Keys() != 0 {
		t.Errorf("the engine did not drain: %+v", e.Stats())
	}
}

func TestLastWriteInABusySpan(t *testing.T) {
	e := engine.New(0)
	for i := range 1000 {
		commit(t, e, e.Begin(id(0)), fmt.Appendf(nil, "k%03d", i))
	}
	if got := e.LastWriteIn(engine.Span{End: "k900"}); got < 900 {
		t.Errorf("got %d, but commit 900 wrote in the span", got)
	}
}

func Example() {
	e := engine.New(0)
	t1, t2 := e.Begin(engine.ID{N: 1}), e.Begin(engine.ID{N: 2})
	e.Read(t1, []byte("x"))
	e.Read(t2, []byte("y"))

	// A stale read alone is no reason to abort, but a write skew is.
	seq, _ := e.Commit(t1, []byte("y"))
	fmt.Println("T1 is commit", seq)
	_, cycle := e.Commit(t2, []byte("x"))
	for _, edge := range cycle {
		fmt.Printf("T%d read %s before T%d overwrote it\n", edge.From.N, edge.Key, edge.To.N)
	}
	// Output:
	// T1 is commit 1
	// T2 read y before T1 overwrote it
	// T1 read x before T2 overwrote it
}
