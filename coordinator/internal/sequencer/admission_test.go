package sequencer

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/sgtdb/sgt/internal/wire"
)

func put(txn uint64, bytes int) *wire.Request {
	r := blind(txn)
	r.Writes = wire.AppendRecord(nil, wire.Record{Key: fmt.Append(nil, "put/", txn), Value: make([]byte, bytes)})
	return r
}

func within(d time.Duration, r *wire.Request) *wire.Request {
	r.LeftMs = uint32(d.Milliseconds())
	return r
}

// wait lets time pass, with no tick and no entry.
func (r *rig) wait(d time.Duration) {
	r.clock = r.clock.Add(d)
	r.Advance(r.clock)
	r.work()
}

// appendOne logs an entry in so long, and returns each client's bytes in it.
func (r *rig) appendOne(took time.Duration) map[uint64]int {
	r.replicate()
	bytes := map[uint64]int{}
	for _, c := range r.log.queue[0].entry.Commits {
		bytes[c.Client] += len(c.Writes)
	}
	r.work()
	r.wait(took)
	r.Appended()
	r.work()
	return bytes
}

func TestASmallCommitPassesABulkLoad(t *testing.T) {
	r := newRig(t)
	for client := range uint64(4) {
		c := r.client(10 + client)
		for i := range uint64(10) {
			r.ask(c, put(i+1, 1<<20))
		}
	}
	c := r.client(1)
	for i := range uint64(5) {
		small, before := r.ask(c, put(i+1, 100)), 0
		for small() == nil {
			for _, bytes := range r.appendOne(10 * time.Millisecond) {
				before += bytes
			}
		}
		if small().Code != ok || before > 3<<20 {
			t.Fatalf("got %v after %d bytes", small(), before)
		}
	}
}

func TestClientsShareTheLogByBytes(t *testing.T) {
	r := newRig(t)
	many, large := r.client(1), r.client(2)
	for i := range uint64(3000) {
		r.ask(many, put(i+1, 10<<10))
	}
	for i := range uint64(20) {
		r.ask(large, put(i+1, 1<<20))
	}
	r.appendOne(0) // decided before the second came
	had := map[uint64]int{}
	for had[1]+had[2] < 20<<20 {
		for client, bytes := range r.appendOne(0) {
			had[client] += bytes
		}
	}
	if difference := had[1] - had[2]; max(difference, -difference) > 3<<20 {
		t.Fatalf("they had %v", had)
	}
}

func TestEntriesFollowWhatTheLogCanDo(t *testing.T) {
	for _, c := range []struct {
		each        time.Duration
		perSecond   int
		least, most int
	}{
		{time.Millisecond, 1 << 30, 1 << 20, entryBytes},
		{time.Millisecond, 10 << 20, 200 << 10, 1 << 20},
		{200 * time.Millisecond, 10 << 20, 1 << 20, entryBytes}, // a long way needs more in flight
	} {
		p := newPipeline(0, entryBytes, nothing)
		for range 100 {
			p.learn(p.target, c.each+time.Duration(p.target)*time.Second/time.Duration(c.perSecond))
		}
		if p.target < c.least || p.target > c.most {
			t.Errorf("%+v: entries have %d bytes", c, p.target)
		}
	}
}

func TestACommitIsRefusedWhileItsCallerStillWaits(t *testing.T) {
	for name, block := range map[string]func(*rig){
		"storage can write": func(r *rig) { r.Slow(0, true) },
		"it can log":        func(r *rig) { r.ask(r.client(2), put(1, 1<<20)) },
		"the turn":          func(r *rig) { r.do(r.client(2), withTurn(firstRead(1, "x"), "put/1"), ok) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			block(r)
			decided := r.log.decided
			reply := r.ask(r.client(1), within(time.Second, put(1, 20<<10)))
			if r.wait(499 * time.Millisecond); reply() != nil {
				t.Fatalf("with half of its time left it got %v", reply())
			}
			r.wait(450 * time.Millisecond)
			if reply().GetCode() != wire.Code_CODE_UNAVAILABLE || !strings.Contains(reply().Message, name) {
				t.Fatalf("got %v", reply())
			}
			if r.Slow(math.Inf(1), false); r.log.decided != decided {
				t.Fatal("it was refused, and decided")
			}
		})
	}
}

