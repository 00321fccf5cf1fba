package sequencer

import (
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

func snapshotOf(id uint64) *wire.Request { return &wire.Request{Op: wire.Op_OP_SNAPSHOT, Txn: id} }
func releaseOf(id uint64) *wire.Request  { return &wire.Request{Op: wire.Op_OP_RELEASE, Txn: id} }

func newRigAt(t *testing.T, level uint32) *rig {
	r := newRig(t)
	r.RaiseLevel(level)
	r.settle()
	return r
}

func TestSnapshotsThatOpenTogetherShareAPin(t *testing.T) {
	const n = 2000
	r := newRigAt(t, wire.LevelSharedPins)
	c, writer := r.client(1), r.client(2)
	for i := range uint64(n) {
		r.ask(c, snapshotOf(i+1))
		if i%100 == 0 {
			r.ask(writer, blind(i+1, "x"))
			r.settle()
		}
	}
	r.settle()
	for _, reply := range c.outbox {
		if reply.Code != ok {
			t.Fatal(reply)
		}
	}
	open, _ := r.Snapshots()
	if pins := len(r.state.View().Pins); len(c.outbox) != n || open != n || pins > n/100+1 {
		t.Fatalf("%d answers, %d open, %d pins", len(c.outbox), open, pins)
	}

	// One from the middle of a pin stays open, through a change of leader.
	const kept = 550
	position := c.outbox[kept-1].Stable
	r.elect()
	c = r.Connect(&wire.Hello{Client: 1, Snapshots: []uint64{kept - 1, kept, n}}, nil, nothing, nothing)
	r.ask(c, releaseOf(kept-1))
	r.ask(c, releaseOf(n))
	if r.settle(); len(r.state.View().Pins) != 1 || r.state.View().Pins[0].Position != position {
		t.Fatalf("the pins are %v, want one at %d", r.state.View().Pins, position)
	}
	r.ask(c, releaseOf(kept))
	if r.settle(); len(r.state.View().Pins) != 0 {
		t.Fatalf("%v is left", r.state.View().Pins)
	}
}

func TestNoPinIsSharedWhileAnOlderSgtMayLead(t *testing.T) {
	r := newRigAt(t, wire.LevelSharedPins-1)
	c := r.client(1)
	r.ask(c, snapshotOf(1))
	r.do(c, snapshotOf(2), ok)
	if pins := r.state.View().Pins; len(pins) != 2 || pins[0].LastId+pins[1].LastId != 0 {
		t.Fatalf("the pins are %v", pins)
	}
}

func TestClientsThatHoardSnapshotsHurtOnlyThemselves(t *testing.T) {
	r := newRigAt(t, wire.LevelSharedPins)
	writer, hoarders := r.client(99), []*Session{r.client(1), r.client(2), r.client(3)}
	for i := range uint64(maxPartyPins) {
		for _, c := range hoarders {
			r.ask(c, snapshotOf(i+1))
		}
		r.settle()
		r.do(writer, blind(i+1, "x"), ok)
	}
	backup := snapshotOf(1)
	backup.WantTtls = true
	r.do(r.client(4), backup, ok)
	if _, named := r.Snapshots(); len(named) != len(hoarders) || named[0].Client != 1 {
		t.Fatalf("the status names %v", named)
	}

	refused := r.ask(hoarders[0], snapshotOf(1000))
	if r.settle(); refused() != nil {
		t.Fatalf("it did not wait for a pin, and got %v", refused())
	}
	if r.pass(pinPatience); refused().GetCode() != wire.Code_CODE_UNAVAILABLE {
		t.Fatalf("got %v", refused())
	}
	waited := r.ask(hoarders[0], snapshotOf(1001))
	r.settle()
	r.ask(hoarders[0], releaseOf(1))
	r.ask(hoarders[0], releaseOf(2))
	if r.settle(); waited() == nil || waited().Code != ok {
		t.Fatalf("after others had closed it got %v", waited())
	}
}

func TestASnapshotThatClosesBeforeItOpensLeavesNoPin(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	reply := r.ask(c, snapshotOf(1))
	r.ask(c, releaseOf(1))
	if r.settle(); reply() == nil || len(r.state.View().Pins) != 0 || r.room != (room{}) {
		t.Fatalf("got %v, with the pins %v", reply(), r.state.View().Pins)
	}
}
