package sequencer

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/placement"
	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/coordinator/internal/state/statetest"
	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/wire"
)

const ok = wire.Code_CODE_OK

func TestAFirstReadWaitsForALaterConfirmation(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	first := r.ask(c, firstRead(1, "x"))
	round := r.Unconfirmed()
	second := r.ask(c, firstRead(2, "x"))
	if first() != nil {
		t.Fatal("answered without a confirmation")
	}
	r.Confirmed(round)
	if first() == nil || second() != nil {
		t.Fatalf("after the round that began between them: %v and %v", first(), second())
	}
}

func TestNoAnswerLeavesBeforeWhatItRestsOn(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.read(c, 1, "x")
	write := r.ask(c, blind(2, "x"))
	abort := r.ask(c, commit(1, "x"))
	read, unrelated := r.ask(c, firstRead(3, "x")), r.ask(c, firstRead(4, "y"))
	r.vouch()
	if write() != nil || abort() != nil || read() != nil {
		t.Fatalf("left early: %v, %v, %v", write(), abort(), read())
	}
	if unrelated() == nil || unrelated().Stable != 0 {
		t.Fatalf("a read of another key got %v, want the durable position 0", unrelated())
	}
	r.settle()
	if write().Code != ok || abort().Code != wire.Code_CODE_CONFLICT || read().Stable != 1 || len(read().Fresh) == 0 {
		t.Fatalf("got %v, %v, %v", write(), abort(), read())
	}
}

func TestAReadGetsItsValueOrHurriesTheFeed(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	nodes, hurried := placement.NewTracker(r.state.View(), 1, 1<<20), false
	_, err := nodes.Connect(&wire.Progress{Member: statetest.Member("s1")}, r.state.View(), func() { hurried = true }, nothing)
	if err != nil {
		t.Fatal(err)
	}
	r.cache.limit = 3 * indexBytes // four entries
	for i := range uint64(5) {
		r.do(c, blind(1+i, fmt.Sprint(i)), ok)
	}
	for i := range uint64(5) {
		reply := r.do(c, firstRead(100+i, fmt.Sprint(i)), ok)
		hurried = false
		nodes.Need(reply.Need)
		if kept := i > 1; (len(reply.Fresh) > 0) != kept || !kept && !hurried || kept && hurried {
			t.Errorf("commit %d: got %v, hurried %v", i, reply, hurried)
		}
	}
}

func TestPositionsAreThoseOfUpdates(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.do(c, blind(1, "x"), ok)
	r.read(c, 2, "x")
	r.do(c, commit(2), ok)
	r.pass(fenceGrace)
	if reply := r.do(c, firstRead(3, "y"), ok); reply.Seq != 2 || reply.Stable != 1 || reply.Need > 1 {
		t.Fatalf("storage is sent to a read-only commit's number: %v", reply)
	}
}

func TestAResentCommitIsAppliedOnce(t *testing.T) {
	for name, between := range map[string]func(*rig){
		"in the pipeline":     func(*rig) {},
		"answered":            (*rig).settle,
		"lost with a leader":  (*rig).elect,
		"kept by a new one":   func(r *rig) { r.replicate(); r.elect() },
		"and an age later on": func(r *rig) { r.settle(); r.pass(state.OutcomeAge - time.Second); r.elect() },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.ask(r.client(1), blind(1, "x"))
			between(r)
			r.do(r.client(1), resent(blind(1, "x")), ok)
			if n, _ := r.state.Commits(); n != 1 {
				t.Fatalf("%d commits", n)
			}
		})
	}
}

func TestAForgottenOutcomeIsUnknown(t *testing.T) {
	r := newRig(t)
	r.do(r.client(1), blind(1, "x"), ok)
	r.pass(state.OutcomeAge + time.Minute)
	r.elect()
	r.do(r.client(1), resent(blind(1, "x")), wire.Code_CODE_UNKNOWN_OUTCOME)
	later := resent(blind(2, "x"))
	later.Since = 1
	r.do(r.client(1), later, ok)
}

func TestOnlyTheNewestStreamOfAClientIsHeard(t *testing.T) {
	r := newRig(t)
	old, current := r.client(1), r.client(1)
	if !old.closed || current.closed || r.Connect(&wire.Hello{Client: 1, Generation: old.generation}, nil, nothing, nothing) != nil {
		t.Fatal("an older stream is still welcome")
	}
}

func TestTheFence(t *testing.T) {
	for _, flushed := range []bool{false, true} {
		r := newRig(t)
		c := r.client(1)
		intact, stale := r.read(c, 1, "x"), r.read(c, 2, "y")
		r.do(c, blind(3, "y"), ok)
		if r.pass(fenceGrace); flushed {
			r.log.open().entry.Trim = &wire.Trim{Through: 1}
			r.settle()
		}
		r.elect()
		c = r.client(1)
		r.do(c, resumed(commit(2, "z"), stale), wire.Code_CODE_LEADER_CHANGED)
		for span, want := range map[[2]string]wire.Code{{"a", "y"}: ok, {"y", ""}: wire.Code_CODE_LEADER_CHANGED} {
			scan := &wire.ReadSet{Epoch: stale.Epoch, Span: &wire.Span{Start: []byte(span[0]), End: []byte(span[1])}}
			r.do(c, resumed(commit(4), scan), want)
		}
		// Past the fence a stale read is harmless again, and a cycle is still one.
		r.do(c, blind(5, "x"), ok)
		r.do(c, resumed(commit(1, "x"), intact), wire.Code_CODE_CONFLICT)
		r.do(c, resumed(commit(1, "z"), intact), ok)
	}
}

