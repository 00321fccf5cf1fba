package sequencer

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestTheCacheIsBoundedAndNeverStale(t *testing.T) {
	const limit = 16 << 10
	random := rand.New(rand.NewPCG(1, 2))
	c, latest, hits := newCache(2*limit), map[string]wire.Item{}, 0
	for i := range 100_000 {
		key := fmt.Append(nil, random.IntN(400))
		if random.IntN(2) == 0 {
			size := []int{0, 1, 1, 1, 7, 7, 7, wire.SmallValueBytes + 1}[random.IntN(8)]
			r := wire.Record{Key: key, Value: bytes.Repeat([]byte{byte(i)}, size), Deleted: size == 0 && i%2 == 0}
			if i%1000 == 0 {
				r.Value, r.Deleted = make([]byte, wire.BatchBytes), false
			}
			latest[string(key)] = wire.Item{Record: r, Modified: uint64(i)}
			c.write(uint64(i), wire.AppendRecord(nil, r), nil)
			continue
		}
		want := latest[string(key)]
		switch got, k := c.get(key); {
		case k == large && len(want.Value) <= wire.SmallValueBytes, k == small && (got.Deleted != want.Deleted || got.Modified != want.Modified || !bytes.Equal(got.Value, want.Value)):
			t.Fatalf("step %d: %s is %v, %q; want %.20q", i, key, k, got.Value, want.Value)
		case k == small:
			hits++
		}
		if size := c.young.bytes() + c.old.bytes(); size > limit+200 {
			t.Fatalf("it holds %d bytes", size)
		}
	}
	if hits < 10_000 || hits > 40_000 {
		t.Errorf("%d hits: the test needs both hits and misses", hits)
	}
}

func TestTheCacheForgetsKeysWhoseLossWasAccepted(t *testing.T) {
	r := newRig(t)
	c := r.client(1)
	r.do(c, blind(1, "x"), ok)
	shards := r.shards.CloneVT()
	shards.Abandoned = wire.AllSlots().Bytes()
	r.log.open().entry.Map = shards
	r.settle()
	if reply := r.do(c, firstRead(2, "x"), ok); len(reply.Fresh) > 0 {
		t.Fatalf("got %v", reply)
	}
}

func TestAFetchWaitsForAWriteThatCameAfterItsMiss(t *testing.T) {
	r := newRig(t)
	c, read := r.client(1), firstRead(1, "x")
	read.WantValues = true
	r.ask(c, read)
	r.vouch()
	r.do(c, blind(2, "x"), ok)
	if m := r.TakeMisses()[0]; len(m.Keys) != 1 || m.At != 1 || m.Need != 1 {
		t.Fatalf("a storage node that lacks the write may answer %+v", m)
	}
}

func TestOneClientsSlowFetchHoldsUpNoOthers(t *testing.T) {
	r := newRig(t)
	miss := func(client uint64, key string) (func() *wire.Reply, *Miss) {
		read := firstRead(1, key)
		read.WantValues = true
		reply := r.ask(r.client(client), read)
		r.vouch()
		return reply, r.TakeMisses()[0]
	}
	coldReply, cold := miss(1, "cold")
	warmReply, warm := miss(2, "warm")
	r.Fetched(warm, wire.Page{Items: []wire.Item{{Record: wire.Record{Key: []byte("warm")}, Modified: 1}}})
	if len(warmReply().GetFresh()) == 0 || coldReply() != nil {
		t.Fatalf("the warm read got %v, and the cold one %v", warmReply(), coldReply())
	}
	if r.Overdue(cold); coldReply() == nil || r.fetchingBytes == 0 {
		t.Fatalf("the overdue read got %v, and %d bytes are kept for its fetch", coldReply(), r.fetchingBytes)
	}
}

func TestAFetchFromBeforeALossBringsNoLostKeyBack(t *testing.T) {
	r := newRig(t)
	c, read := r.client(1), firstRead(1, "x")
	read.WantValues = true
	r.ask(c, read)
	r.vouch()
	m, after := r.TakeMisses()[0], r.state.View()
	r.Overdue(m)
	after.Shards = &wire.ShardMap{Abandoned: wire.AllSlots().Bytes()}
	r.Route(after)
	r.Fetched(m, wire.Page{Items: []wire.Item{{Record: wire.Record{Key: []byte("x")}, Modified: 1}}})
	if reply := r.do(c, firstRead(2, "x"), ok); len(reply.Fresh) > 0 {
		t.Fatalf("the leader still has it: %v", reply)
	}
}
