package sequencer

import (
	"strings"
	"testing"
	"time"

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

// withBase is an add that comes again, with a value that its client has read.
func withBase(txn uint64, key, value string, at *wire.ReadSet) *wire.Request {
	add := writing(txn, key, "1", wire.Adding)
	add.Begin, add.Bases, add.BasesAt = false, wire.AppendRecord(nil, wire.Record{Key: []byte(key), Value: []byte(value)}), at
	return add
}

func TestAnAddNeedsOneReadHoweverItsKeyIsOverwritten(t *testing.T) {
	for name, evict := range map[string]func(*rig, *wire.Request){
		"in a large commit": func(_ *rig, put *wire.Request) {
			put.Writes = wire.AppendRecord(put.Writes, wire.Record{Key: []byte("y"), Value: make([]byte, wire.MaxValueBytes)})
			put.Modes = nil
		},
		"beside a full cache": func(r *rig, put *wire.Request) {
			r.cache.limit, put.Modes = 1, nil
			for _, key := range []string{"y1", "y2", "y3"} {
				put.Writes = wire.AppendRecord(put.Writes, wire.Record{Key: []byte(key)})
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRaisedRig(t)
			c := r.client(1)
			r.do(c, writing(1, "x", "1", wire.Adding), wire.Code_CODE_NEED_VALUES)
			stale := r.read(c, 2, "x")
			put := writing(3, "x", "40", wire.Plain)
			evict(r, put)
			r.do(c, put, ok)
			r.do(c, withBase(1, "x", "0", stale), ok)
			if r.want("x", "41"); r.cache.bases.bytes != 0 || len(r.cache.bases.byKey) > 0 {
				t.Fatalf("%+v is left", r.cache.bases)
			}
		})
	}
}

func TestAnAddThatMissesTheCacheIsHeldOnlyOnce(t *testing.T) {
	r := newRaisedRig(t)
	c, began, txn := r.client(1), r.clock, uint64(10)
	// One turn after another grows into the key, each before the last has ended.
	wait := func(reply func() *wire.Reply) wire.Code {
		for ; reply() == nil; txn++ {
			read := firstRead(txn, "x")
			read.Turn = &wire.Turn{Grows: true, RunMs: 1000}
			r.do(c, read, ok)
			r.pass(time.Second)
		}
		return reply().Code
	}
	r.do(c, withTurn(firstRead(1, "x"), "x"), ok)
	if code := wait(r.ask(c, writing(2, "x", "1", wire.Adding))); code != wire.Code_CODE_NEED_VALUES {
		t.Fatal(code)
	}
	again := r.ask(c, withBase(2, "x", "0", r.read(c, 3, "x")))
	r.settle()
	if code, held := wait(again), r.clock.Sub(began); code != ok || held != 2*r.limits.MaxTurn {
		t.Fatalf("%v after %v", code, held)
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