func TestAShortTimeOutIsTriedOnlyOnAnIdleLog(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	for range 10 {
		r.appendOne(100 * time.Millisecond)
	}
	first, second := r.ask(c, within(10*time.Millisecond, put(1, 10))), r.ask(c, within(10*time.Millisecond, put(2, 10)))
	if r.settle(); first().Code != ok || second().Code != wire.Code_CODE_UNAVAILABLE {
		t.Fatalf("got %v and %v", first(), second())
	}
}

func TestAResentCommitIsNotRefusedBeforeItsOutcomeIsKnown(t *testing.T) {
	r := newRig(t)
	r.ask(r.client(1), put(1, 10))
	r.Slow(0, true)
	again := r.ask(r.client(1), within(time.Millisecond, resent(put(1, 10))))
	r.wait(time.Second)
	if r.settle(); again() == nil || again().Code != ok {
		t.Fatalf("got %v", again())
	}
}

func TestTheBrakeSpacesCommitsOut(t *testing.T) {
	const rate = 10 << 20
	r := newRig(t)
	r.Slow(rate, false)
	bulk, light := r.client(1), r.client(2)
	for i := range uint64(100) {
		r.ask(bulk, put(i+1, 256<<10))
	}
	for i := range uint64(10) {
		small, logged := r.ask(light, put(i+1, 100)), 0
		for step := range 20 {
			logged += r.appendOne(5 * time.Millisecond)[1]
			if step == 2 && small() == nil {
				t.Fatal("a client that writes little was held up")
			}
		}
		if logged < rate/20 || logged > rate/8+1<<10 {
			t.Fatalf("%d bytes in a tenth of a second", logged)
		}
	}
}

func TestOnlyTheStreamOfAClientOverItsShareIsLeftUnread(t *testing.T) {
	r := newRig(t)
	r.Sequencer.limits.QueueBytes = 1 << 20
	r.Slow(0, true)
	greedy, batch := r.client(1), new(wire.Requests)
	for i := range uint64(100) {
		batch.Requests = append(batch.Requests, put(i+1, 100<<10))
	}
	for r.Accepts(greedy, batch, r.clock) {
		r.Receive(greedy, batch, r.clock)
	}
	if r.room.bytes > 1<<20 || len(batch.Requests) == 0 {
		t.Fatalf("%d bytes wait", r.room.bytes)
	}
	r.read(r.client(2), 1, "x")
	r.ask(r.client(3), put(1, 1<<20))

	batch.Requests = []*wire.Request{within(time.Second, put(200, 100<<10))}
	arrived := r.clock
	if r.wait(950 * time.Millisecond); !r.Accepts(greedy, batch, arrived) {
		t.Fatal("a commit stays in the stream until its caller has gone")
	}
	if r.Receive(greedy, batch, arrived); len(greedy.outbox) != 1 || greedy.outbox[0].Code != wire.Code_CODE_UNAVAILABLE {
		t.Fatalf("got %v", greedy.outbox)
	}
	if r.DisconnectAll(); r.room != (room{}) {
		t.Fatalf("%+v is left", r.room)
	}
}

func TestAClientHearsWhatTurnsHoldOfItsCommits(t *testing.T) {
	r := newRig(t)
	holder, c := r.client(1), r.client(2)
	r.do(holder, withTurn(firstRead(1, "x"), "put/1"), ok)
	r.Replies(c)
	r.ask(c, put(1, 200<<10))
	if held := r.Replies(c).GetHeldBytes(); held < 200<<10 {
		t.Fatalf("it heard of %d bytes", held)
	}
	r.do(holder, commit(1), ok)
	if batch := r.Replies(c); batch.HeldBytes == nil || *batch.HeldBytes != 0 {
		t.Fatalf("afterwards it heard %v", batch)
	}
}

func TestAClientThatDoesNotReadIsNotServedFurther(t *testing.T) {
	r := newRig(t)
	r.Sequencer.limits.OutboxBytes = 1 << 20
	deaf, other := r.client(1), r.client(2)
	r.do(other, put(1, 4000), ok)
	batch := new(wire.Requests)
	for i := range uint64(1000) {
		batch.Requests = append(batch.Requests, firstRead(i+1, "put/1"))
	}
	r.Receive(deaf, batch, r.clock)
	if r.settle(); !r.Full(deaf) || r.outboxes.ready > 1<<20 {
		t.Fatalf("%d bytes of replies wait", r.outboxes.ready)
	}
	if reply := r.do(other, firstRead(2, "put/1"), ok); len(reply.Fresh) == 0 {
		t.Fatal("another client got no value")
	}
	if size := r.Replies(deaf).SizeVT(); size > 2*batchBytes {
		t.Fatalf("a batch of %d bytes", size)
	}
}

