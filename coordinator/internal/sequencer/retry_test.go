package sequencer

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

func withTurn(r *wire.Request, key string) *wire.Request {
	r.Turn = &wire.Turn{Reads: [][]byte{[]byte(key)}, Writes: [][]byte{[]byte(key)}, RunMs: 1000}
	return r
}

func TestATurnPassesOnWhenItsCommitIsDecided(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.do(c, withTurn(firstRead(1, "x"), "x"), ok)
	next, read := r.ask(c, withTurn(firstRead(2, "x"), "x")), r.ask(c, firstRead(3, "x"))
	if r.settle(); next() != nil || read() == nil {
		t.Fatalf("during the turn, a retry got %v and a plain read %v", next(), read())
	}
	r.ask(c, commit(1, "x"))
	if q := r.Queues(); q.RunningTurns != 1 || q.WaitingTurns != 0 || next() != nil {
		t.Fatalf("before the commit is durable: %v, and the reply %v", q, next())
	}
	if r.settle(); next().GetStable() != 1 {
		t.Fatalf("got %v", next())
	}
}

func TestEveryEndOfAHolderLetsAHeldCommitGo(t *testing.T) {
	for name, end := range map[string]func(*rig, *Session){
		"commit":   func(r *rig, c *Session) { r.ask(c, commit(1, "x")) },
		"rollback": func(r *rig, c *Session) { r.ask(c, &wire.Request{Op: wire.Op_OP_ROLLBACK, Txn: 1}) },
		"hang-up":  func(r *rig, c *Session) { r.Disconnect(c) },
		"silence":  func(r *rig, _ *Session) { r.pass(2100 * time.Millisecond) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			holder := r.client(1)
			r.do(holder, withTurn(firstRead(1, "x"), "x"), ok)
			held := r.ask(r.client(2), blind(1, "x"))
			if r.settle(); held() != nil {
				t.Fatal("it was not held")
			}
			end(r, holder)
			if r.settle(); held() == nil || held().Code != ok || !r.Queues().EqualVT(new(wire.Queues)) {
				t.Fatalf("got %v, with %v left", held(), r.Queues())
			}
		})
	}
}

func TestAHeldCommitThatIsResentIsAppliedOnce(t *testing.T) {
	r := newRig(t)
	holder := r.client(1)
	r.do(holder, withTurn(firstRead(1, "x"), "x"), ok)
	r.ask(r.client(2), blind(1, "x"))
	again := r.ask(r.client(2), resent(blind(1, "x")))
	r.settle()
	r.do(holder, commit(1), ok)
	if n, _ := r.state.Commits(); n != 1 || again() == nil || again().Code != ok {
		t.Fatalf("%d commits, and the reply %v", n, again())
	}
}

func TestWithoutTurnsARetryIsToldToBackOff(t *testing.T) {
	r := newRig(t)
	r.limits.MaxTurn = -1
	r.elect()
	c := r.client(1)
	r.do(c, withTurn(firstRead(1, "x"), "x"), ok)
	r.do(c, blind(2, "x"), ok)
	if reply := r.do(c, commit(1, "x"), wire.Code_CODE_CONFLICT); reply.Turns {
		t.Fatal(reply)
	}
}

func TestClaimsAndQueuesAreBounded(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	large := withTurn(firstRead(1, "x"), "x")
	large.Turn.Reads = slices.Repeat(large.Turn.Reads, wire.MaxClaimedKeys+1)
	r.do(c, large, wire.Code_CODE_TOO_LARGE)
	r.do(c, withTurn(firstRead(1, "x"), ""), wire.Code_CODE_INVALID)

	r.do(c, withTurn(firstRead(1, "x"), "x"), ok)
	for i := range uint64(maxPostponed) {
		r.ask(c, blind(10+i, "x"))
	}
	r.do(c, blind(2, "x"), wire.Code_CODE_UNAVAILABLE)
	r.do(c, withTurn(firstRead(3, "x"), "x"), wire.Code_CODE_UNAVAILABLE)
	r.do(c, commit(1, "x"), ok)
	if n, _ := r.state.Commits(); n != maxPostponed+1 {
		t.Fatalf("%d commits", n)
	}
}

