package placement

import (
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

// settle has the nodes report until they have answered all that follows from a change.
func (r *storageRig) settle(names ...string) {
	for range 6 {
		r.flushed(names...)
	}
}

// repeat has a node report the present map, and what change makes of its last report.
func (r *storageRig) repeat(name string, change func(*wire.Progress)) {
	f := r.replicas.followers[name]
	p := f.progress.CloneVT()
	p.MapVersion = r.state.View().Shards.Version
	change(p)
	f.Report(p, r.clock)
}

func TestNoCopyIsDroppedWithoutProof(t *testing.T) {
	changes := map[string]func(*storageRig){
		"fewer replicas": func(r *storageRig) { r.setReplicas(1) },
		"a drain": func(r *storageRig) {
			r.replicas.Order(r.state.View().Shards, &wire.ChangeRequest{Name: "s1", Action: wire.Action_ACTION_DRAIN}, true)
			r.flushed()
			r.flushed("s1", "s2", "s3") // the copies are made
		},
	}
	for fault, c := range map[string]struct {
		level  uint32
		report func(*wire.Progress) // nil for none
	}{
		"has gone silent":          {wire.LevelProof, nil},
		"hangs":                    {wire.LevelProof, func(*wire.Progress) {}},
		"has not checked its file": {wire.LevelProof, func(p *wire.Progress) { p.DiskWrites++ }},
		"is older, and hangs":      {0, func(*wire.Progress) {}},
	} {
		for name, change := range changes {
			r := newStorageRig(t)
			r.level = c.level
			r.flushed("s1", "s2", "s3")
			change(r)
			for range 6 {
				if c.report != nil {
					r.repeat("s3", c.report)
				}
				r.flushed("s1", "s2")
			}
			theirs := wire.SlotsOf(r.state.View().Shards.Node("s3").Target)
			if r.ready("s1").Or(r.ready("s2")) != wire.AllSlots() || name == "a drain" && r.ready("s1").Empty() {
				t.Errorf("%s: copies were dropped in favour of s3, which %s", name, fault)
			}
			if !r.ready("s1").Without(theirs).Without(wire.SlotsOf(r.state.View().Shards.Node("s1").Target)).Empty() {
				t.Errorf("%s: slots that s3 has no part in wait for it, when it %s", name, fault)
			}
			if r.settle("s1", "s2", "s3"); !r.state.View().Shards.Settled() {
				t.Errorf("%s does not end after s3 %s", name, fault)
			}
		}
	}
}

func TestAProofServesOnlyTheChangeThatAskedForIt(t *testing.T) {
	r := newStorageRig(t)
	r.setReplicas(3)
	r.settle("s1", "s2", "s3")
	r.setReplicas(2)
	r.settle("s1", "s2") // they prove the slots that they share with s3, which is silent
	r.setReplicas(1)
	before := r.ready("s2").And(wire.SlotsOf(r.state.View().Shards.Node("s1").Target))
	if r.settle("s2", "s3"); before.Empty() || !before.Without(r.ready("s2")).Empty() {
		t.Fatal("copies were dropped in favour of s1, which has been silent since before the change")
	}
}

func TestDamageHoldsUpOnlyItsOwnSlots(t *testing.T) {
	r := newStorageRig(t)
	r.setReplicas(1)
	var damaged wire.Slots
	damaged.Add(slices.Collect(wire.SlotsOf(r.state.View().Shards.Node("s3").Target).All())[0])
	for range 6 {
		r.repeat("s3", func(p *wire.Progress) {
			p.Damaged, p.DamagedSlots, p.Proved = true, damaged.Bytes(), r.replicas.followers["s3"].proof.latest.Load().id
		})
		r.flushed("s1", "s2")
	}
	if twice := r.ready("s1").Or(r.ready("s2")).And(r.ready("s3")); twice != damaged {
		t.Fatalf("s3 shares %d slots with another node, and only one is damaged", twice.Len())
	}
}

func TestAProbeReachesAnIdleNode(t *testing.T) {
	r := newStorageRig(t)
	feeder := r.replicas.NewFeeder(r.replicas.followers["s1"], r.state.View().Epoch)
	r.setReplicas(1)
	before := feeder.Next(r.state.View())
	r.flushed("s1", "s2", "s3")
	if feed := feeder.Next(r.state.View()); feed.GetProve() == 0 || slices.Equal(feed.Pins, before.Pins) {
		t.Fatalf("after %v, nothing makes it write: %v", before, feed)
	}
}

func TestALaggingNodeIsNotDroppedInFavourOfOneThatHangs(t *testing.T) {
	r := newStorageRig(t)
	shared := r.ready("s2").And(r.ready("s3"))
	r.replicas.followers["s3"].Disconnect()
	r.write(8)
	r.flushed("s1", "s2")
	r.write(6) // s3 now lags, and s2 writes no more
	for range 3 {
		r.repeat("s2", func(*wire.Progress) {})
		if r.flushed("s1"); !shared.Without(r.ready("s3")).Empty() {
			t.Fatal("s3 has lost slots that only s2 has")
		}
		r.clock = r.clock.Add(stallPatience)
	}
	if r.ready("s3") != shared {
		t.Fatal("the backlog waits on for the slots that s1 has")
	}
	if r.flushed("s1", "s2"); !r.ready("s3").Empty() {
		t.Fatal("s2 has written, and the backlog still waits for s3")
	}
}

func TestARefusalDoesNotAdviseASingleReplica(t *testing.T) {
	r := newStorageRig(t)
	m := r.state.View().Shards
	r.replicas.Order(m, &wire.ChangeRequest{Name: "s1", Action: wire.Action_ACTION_DRAIN}, true)
	refusal := r.replicas.Order(m, &wire.ChangeRequest{Name: "s2", Action: wire.Action_ACTION_REMOVE}, true).Refusal
	if !strings.Contains(refusal, "add one first") || strings.Contains(refusal, "sgt replicas") {
		t.Fatal(refusal)
	}
}

func TestASlotStaysWhenTheNodesThatItWasMovingToAreLost(t *testing.T) {
	r := newStorageRig(t)
	slots := r.ready("s1")
	r.replicas.Order(r.state.View().Shards, &wire.ChangeRequest{Name: "s1", Action: wire.Action_ACTION_DRAIN}, true)
	r.flushed()
	r.replicas.followers["s2"].Disconnect()
	r.replicas.followers["s3"].Disconnect()
	r.replicas.AcceptLoss(r.state.View().Shards, &wire.LossRequest{Nodes: []string{"s2", "s3"}, Accept: true, Slots: wire.AllSlots().Without(slots).Bytes()})
	if r.settle("s1"); r.ready("s1") != slots {
		t.Fatalf("s1 has %d of its %d slots left, and nobody else has any", r.ready("s1").Len(), slots.Len())
	}
}
