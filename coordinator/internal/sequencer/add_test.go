package sequencer

import (
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

// newRaisedRig has the level of release 0.2, which is not the newest.
func newRaisedRig(t *testing.T) *rig {
	r := newRig(t)
	r.RaiseLevel(2)
	r.settle()
	return r
}

// writing is a transaction of one write.
func writing(txn uint64, key, value string, mode wire.Mode) *wire.Request {
	r := blind(txn)
	r.Writes, r.Modes = wire.AppendRecord(nil, wire.Record{Key: []byte(key), Value: []byte(value)}), wire.AppendMode(nil, mode)
	return r
}

// last returns what the log last wrote to key.
func (r *rig) last(key string) (value string) {
	changes := r.state.View().Changes
	for _, writes := range changes.After(0) {
		for w := range wire.Records(writes) {
			if string(w.Key) == key && w.Deleted {
				value = "absent"
			} else if string(w.Key) == key {
				value = string(w.Value)
			}
		}
	}
	return value
}

func TestModesWaitForTheLevel(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.do(c, writing(1, "x", "1", wire.Adding), wire.Code_CODE_UNAVAILABLE)
	r.AwaitLevel("an older sgt runs on c3", false)
	if reply := r.do(c, writing(2, "x", "1", wire.Expiring(1)), wire.Code_CODE_UNSUPPORTED); !strings.Contains(reply.Message, "c3") || r.last("x") != "" {
		t.Fatalf("got %v", reply)
	}
	r.RaiseLevel(2)
	r.settle()
	r.elect()
	r.do(r.client(1), writing(3, "x", "1", wire.Expiring(1)), ok)
}

func TestAWaitForOneLevelHoldsBackNoFeatureOfTheOneBefore(t *testing.T) {
	r := newRig(t)
	r.RaiseLevel(2)
	r.AwaitLevel("an older sgt runs on s1", false)
	if reply := r.CheckLevel(wire.LevelWatches, "watches"); reply.GetCode() != wire.Code_CODE_UNAVAILABLE {
		t.Fatalf("before the log has the level: %v", reply)
	}
	r.settle()
	if reply := r.CheckLevel(wire.LevelWatches, "watches"); reply != nil {
		t.Fatal(reply)
	}
	reply := r.CheckLevel(3, "novelties")
	if reply.GetCode() != wire.Code_CODE_UNSUPPORTED || !strings.Contains(reply.Message, "every node") || !strings.HasSuffix(r.Status(r.clock).LevelWait, "s1") {
		t.Fatalf("got %v and %v", reply, r.Status(r.clock))
	}
}

func TestAnAddSeesWhatIsDecidedAndIsAppliedOnce(t *testing.T) {
	r := newRaisedRig(t)
	c := r.client(1)
	r.ask(c, writing(1, "x", "10", wire.Plain))
	r.ask(c, writing(2, "x", "-3", wire.Adding))
	r.replicate() // and the leader dies before it answers
	r.elect()
	if reply := r.do(r.client(1), resent(writing(2, "x", "-3", wire.Adding)), ok); reply.Seq != 2 || r.last("x") != "7" {
		t.Fatalf("x is %s after %v", r.last("x"), reply)
	}
}

func TestAnAddTakesTheClientsValueOnlyWhileThatHolds(t *testing.T) {
	r := newRaisedRig(t)
	c := r.client(1)
	offer := func(txn uint64, at *wire.ReadSet, want wire.Code) {
		t.Helper()
		add := writing(txn, "x", "1", wire.Adding)
		add.Bases, add.BasesAt = wire.AppendRecord(nil, wire.Record{Key: []byte("x"), Value: []byte("5")}), at
		r.do(c, add, want)
	}
	r.do(c, writing(1, "x", "1", wire.Adding), wire.Code_CODE_NEED_VALUES)
	before := r.read(c, 2, "x")
	r.do(c, writing(3, "x", "5", wire.Plain), ok)
	r.cache = newCache(r.cache.limit)
	offer(4, before, wire.Code_CODE_NEED_VALUES)

	after := r.read(c, 5, "x")
	offer(6, &wire.ReadSet{Epoch: after.Epoch - 1, Seq: after.Seq}, wire.Code_CODE_NEED_VALUES)
	r.do(c, blind(7, "y"), ok)
	r.pass(2 * fenceGrace) // storage is slow, and the read holds the window open
	if offer(8, after, ok); r.last("x") != "6" {
		t.Fatalf("x is %s", r.last("x"))
	}
}

func TestARefusedAddWaitsForAnEntry(t *testing.T) {
	r := newRaisedRig(t)
	c := r.client(1)
	r.do(c, writing(1, "x", "text", wire.Plain), ok)
	reply := r.ask(c, writing(2, "x", "1", wire.Adding))
	if reply() != nil {
		t.Fatal("a leader that may be deposed told of a value")
	}
	if r.settle(); reply().GetCode() != wire.Code_CODE_NOT_NUMBER || len(c.txns) > 0 {
		t.Fatalf("got %v", reply())
	}
}

func TestAnAddToWhatWasOverwrittenSinceItsReadIsAConflict(t *testing.T) {
	r := newRaisedRig(t)
	c := r.client(1)
	r.read(c, 1, "x")
	r.do(c, writing(2, "x", "text", wire.Plain), ok)
	add := writing(1, "x", "1", wire.Adding)
	add.Begin = false
	r.do(c, add, wire.Code_CODE_CONFLICT)
}

func TestABulkLoadKeepsItsSumsCached(t *testing.T) {
	r := newRaisedRig(t)
	c := r.client(1)
	r.do(c, writing(1, "total", "0", wire.Plain), ok)
	load := writing(2, "total", "1", wire.Adding)
	load.Writes = wire.AppendRecord(load.Writes, wire.Record{Key: []byte("x"), Value: make([]byte, wire.BatchBytes)})
	load.Modes = wire.AppendMode(load.Modes, wire.Plain)
	r.do(c, load, ok)
	r.do(c, writing(3, "total", "1", wire.Adding), ok)
}
