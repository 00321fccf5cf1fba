package placement

import (
	"fmt"
	"slices"
	"testing"

	"github.com/sgtdb/sgt/coordinator/internal/state/statetest"
	"github.com/sgtdb/sgt/internal/wire"
)

func (r *storageRig) setReplicas(n uint32) *wire.ChangeReply {
	r.replicas.SetReplicas(r.state.View().Shards, n, true)
	r.flushed()
	return r.replicas.SetReplicas(r.state.View().Shards, n, true)
}

func TestLoweringDropsNoCopyInFavourOfOneThatIsInDoubt(t *testing.T) {
	for fault, spoil := range map[string]func(*Follower){
		"down":    (*Follower).Disconnect,
		"damaged": func(f *Follower) { f.progress.Damaged = true },
		"emptied": func(f *Follower) { f.progress.Held = nil },
	} {
		r := newStorageRig(t)
		spoil(r.replicas.followers["s3"])
		reply := r.setReplicas(1)
		if r.settle("s1", "s2"); reply.Done || r.ready("s1").Or(r.ready("s2")) != wire.AllSlots() {
			t.Errorf("s3 is %s, and is left with a last copy: %v", fault, reply)
		}
		if slices.Contains(reply.Down, "s3") != (fault == "down") {
			t.Errorf("s3 is %s, and the change waits for %v", fault, reply.Down)
		}
		r.replicas.followers["s3"].end = nothing
		if r.settle("s1", "s2", "s3"); !r.setReplicas(1).Done {
			t.Errorf("s3 is no longer %s, and the change does not end", fault)
		}
	}
}

func TestTheNumberOfReplicasOutlastsTheLeader(t *testing.T) {
	r := newStorageRig(t)
	if reply := r.setReplicas(3); reply.Done || reply.SlotsLeft != wire.SlotCount {
		t.Fatalf("before any copy: %v", reply)
	}
	r.elect() // one that was started with two
	r.flushed("s1", "s2", "s3")
	if m := r.state.View().Shards; m.Replicas != 3 || !m.Settled() {
		t.Fatal(m)
	}
}

func TestADrainAndMoreReplicasAreNotBothAccepted(t *testing.T) {
	drain := &wire.ChangeRequest{Name: "s1", Action: wire.Action_ACTION_DRAIN}
	r := newStorageRig(t)
	m := r.state.View().Shards
	if r.replicas.Order(m, drain, true).Refusal != "" || r.replicas.SetReplicas(m, 3, true).Refusal == "" {
		t.Error("with the drain first")
	}
	r.elect()
	if r.replicas.SetReplicas(m, 3, true).Refusal != "" || r.replicas.Order(m, drain, false).Refusal == "" {
		t.Error("with the drain last")
	}
}

// The first release sends no zone, and its leader places slots without them.
func TestANewLeaderMovesSlotsApartByTheirHosts(t *testing.T) {
	r := newStorageRig(t)
	m := r.state.View().Shards.CloneVT()
	m.Node("s2").Member.Addr = "s1:2"
	r.append(r.sequencer.NextEntryWithUpkeep(r.state.View(), m, nil))
	crowded := m.Crowding().Confined
	r.elect()
	r.flushed()
	if m = r.state.View().Shards; crowded.Empty() || m.Crowding().Confined != crowded || wire.SlotsOf(m.Node("s3").Target) != wire.AllSlots() {
		t.Fatalf("%d slots were on one host, and now: %v", crowded.Len(), m)
	}
}

func TestALoneNodeGetsItsReplicasAsOthersJoin(t *testing.T) {
	log := statetest.NewLog(t)
	r := &storageRig{T: t, state: log}
	r.elect()
	r.replicas.count = 3
	r.flushed() // the first map comes before the first node
	for i, want := range []uint32{1, 2, 3, 3} {
		if _, err := r.replicas.Connect(&wire.Progress{Member: member(fmt.Sprint("n", i))}, log.View(), nothing, nothing); err != nil {
			t.Fatal(err)
		}
		if i == 0 {
			r.replicas.StandAlone()
		}
		if r.flushed(); log.View().Shards.Replicas != want {
			t.Fatalf("%d nodes have %d replicas, want %d", i+1, log.View().Shards.Replicas, want)
		}
		r.elect() // the number to grow to is not the next leader's own
	}
	r.setReplicas(1)
	if r.flushed(); log.View().Shards.Replicas != 1 {
		t.Fatal("the number has risen again, against the operator's word")
	}
}
