package sequencer

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
)

func keysUnder(prefix string, n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprintf("%s%07d", prefix, i))
	}
	return keys
}

func readOf(txn uint64, keys []string) *wire.Request {
	r := &wire.Request{Op: wire.Op_OP_READ, Txn: txn, Begin: true}
	for _, key := range keys {
		r.Keys = append(r.Keys, []byte(key))
	}
	return r
}

func goingOn(r *wire.Request) *wire.Request {
	r.Begin = false
	return r
}

// lengthen adds so many commits to the window.
func (r *rig) lengthen(commits int) {
	c := r.client(99)
	for i := range uint64(commits) {
		r.ask(c, &wire.Request{Op: wire.Op_OP_COMMIT, Txn: i + 1, Begin: true})
		r.Replies(c)
	}
}

func TestASearchOfALongWindowLetsOthersPass(t *testing.T) {
	add := commit(1)
	add.Writes, add.Modes = wire.AppendRecord(nil, wire.Record{Key: []byte("n"), Value: []byte("5")}), wire.AppendMode(nil, wire.Adding)
	lookBack := goingOn(firstRead(1, "z"))
	lookBack.LookBack = true
	for name, c := range map[string]struct {
		request *wire.Request
		want    wire.Code
	}{
		"read":      {goingOn(firstRead(1, "y")), ok},
		"look back": {lookBack, ok},
		"scan":      {&wire.Request{Op: wire.Op_OP_SCAN, Txn: 1, Span: &wire.Span{End: []byte("b")}}, ok},
		"commit":    {commit(1, "y"), ok},
		"add":       {add, wire.Code_CODE_CONFLICT},
		"cycle":     {goingOn(firstRead(1, "z")), wire.Code_CODE_CONFLICT},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRigAt(t, wire.LevelModes)
			slow, other := r.client(1), r.client(2)
			r.read(slow, 1, "x")
			r.do(other, blind(1, "x"), ok)
			r.lengthen(2 * briefSteps)
			r.do(other, blind(2, "n", "z"), ok)
			reply := r.ask(slow, c.request)
			if r.ask(other, blind(3, "w")); r.paused.Len() != 1 || r.log.decided == r.log.durable {
				t.Fatal("the search was not left for later")
			}
			if r.settle(); reply() == nil || reply().Code != c.want {
				t.Fatalf("got %v", reply())
			}
		})
	}
}

func TestWhatGrowsWithOthersIsDoneInPieces(t *testing.T) {
	const clients, each = 10, 3000
	flood := func(r *rig, request func(txn uint64) *wire.Request) {
		for client := range uint64(clients) {
			c := r.client(10 + client)
			for i := range uint64(each) {
				r.ask(c, request(i+1))
			}
		}
	}
	reads := func(txn uint64) *wire.Request { return firstRead(txn, "x") }
	for name, begin := range map[string]func(*rig){
		"a round of first reads": func(r *rig) { flood(r, reads); r.vouch() },
		"transactions that age": func(r *rig) {
			flood(r, reads)
			r.settle()
			r.Tick(r.clock.Add(2 * r.limits.MaxTxnAge))
		},
		"resent commits": func(r *rig) {
			flood(r, func(txn uint64) *wire.Request { return resent(blind(txn, "x")) })
			r.replicate()
			r.Appended()
		},
		"commits that a turn held": func(r *rig) {
			holder := r.client(1)
			r.do(holder, withTurn(firstRead(1, "x"), "x"), ok)
			flood(r, func(txn uint64) *wire.Request { return blind(txn, "x") })
			r.ask(holder, commit(1))
		},
		"turns that a held commit kept waiting": func(r *rig) {
			holder, c, keys := r.client(1), r.client(2), keysUnder("k", 2000)
			r.do(holder, withTurn(firstRead(1, "x"), "x"), ok)
			r.do(holder, withTurn(firstRead(2, "y"), "y"), ok)
			r.ask(c, blind(1, append(keys, "x")...))
			for i, key := range keys {
				r.ask(c, blind(uint64(i+2), "y"))
				r.ask(holder, withTurn(firstRead(uint64(i+3), key), key))
			}
			r.settle()
			r.ask(holder, commit(1))
		},
		"a window that drains": func(r *rig) {
			r.do(r.client(1), blind(1, keysUnder("k", clients*each)...), ok)
			r.Tick(r.clock.Add(fenceGrace))
			r.Tick(r.clock.Add(fenceGrace))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			begin(r)
			if pieces := r.work(); pieces < 10 {
				t.Fatalf("only %d pieces were left", pieces)
			}
		})
	}
}

func TestTheOldestTransactionMakesRoomForALoadWithoutATick(t *testing.T) {
	r := newRig(t)
	r.Sequencer.limits.WindowBytes = 1 << 20
	c, load := r.client(1), r.client(2)
	r.read(c, 1, "x")
	for i := range uint64(6) {
		if i == 3 {
			r.read(c, 2, "x")
		}
		r.do(load, blind(i+1, keysUnder(fmt.Sprint(i), 1000)...), ok)
		if r.windowOverfull() {
			t.Fatalf("the window has %+v", r.engine.Stats())
		}
	}
	r.do(c, commit(1), wire.Code_CODE_TOO_OLD)
	r.do(c, commit(2), ok)
}

