package placement

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer"
	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/coordinator/internal/state/statetest"
	"github.com/sgtdb/sgt/internal/wire"
)

func TestPlanIsEvenAndMovesLittle(t *testing.T) {
	for replicas := 1; replicas <= 3; replicas++ {
		m := &wire.ShardMap{Replicas: uint32(replicas)}
		replan := func(needed func() int) {
			plan(m)
			moved, active, copies := 0, 0, 0
			for _, n := range m.Nodes {
				if !n.Draining {
					active++
				}
			}
			for _, n := range m.Nodes {
				size := wire.SlotsOf(n.Target).Len()
				if even := wire.SlotCount * replicas / active; !n.Draining && size != even && size != even+1 {
					t.Fatalf("%d replicas on %d nodes: a share of %d", replicas, active, size)
				}
				moved, copies = moved+wire.SlotsOf(n.Target).Without(wire.SlotsOf(n.Ready)).Len(), copies+size
			}
			if want := needed(); moved != want || copies != replicas*wire.SlotCount {
				t.Fatalf("%d replicas on %d nodes: %d copies, %d moved where %d would do", replicas, active, copies, moved, want)
			}
			for _, n := range m.Nodes {
				n.Ready = n.Target
			}
		}
		for i := range 8 {
			n := &wire.StorageNode{Member: member(fmt.Sprint(i))}
			if m.Nodes = append(m.Nodes, n); i+1 == replicas {
				replan(func() int { return replicas * wire.SlotCount })
			} else if i >= replicas {
				replan(func() int { return wire.SlotsOf(n.Target).Len() })
			}
		}
		for _, n := range m.Nodes[replicas:] {
			n.Draining = true
			replan(func() int { return wire.SlotsOf(n.Ready).Len() })
		}
	}
}

// storageRig has three storage nodes that report when they are told to.
type storageRig struct {
	*testing.T
	state     *statetest.Log
	replicas  *Tracker
	sequencer *sequencer.Sequencer
	client    *sequencer.Session
	clock     time.Time
	lastID    uint64
	level     uint32 // that the nodes tell
}

const ok = wire.Code_CODE_OK

var member = statetest.Member

func nothing() {}

func (r *storageRig) elect() {
	r.state.Elect()
	r.replicas = NewTracker(r.state.View(), 2, 10*state.CommitOverhead)
	cfg := sequencer.Config{Limits: sequencer.DefaultLimits(), Stats: sequencer.NewStats(), WakeAppender: nothing}
	r.sequencer = sequencer.New(cfg, r.state.View(), r.clock)
	r.client = r.sequencer.Connect(&wire.Hello{Client: 1}, nil, nothing, nothing)
}

func (r *storageRig) append(e *wire.Entry) {
	if e != nil {
		r.state.Append(e)
		r.sequencer.Route(r.state.View())
		r.sequencer.Appended()
	}
}

// commit writes key through a sequencer, which refuses a slot that has no room.
func (r *storageRig) commit(key string, want wire.Code) *wire.Reply {
	r.Helper()
	r.lastID++
	writes := wire.AppendRecord(nil, wire.Record{Key: []byte(key), Value: []byte("v")})
	request := &wire.Request{Op: wire.Op_OP_COMMIT, Txn: r.lastID, Ticket: r.lastID, Begin: true, Writes: writes}
	r.sequencer.Receive(r.client, &wire.Requests{Requests: []*wire.Request{request}}, r.clock)
	r.append(r.sequencer.NextEntry())
	reply := r.sequencer.Replies(r.client).Replies[0]
	if reply.Code != want {
		r.Fatalf("got %v, want %v", reply, want)
	}
	return reply
}

func (r *storageRig) backlogged() int {
	whole, _ := r.state.Commits()
	return whole
}

func newStorageRig(t *testing.T) *storageRig {
	r := &storageRig{T: t, state: statetest.NewLog(t), clock: time.Unix(1e9, 0), level: wire.LevelProof}
	r.elect()
	for _, name := range []string{"s1", "s2", "s3"} {
		if _, err := r.replicas.Connect(&wire.Progress{Member: member(name)}, r.state.View(), nothing, nothing); err != nil {
			t.Fatal(err)
		}
	}
	r.flushed()
	r.flushed("s1", "s2", "s3")
	if !r.state.View().Shards.Settled() {
		t.Fatalf("not settled: %v", r.state.View().Shards)
	}
	return r
}

// flushed has the nodes report all their slots at the latest position.
func (r *storageRig) flushed(names ...string) {
	m := r.state.View().Shards
	for _, name := range names {
		f := r.replicas.followers[name]
		feed := new(wire.Feed)
		f.proof.latest.Load().addTo(feed)
		f.Report(&wire.Progress{
			Flushed: r.state.View().Position, Held: m.Node(name).Assigned().Bytes(), MapVersion: m.Version,
			DiskWrites: f.progress.GetDiskWrites() + 1, Proved: feed.Prove, Level: r.level,
		}, r.clock)
	}
	r.replicas.Pace(new(r.state.View().Backlog), r.clock)
	shards, trim := r.replicas.Upkeep(r.state.View())
	r.append(r.sequencer.NextEntryWithUpkeep(r.state.View(), shards, trim))
}