func TestAReconnectChangesNoVerdict(t *testing.T) {
	r := newRig(t)
	r.pass(fenceGrace)
	c := r.client(1)
	read := r.read(c, 1, "x")
	r.do(c, blind(2, "x"), ok)
	r.Disconnect(c)
	r.pass(resumeGrace / 2)
	c = r.client(1)
	r.do(c, resumed(commit(1, "x"), read), wire.Code_CODE_CONFLICT)
	r.do(c, resumed(commit(1, "y"), read), ok)
	r.pass(resumeGrace)
	r.do(c, resumed(commit(1, "y"), read), wire.Code_CODE_TOO_OLD)
}

func TestNothingHoldsTheWindowForLong(t *testing.T) {
	for name, end := range map[string]func(*rig, *Session){
		"rollback": func(r *rig, c *Session) { r.ask(c, &wire.Request{Op: wire.Op_OP_ROLLBACK, Txn: 1}); r.pass(0) },
		"hang-up":  func(r *rig, c *Session) { r.Disconnect(c); r.pass(resumeGrace + 1) },
		"age":      func(r *rig, c *Session) { r.pass(r.limits.MaxTxnAge); r.do(c, commit(1), wire.Code_CODE_TOO_OLD) },
		"memory": func(r *rig, c *Session) {
			r.Sequencer.limits.WindowBytes = 1000
			r.pass(0)
			r.do(c, commit(1), wire.Code_CODE_TOO_OLD)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			c, other := r.client(1), r.client(2)
			r.read(c, 1, "x")
			for i := range uint64(20) {
				r.do(other, blind(i+1, fmt.Sprint(i)), ok)
			}
			if r.pass(fenceGrace); r.engine.Stats().Commits != 20 {
				t.Fatalf("the live transaction holds %+v", r.engine.Stats())
			}
			if end(r, c); r.engine.Stats() != (engine.Stats{}) || r.state.View().Backlog.Floor != 20 {
				t.Fatalf("left: %+v, floor %d", r.engine.Stats(), r.state.View().Backlog.Floor)
			}
		})
	}
}

func TestBadRequestsNeverReachTheLog(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	big := make([]byte, wire.MaxValueBytes+1)
	writes := func(records ...wire.Record) *wire.Request {
		request := blind(1)
		for _, record := range records {
			request.Writes = wire.AppendRecord(request.Writes, record)
		}
		return request
	}
	var many []wire.Record
	for i := range byte(16) {
		many = append(many, wire.Record{Key: []byte{i}, Value: big[1:]})
	}
	longKey := strings.Repeat("k", wire.MaxKeyBytes+1)
	for request, want := range map[*wire.Request]wire.Code{
		blind(1, ""):       wire.Code_CODE_INVALID,
		firstRead(1, ""):   wire.Code_CODE_INVALID,
		blind(1, "b", "a"): wire.Code_CODE_INVALID,
		{Op: wire.Op_OP_COMMIT, Begin: true, Writes: []byte{9}}:                     wire.Code_CODE_INVALID,
		{Op: wire.Op_OP_SCAN, Begin: true}:                                          wire.Code_CODE_INVALID,
		{Op: 99, Begin: true}:                                                       wire.Code_CODE_INVALID,
		resumed(commit(1, "a"), &wire.ReadSet{Epoch: r.epoch, Keys: [][]byte{nil}}): wire.Code_CODE_INVALID,
		blind(1, longKey):                                                           wire.Code_CODE_TOO_LARGE,
		firstRead(1, longKey):                                                       wire.Code_CODE_TOO_LARGE,
		writes(wire.Record{Key: []byte("k"), Value: big}):                           wire.Code_CODE_TOO_LARGE,
		writes(many...):                                                             wire.Code_CODE_TOO_LARGE,
	} {
		r.do(c, request, want)
	}
	if r.state.View().Position != 0 || r.engine.Stats() != (engine.Stats{}) {
		t.Fatalf("position %d, engine %+v", r.state.View().Position, r.engine.Stats())
	}
	r.do(c, blind(2, "x"), ok)
}

func TestASnapshotOutlivesALeaderButNotItsClient(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.ask(c, blind(1, "x"))
	if reply := r.do(c, &wire.Request{Op: wire.Op_OP_SNAPSHOT, Txn: 2}, ok); reply.Stable != 1 {
		t.Fatalf("pinned %v", reply)
	}
	r.elect()
	c = r.Connect(&wire.Hello{Client: 1, Snapshots: []uint64{2}}, nil, nothing, nothing)
	if r.pass(2 * r.limits.SnapshotGrace); len(r.state.View().Pins) != 1 {
		t.Fatal("the pin of a connected client is gone")
	}
	r.Disconnect(c)
	if r.pass(r.limits.SnapshotGrace + 1); len(r.state.View().Pins) != 0 {
		t.Fatal("the pin of a dead client stays")
	}
}