func TestTheTransactionThatCostsMostMakesRoom(t *testing.T) {
	r := newRig(t)
	r.Sequencer.limits.LiveBytes, r.Sequencer.limits.LoneBytes = 100<<10, 1<<20
	c := r.client(1)
	r.read(c, 1, "x")
	r.do(c, readOf(2, keysUnder("a", 3000)), ok) // beyond the share, and alone
	r.do(c, readOf(3, keysUnder("b", 1000)), ok)
	r.do(c, commit(2), wire.Code_CODE_TOO_OLD)
	r.do(c, commit(3), ok)
	r.do(c, readOf(4, keysUnder("c", 5000)), wire.Code_CODE_TOO_OLD)

	hog := r.client(2)
	r.do(c, goingOn(readOf(1, keysUnder("d", 10))), ok)
	r.do(r.client(3), readOf(1, keysUnder("e", 1000)), ok)
	for i := range uint64(1000) {
		r.ask(hog, firstRead(i+1, "x"))
	}
	r.Disconnect(r.sessions[3])
	if r.settle(); r.readsOverfull() || len(hog.txns) == 1000 {
		t.Fatalf("%d transactions are open", r.txns.len)
	}
	r.do(c, commit(1), ok)
}

func TestTheLargestTransactionCommitsInTheLeastMemory(t *testing.T) {
	r := newRig(t)
	r.limits = LimitsOf(budget.New(budget.Least, budget.Roles{Coordinator: true, Storage: true}))
	r.elect()
	c := r.client(1)
	keys := keysUnder(strings.Repeat("k", 121), wire.MaxTxnBytes/128/2)
	r.do(c, readOf(1, keys), ok)
	request := commit(1)
	for _, key := range keys {
		request.Writes = wire.AppendRecord(request.Writes, wire.Record{Key: []byte(key)})
	}
	if r.do(c, request, ok); r.windowOverfull() {
		t.Fatalf("the window keeps %+v", r.engine.Stats())
	}
}

func TestACommitOfMoreKeysThanTheWindowTakes(t *testing.T) {
	r := newRig(t)
	r.Sequencer.limits.WindowBytes, r.Sequencer.limits.LoneBytes = 100<<10, 100<<10
	c, keys := r.client(1), keysUnder("k", 1000)
	before := r.read(c, 1, keys[5])
	r.read(c, 2, "x")
	written := r.ask(c, commit(2, keys...))
	if r.engine.Stats().Bytes > 1<<10 {
		t.Fatalf("the engine holds %+v", r.engine.Stats())
	}
	read := r.ask(c, firstRead(3, keys[5]))
	scan := r.ask(c, &wire.Request{Op: wire.Op_OP_SCAN, Txn: 4, Begin: true, Span: &wire.Span{Start: []byte("k")}})
	if r.vouch(); read() != nil || scan() != nil {
		t.Fatalf("before it is durable, a read got %v and a scan %v", read(), scan())
	}
	if r.settle(); written().Code != ok || read().Stable != written().Seq || scan().Need != written().Seq {
		t.Fatalf("got %v, %v and %v", written(), read(), scan())
	}
	r.do(c, commit(1, keys[5]), wire.Code_CODE_TOO_OLD)
	r.do(c, resumed(commit(1, keys[5]), before), wire.Code_CODE_TOO_OLD)
	r.do(c, commit(3, keys[5]), ok)

	r.read(c, 5, "x")
	r.do(c, blind(6, "x"), ok)
	r.do(c, commit(5, append(keys, "x")...), wire.Code_CODE_TOO_OLD)
}

func TestAScanPaysForTheEmptyRangesThatItPasses(t *testing.T) {
	r := newRig(t)
	r.RaiseLevel(wire.LevelModified)
	r.settle()
	bounds := keysUnder("k", 1000)
	for i := range bounds[1:] {
		r.cache.ranges.Put(wire.Page{Span: &wire.Span{Start: []byte(bounds[i]), End: []byte(bounds[i+1])}})
	}
	c := r.client(1)
	r.read(c, 1, "x")
	batch := new(wire.Requests)
	for i := range uint64(200) {
		all := &wire.Span{Start: []byte(bounds[0]), End: []byte(bounds[len(bounds)-1])}
		batch.Requests = append(batch.Requests, &wire.Request{Op: wire.Op_OP_SCAN, Id: 100 + i, Txn: 1, PageKeys: 1, Span: all})
	}
	if r.Receive(c, batch, r.clock); c.outbox[1].Page == nil || len(batch.Requests) < 100 {
		t.Fatalf("one piece took all but %d scans, and the first got %v", len(batch.Requests), c.outbox[1])
	}
}