func TestAFrozenViewKeepsItsVersionsThroughALeaderChangeAndNeedsNoPin(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	for i := range uint64(maxPartyPins) {
		r.do(c, &wire.Request{Op: wire.Op_OP_SNAPSHOT, Txn: 100 + i}, ok)
	}
	r.do(c, blind(1, "x"), ok)
	frozen := r.do(c, &wire.Request{Op: wire.Op_OP_READ, Txn: 2, Begin: true, Freeze: true}, ok)
	start := &wire.ReadSet{Epoch: r.epoch, Seq: frozen.Seq, Stable: frozen.Stable}
	r.do(c, blind(3, "x"), ok)
	r.pass(fenceGrace)
	r.elect()
	c = r.client(1)
	r.ask(c, &wire.Request{Op: wire.Op_OP_RESUME, Txn: 2, Start: start, Freeze: true})
	if r.pass(fenceGrace); !frozen.Frozen || r.state.View().Horizon > frozen.Stable {
		t.Fatalf("the horizon is %d after %v", r.state.View().Horizon, frozen)
	}
	r.ask(c, &wire.Request{Op: wire.Op_OP_ROLLBACK, Txn: 2})
	if r.pass(0); r.state.View().Horizon <= frozen.Stable {
		t.Fatal("the versions stay after its end")
	}
}

func TestWhileStorageIsSlowOnlyCommitsThatWriteWait(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.Slow(0, true)
	write := r.ask(c, blind(1, "x"))
	r.read(c, 2, "x")
	if r.do(c, commit(2), ok); write() != nil {
		t.Fatal("the write did not wait")
	}
	if held := r.Status(r.clock.Add(time.Second)).HeldByStorageMs; held != 1000 {
		t.Errorf("the status says that commits have waited for %d ms", held)
	}
	r.Slow(math.Inf(1), false)
	if r.settle(); write() == nil || write().Code != ok {
		t.Fatalf("got %v", write())
	}
}

func TestAFullDiskRefusesPutsButNotDeletes(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.RefusePuts(wire.AllSlots(), []string{"s1"})
	if reply := r.do(c, blind(1, "x"), wire.Code_CODE_NO_SPACE); !strings.Contains(reply.Message, "s1") {
		t.Fatal(reply)
	}
	remove := blind(2)
	remove.Writes = wire.AppendRecord(nil, wire.Record{Key: []byte("x"), Deleted: true})
	r.do(c, remove, ok)
}

func TestATurnOutlastsAStallOfStorage(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.do(c, withTurn(firstRead(1, "x"), "x"), ok)
	r.Slow(0, true)
	r.ask(c, blind(2, "x"))
	holder := r.ask(c, commit(1, "x"))
	r.pass(3 * r.limits.MaxTurn)
	r.Slow(math.Inf(1), false)
	if r.settle(); holder() == nil || holder().Code != ok {
		t.Fatalf("got %v", holder())
	}
}

func TestATransactionWaitsWithOneRequestAtMost(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.do(c, withTurn(firstRead(1, "x"), "x"), ok)
	read, early := r.ask(c, withTurn(firstRead(2, "x"), "x")), r.ask(c, commit(2, "x"))
	r.vouch()
	if r.do(c, commit(1), ok); read() == nil || early() == nil {
		t.Fatalf("got %v and %v", read(), early())
	}
}

func TestOneClientsClaimsLeaveRoomForOthers(t *testing.T) {
	r := newRig(t)
	r.limits.ClaimBytes = 64 << 10
	r.elect()
	greedy := r.client(1)
	for i := range uint64(200) {
		r.ask(greedy, withTurn(firstRead(i+1, "x"), "x"))
	}
	r.do(greedy, withTurn(firstRead(1000, "y"), "y"), wire.Code_CODE_UNAVAILABLE)
	r.do(r.client(2), withTurn(firstRead(1, "y"), "y"), ok)
}