// feeder starts to feed a node that has nothing.
func (r *storageRig) feeder(name string) *Feeder {
	f := &Follower{member: member(name), progress: new(wire.Progress)}
	return r.replicas.NewFeeder(f, r.state.View().Epoch)
}

func (r *storageRig) write(n int) {
	for range n {
		r.commit(fmt.Sprint(r.lastID), ok)
	}
}

func (r *storageRig) stalledAt(now time.Time) bool {
	_, stalled := r.replicas.Pace(new(r.state.View().Backlog), now)
	return stalled
}

func (r *storageRig) ready(name string) wire.Slots {
	return wire.SlotsOf(r.state.View().Shards.Node(name).Ready)
}

// keyIn returns a key of one of the slots.
func keyIn(slots wire.Slots) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint("k", i); slots.Has(wire.SlotOf([]byte(key))) {
			return key
		}
	}
}

func TestTheBacklogWaitsForANodeUntilItIsFull(t *testing.T) {
	r := newStorageRig(t)
	r.write(3)
	if r.flushed("s1", "s2"); r.backlogged() != 3 || r.ready("s3").Empty() {
		t.Fatal("s3 was dropped early")
	}
	r.replicas.followers["s3"].Disconnect()
	r.write(10)
	if r.flushed("s1", "s2"); r.backlogged() != 0 || !r.ready("s3").Empty() {
		t.Fatal("s3 was not dropped")
	}
	f := r.feeder("s3")
	if feed := f.Next(r.state.View()); wire.SlotsOf(feed.Lost) != r.state.View().Shards.Node("s3").Assigned() {
		t.Fatalf("s3 is not told to copy its slots again: %v", feed)
	}
}

func TestANodeThatIsUpIsToldToFlushAndWaitedFor(t *testing.T) {
	r := newStorageRig(t)
	f := r.feeder("s1")
	r.clock = r.clock.Add(time.Hour) // idle, so that nothing was flushed for long
	r.write(1)
	if r.stalledAt(r.clock) || f.Next(r.state.View()).Flush {
		t.Fatal("too early")
	}
	r.write(5)
	if !r.stalledAt(r.clock) || !f.Next(r.state.View()).Flush {
		t.Fatal("the backlog is half full, and fills on")
	}
	if r.stalledAt(r.clock.Add(silencePatience)) {
		t.Fatal("a node that is silent holds up commits for ever")
	}
}

func TestTheBacklogOfALastReplicaIsKept(t *testing.T) {
	r := newStorageRig(t)
	theirs := wire.AllSlots().Without(r.ready("s1"))
	r.commit(keyIn(theirs), ok)
	r.replicas.followers["s2"].Disconnect()
	r.replicas.followers["s3"].Disconnect()
	r.write(12)
	r.flushed("s1")
	if reply := r.commit(keyIn(theirs), wire.Code_CODE_UNAVAILABLE); !strings.Contains(reply.Message, "s2 or s3") {
		t.Fatalf("the refusal does not name the nodes: %v", reply)
	}
	r.commit(keyIn(r.ready("s1")), ok)

	r.elect()
	f := r.feeder("s2")
	if feed := f.Next(r.state.View()); feed.Commits[0].Seq != 1 || !wire.SlotsOf(feed.Lost).And(theirs).Empty() || r.ready("s2") != theirs {
		t.Fatalf("s2 cannot catch up: %v", feed)
	}
	r.replicas.followers["s2"].end = func() {}
	r.flushed("s1", "s2")
	r.commit(keyIn(theirs), ok)
	if _, parked := r.state.Commits(); parked != 0 {
		t.Fatal("parked writes stay")
	}
}

func TestANodeIsNotDroppedInFavourOfOneThatIsDown(t *testing.T) {
	r := newStorageRig(t)
	shared := r.ready("s2").And(r.ready("s3"))
	r.write(6)
	r.flushed("s1", "s2")
	r.replicas.followers["s2"].end, r.replicas.followers["s3"].end = nil, nil
	r.write(6)
	if r.flushed("s1"); r.ready("s3") != shared || new(r.state.View().Backlog).Reaches(0) != shared {
		t.Fatalf("s3 keeps %d of the %d slots whose other replica may be gone", r.ready("s3").Len(), shared.Len())
	}
}