func TestSmallCommitsDoNotUseUpALargeOnesCredit(t *testing.T) {
	r := newRig(t)
	r.Slow(1<<20, false)
	large, light := r.ask(r.client(1), put(1, 1<<20)), r.client(2)
	for i := range uint64(120) {
		r.wait(10 * time.Millisecond)
		r.do(light, put(i+1, 100), ok)
	}
	if large() == nil {
		t.Fatal("a second's worth has not passed in 1.2 s")
	}
}

func TestAnothersHeldCommitsLeaveASmallOneItsPlace(t *testing.T) {
	r := newRig(t)
	r.Sequencer.limits.HeldBytes = 256 << 10
	holder, c := r.client(1), r.client(3)
	r.do(holder, withTurn(firstRead(1, "x"), "put/1"), ok)
	r.ask(r.client(2), put(1, 300<<10))
	small := r.ask(c, blind(2, "put/1"))
	r.do(c, put(1, 100<<10), wire.Code_CODE_UNAVAILABLE)
	if r.do(holder, commit(1), ok); small() == nil || small().Code != ok {
		t.Fatalf("got %v", small())
	}
}

func TestWhatWaitsForATurnLetsGoOfItsMessage(t *testing.T) {
	r := newRig(t)
	holder, c := r.client(1), r.client(2)
	r.do(holder, withTurn(firstRead(1, "x"), "x"), ok)
	for _, request := range []*wire.Request{blind(1, "x"), withTurn(firstRead(2, "x"), "x")} {
		message := make([]byte, wire.BatchBytes) // as if other requests had come with it
		size, err := request.MarshalToVT(message)
		decoded := new(wire.Request)
		if err = errors.Join(err, decoded.UnmarshalVTUnsafe(message[:size])); err != nil {
			t.Fatal(err)
		}
		kept := weak.Make(&message[0])
		r.ask(c, decoded)
		r.settle()
		r.do(holder, blind(10+request.Txn, "y"), ok) // reuses the scratch list of keys
		if runtime.GC(); kept.Value() != nil {
			t.Errorf("a waiting %v keeps its whole message", request.Op)
		}
	}
	r.do(holder, commit(1), ok)
	if len(c.outbox) != 2 || c.outbox[0].Code != ok || c.outbox[1].Code != ok {
		t.Errorf("got %v", c.outbox)
	}
}

func TestValuesThatWaitToBeSentCountToo(t *testing.T) {
	r := newRig(t)
	r.Sequencer.limits.OutboxBytes = 1 << 20
	c := r.client(1)
	r.ask(c, put(1, 4000))
	for i := range uint64(1000) {
		r.ask(c, firstRead(i+2, "put/1"))
	}
	r.vouch()
	r.work()
	size := 0
	for _, a := range r.log.queue[0].answers {
		size += len(a.reply.Fresh)
	}
	if r.settle(); size == 0 || size > 1<<20 || r.outboxes.due != 0 {
		t.Fatalf("%d bytes waited for the commit, and %d still count", size, r.outboxes.due)
	}
}

func TestACrowdThatFillsTheQueueKeepsNoReadWaiting(t *testing.T) {
	r := newRig(t)
	r.Sequencer.limits.QueueBytes = 1 << 20
	r.Slow(0, true)
	for client := uint64(10); r.room.bytes < 1<<20; client++ {
		r.ask(r.client(client), put(1, 2000))
	}
	r.read(r.client(1), 1, "x")
}

func TestAnUpdatesWaitForTheLogCountsTheEntriesBeforeIt(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.log.open() // as for upkeep
	r.replicate()
	r.ask(c, put(1, 10))
	r.wait(time.Second)
	r.Appended()
	r.replicate()
	r.wait(time.Second)
	if waited := r.LogWait(r.clock); waited != 2*time.Second {
		t.Errorf("it has waited for %v", waited)
	}
	r.Appended()
	if waited := r.LogWait(r.clock); waited != 0 {
		t.Errorf("an empty log has a wait of %v", waited)
	}
}