func TestAStorageNodeThatWouldLoseDataIsRefused(t *testing.T) {
	r := newStorageRig(t)
	r.write(1)
	r.flushed("s1", "s2", "s3")
	wiped := func(name string) *wire.Member { return &wire.Member{Name: name, Id: "new", Addr: member(name).Addr} }
	for _, c := range []struct {
		hello *wire.Progress
		want  string
	}{
		{&wire.Progress{Member: member("s1"), Applied: 2}, "ahead of the coordinators"},
		{&wire.Progress{Member: &wire.Member{Name: "s1", Id: "twin", Addr: "other:1"}}, "already running"},
		{&wire.Progress{Member: wiped("s1")}, ""},
		{&wire.Progress{Member: wiped("s2")}, "last copy"},
		{&wire.Progress{Member: member("s1"), Epoch: r.state.View().Epoch}, "removed from the cluster or replaced"},
	} {
		_, err := r.replicas.Connect(c.hello, r.state.View(), nothing, nothing)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v: got %v, want %q", c.hello, err, c.want)
		}
	}
}

func TestASlowNodeKeepsItsSlotsWhileItsDiskMakesProgress(t *testing.T) {
	r := newStorageRig(t)
	slots := r.ready("s3")
	stalled := func() bool { return r.stalledAt(r.clock) }
	report := func(writes uint64) {
		r.replicas.followers["s3"].Report(&wire.Progress{Held: slots.Bytes(), DiskWrites: writes}, r.clock)
	}
	stalled()
	r.write(12) // more than the backlog holds for a node that is down
	for writes := range uint64(5) {
		r.flushed("s1", "s2")
		r.clock = r.clock.Add(8 * time.Second)
		if report(writes); !stalled() || r.ready("s3") != slots {
			t.Fatalf("after %d writes of 8 s, commits do not wait, or s3 has lost slots", writes)
		}
		report(writes + 1)
	}
	r.clock = r.clock.Add(stallPatience)
	if report(5); stalled() {
		t.Fatal("commits wait for a disk that hangs")
	}
	if r.flushed("s1", "s2"); !r.ready("s3").Empty() {
		t.Fatal("the backlog grows for a disk that hangs")
	}
}

func TestCommitsWaitBeforeANodeMustStopFollowing(t *testing.T) {
	r := newStorageRig(t)
	r.replicas.followers["s1"].Report(&wire.Progress{Held: r.ready("s1").Bytes(), MemoryFull: true}, r.clock)
	if !r.stalledAt(r.clock) {
		t.Fatal("its reads would fall behind")
	}
}

func TestOnlyTheSlotsOfAFullNodeAreShortOfSpace(t *testing.T) {
	r := newStorageRig(t)
	r.replicas.followers["s2"].Report(&wire.Progress{Held: r.ready("s2").Bytes(), ShortOfSpace: true}, r.clock)
	if slots, nodes := r.replicas.ShortOfSpace(r.state.View().Shards); slots != r.ready("s2") || fmt.Sprint(nodes) != "[s2]" {
		t.Fatalf("%d slots of %v", slots.Len(), nodes)
	}
	r.flushed("s2")
	if slots, nodes := r.replicas.ShortOfSpace(r.state.View().Shards); !slots.Empty() || nodes != nil {
		t.Fatalf("with space again: %d slots of %v", slots.Len(), nodes)
	}
}

func TestOnlyTheLossThatWasShownIsAccepted(t *testing.T) {
	r := newStorageRig(t)
	lost := r.ready("s2").And(r.ready("s3"))
	ask := func(slots wire.Slots) *wire.LossReply {
		reply := r.replicas.AcceptLoss(r.state.View().Shards, &wire.LossRequest{Nodes: []string{"s2", "s3"}, Accept: true, Slots: slots.Bytes()})
		r.flushed()
		return reply
	}
	r.replicas.followers["s2"].Disconnect()
	if reply := ask(lost); !strings.Contains(reply.Refusal, "s3 is up") {
		t.Fatal(reply)
	}
	r.replicas.followers["s3"].Disconnect()
	if reply := ask(wire.Slots{}); reply.Refusal == "" || len(r.state.View().Shards.Nodes) != 3 {
		t.Fatal(reply)
	}
	if ask(lost).Done || !ask(lost).Done || wire.SlotsOf(r.state.View().Shards.Abandoned) != lost {
		t.Fatal(r.state.View().Shards)
	}
}

func TestANodeIsNotDroppedInFavourOfOneThatIsDamaged(t *testing.T) {
	r := newStorageRig(t)
	shared, m := r.ready("s2").And(r.ready("s3")), r.state.View().Shards
	r.replicas.followers["s3"].Disconnect()
	r.write(12)
	damaged := &wire.Progress{Flushed: r.state.View().Position, Held: m.Node("s2").Target, MapVersion: m.Version, Damaged: true}
	r.replicas.followers["s2"].Report(damaged, r.clock)
	if r.flushed("s1"); r.ready("s3") != shared {
		t.Fatalf("s3 keeps %d slots, and has the only good copy of %d", r.ready("s3").Len(), shared.Len())
	}
}
