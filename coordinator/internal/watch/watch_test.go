package watch

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/state/statetest"
	"github.com/sgtdb/sgt/internal/wire"
)

type rig struct {
	*testing.T
	log    *statetest.Log
	hub    *Hub
	stream *Stream
	clock  time.Time
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, log: statetest.NewLog(t), clock: time.Unix(1e9, 0)}
	r.elect()
	return r
}

func (r *rig) elect() {
	r.log.Elect()
	r.hub = NewHub(r.log.View, func() {}, 32<<20)
	r.stream = r.hub.Connect("", func() {})
}

// commit leaves gaps between positions, as commits that only read do.
func (r *rig) commit(valueBytes int, sorted ...string) uint64 {
	c := &wire.Commit{Seq: r.log.View().Position + 2}
	for _, key := range sorted {
		c.Writes = wire.AppendRecord(c.Writes, wire.Record{Key: []byte(key), Value: make([]byte, valueBytes)})
	}
	r.log.Append(&wire.Entry{Commits: []*wire.Commit{c}})
	return c.Seq
}

func (r *rig) ask(id uint64, span *wire.Span, after uint64) {
	r.stream.Receive(&wire.Request{Op: wire.Op_OP_WATCH, Id: id, Txn: id, Span: span, Since: after}, nil, r.clock)
}

func (r *rig) replies() []*wire.Reply {
	replies, _ := r.stream.Replies(wire.MaxMessageBytes)
	return replies
}

func (r *rig) only() *wire.Reply {
	r.Helper()
	replies := r.replies()
	if len(replies) != 1 {
		r.Fatalf("%d replies", len(replies))
	}
	return replies[0]
}

func describe(position uint64, keys []string) string { return fmt.Sprint(position, keys) }

// follower is a client's watch.
type follower struct {
	span      *wire.Span
	position  uint64
	asking    bool
	got, want []string
}

func (f *follower) take(reply *wire.Reply) {
	for position, writes := range wire.Changes(reply.Changes) {
		var keys []string
		for w := range wire.Records(writes) {
			keys = append(keys, string(w.Key))
		}
		f.got = append(f.got, describe(position, keys))
	}
	f.position, f.asking = reply.Seq, false
}

func TestEveryWatcherGetsItsCommitsOnceAndInOrder(t *testing.T) {
	for seed := range uint64(40) {
		random, r := rand.New(rand.NewPCG(seed, 0)), newRig(t)
		key := func() string { return string(rune('a' + random.IntN(26))) }
		bound := func() []byte { return []byte(key())[:min(random.IntN(8), 1)] }
		var followers []*follower
		exchange := func(share float64) {
			for i, f := range followers {
				if !f.asking && random.Float64() < share {
					f.asking = true
					r.ask(uint64(i+1), f.span, f.position)
				}
			}
			limit := wire.MaxMessageBytes
			if share < 1 {
				limit = 1 << random.IntN(22)
			}
			replies, need := r.stream.Replies(limit)
			if need > 0 {
				replies, _ = r.stream.Replies(need)
			}
			for _, reply := range replies {
				if f := followers[reply.Id-1]; reply.Code != wire.Code_CODE_OK || reply.Seq < f.position {
					t.Fatalf("seed %d: %v after %d", seed, reply, f.position)
				}
				followers[reply.Id-1].take(reply)
			}
		}
		for range 300 {
			switch n := random.IntN(100); {
			case n < 10:
				followers = append(followers, &follower{span: &wire.Span{Start: bound(), End: bound()}, position: r.log.View().Position})
			case n < 12:
				r.elect()
				for _, f := range followers {
					f.asking = false
				}
			case n < 15:
				r.clock = r.clock.Add(quietTime)
				r.hub.Tick(r.clock)
			case n < 35:
				r.hub.Advance()
			case n < 55:
				exchange(0.5)
			default:
				keys := slices.Compact(slices.Sorted(slices.Values([]string{key(), key(), key()})))
				position := r.commit(random.IntN(200), keys...)
				for _, f := range followers {
					if in := slices.DeleteFunc(slices.Clone(keys), func(k string) bool { return !f.span.Contains([]byte(k)) }); len(in) > 0 {
						f.want = append(f.want, describe(position, in))
					}
				}
			}
		}
		r.hub.Advance()
		exchange(1)
		exchange(1)
		for _, f := range followers {
			if !slices.Equal(f.got, f.want) {
				t.Fatalf("seed %d, %v: got %v, want %v", seed, f.span, f.got, f.want)
			}
		}
		if r.stream.Close(); r.hub.Watchers() > 0 {
			t.Fatal("a closed stream has left watchers")
		}
	}
}

func TestASlowWatcherGrowsTooOldAndAQuietOneDoesNot(t *testing.T) {
	r := newRig(t)
	busy, quiet := &wire.Span{End: []byte("m")}, &follower{span: &wire.Span{Start: []byte("m")}}
	r.ask(1, busy, 0)
	r.only()
	for range 40 { // no time passes
		if !quiet.asking {
			quiet.asking = true
			r.ask(2, quiet.span, quiet.position)
		}
		r.commit(statetest.ChangesBytes/8, "a")
		r.hub.Advance()
		r.hub.Tick(r.clock)
		for _, reply := range r.replies() {
			quiet.take(reply)
		}
		if floor := r.log.View().Changes.Floor; quiet.position < floor {
			t.Fatalf("the quiet one is at %d, and a new leader would need %d", quiet.position, floor)
		}
	}
	r.ask(1, busy, 0)
	if reply := r.only(); reply.Code != wire.Code_CODE_TOO_OLD || r.hub.Watchers() != 1 {
		t.Fatalf("got %v", reply)
	}
}

func TestCommitsThatWentByUnseenAreNotSkipped(t *testing.T) {
	r := newRig(t)
	r.ask(1, &wire.Span{Start: []byte("m")}, 0)
	r.only()
	r.commit(1, "x")
	for range 3 {
		r.commit(statetest.ChangesBytes, "a")
	}
	r.log.Append(&wire.Entry{Trim: &wire.Trim{Through: r.log.View().Position}})
	r.hub.Advance()
	if r.ask(1, nil, 0); r.only().Code != wire.Code_CODE_TOO_OLD {
		t.Fatal("it was not told")
	}
}

func TestABurstElsewherePassesAQuietWatch(t *testing.T) {
	for _, trimmed := range []bool{false, true} {
		r, quiet := newRig(t), &wire.Span{Start: []byte("m")}
		r.ask(1, quiet, 0)
		r.only()
		r.ask(1, quiet, 0)
		for range 3 {
			r.commit(statetest.ChangesBytes, "a")
		}
		if through := r.log.View().Position; trimmed {
			r.hub.BeforeTrim(through)
			r.log.Append(&wire.Entry{Trim: &wire.Trim{Through: through}})
		}
		last := r.commit(1, "x")
		r.hub.Advance()
		if reply := r.only(); reply.Code != wire.Code_CODE_OK || reply.Seq != last || len(reply.Changes) == 0 {
			t.Fatalf("got %v", reply)
		}
	}
}

func TestAWatcherDoesNotGrowTooOldInAGap(t *testing.T) {
	r, span := newRig(t), &wire.Span{Start: []byte("m")}
	r.ask(1, span, 0)
	r.only()
	r.commit(replyCost, "x") // which fills a reply
	r.commit(100<<10, "a")
	last := r.commit(1, "x")
	r.hub.Advance()
	r.ask(1, span, 0)
	first := r.only()
	for r.log.View().Changes.Floor < last-2 {
		r.commit(20<<10, "a")
	}
	r.hub.Advance()
	r.ask(1, span, first.Seq)
	if reply := r.only(); reply.Code != wire.Code_CODE_OK || len(reply.Changes) == 0 {
		t.Fatalf("got %v", reply)
	}
}

func TestOnlyAConfirmedLeaderTellsThePresentOrWhatIsAhead(t *testing.T) {
	r := newRig(t)
	present := r.commit(1, "x")
	earlier := r.hub.Unconfirmed()
	r.ask(1, nil, 0)
	r.ask(2, new(wire.Span), 99)
	r.hub.Confirmed(earlier)
	r.hub.Tick(r.clock.Add(time.Hour))
	if replies := r.replies(); len(replies) > 0 {
		t.Fatalf("a leader that may be deposed said %v", replies)
	}
	r.hub.Confirmed(r.hub.Unconfirmed())
	if replies := r.replies(); len(replies) != 2 || replies[0].Seq != present || !strings.Contains(replies[1].Message, "ahead") {
		t.Fatalf("got %v", replies)
	}
}

func TestWatchersKeepToTheirShare(t *testing.T) {
	r := newRig(t)
	span := &wire.Span{Start: make([]byte, wire.MaxKeyBytes)}
	r.hub.room = 2 * bytesOf(span)
	for id := range uint64(2) {
		r.ask(id+1, span, 0)
		r.only()
	}
	r.ask(3, span, 0)
	if reply := r.only(); !strings.Contains(reply.Message, "--memory") {
		t.Fatalf("got %v", reply)
	}
	r.stream.Receive(&wire.Request{Op: wire.Op_OP_UNWATCH, Txn: 1}, nil, r.clock)
	r.ask(4, span, 0)
	if reply := r.only(); reply.Code != wire.Code_CODE_OK {
		t.Fatalf("after one has ended, another gets %v", reply)
	}
}

func TestOthersWritesDoNotFillAReply(t *testing.T) {
	r := newRig(t)
	r.commit(1, "x")
	r.commit(replyCost, "a")
	last := r.commit(1, "x")
	if r.ask(1, &wire.Span{Start: []byte("m")}, 0); r.only().Seq != last {
		t.Fatal("it takes more than one round trip")
	}
}

func TestAWatcherThatFallsBehindByManyGapsMissesNothing(t *testing.T) {
	r, f := newRig(t), &follower{span: &wire.Span{Start: []byte("m")}}
	r.ask(1, f.span, 0)
	f.take(r.only())
	for range maxGaps + 8 {
		r.commit(100, "a")
		f.want = append(f.want, describe(r.commit(replyCost/(maxGaps-4), "x"), []string{"x"})) // a reply ends among the gaps
	}
	r.hub.Advance()
	if gaps := len(r.stream.watchers[1].gaps); gaps != maxGaps {
		t.Fatalf("it has %d gaps", gaps)
	}
	for range 2 {
		r.ask(1, f.span, f.position)
		f.take(r.only())
	}
	if !slices.Equal(f.got, f.want) {
		t.Fatalf("got %v, want %v", f.got, f.want)
	}
}

func TestAReplyDoesNotSearchWhatTheHubHasPassedOver(t *testing.T) {
	r, span := newRig(t), &wire.Span{Start: []byte("m")}
	r.ask(1, span, 0)
	r.only()
	r.commit(1, "x")
	r.commit(1000*searchedPerSent, "a")
	r.commit(1, "x")
	r.hub.Advance()
	r.hub.mu.Lock()
	defer r.hub.mu.Unlock()
	if reply, cost := r.stream.reply(r.stream.watchers[1], wire.MaxMessageBytes); len(reply.Changes) == 0 || cost >= 1000 {
		t.Fatalf("%v cost %d", reply, cost)
	}
}

func TestOneClientCannotTakeAllWatches(t *testing.T) {
	const share, greed = 64 << 10, 1000
	r := newRig(t)
	r.hub = NewHub(r.log.View, func() {}, share)
	r.stream = r.hub.Connect("", func() {})
	for id := range uint64(greed) {
		r.ask(1+id, new(wire.Span), 0)
	}
	hoarded := r.hub.Watchers()
	r.stream = r.hub.Connect("", func() {})
	r.ask(1, new(wire.Span), 0)
	if hoarded*watcherBytes > share || r.hub.Watchers() != hoarded+1 {
		t.Errorf("one client has %d watches, and another %d", hoarded, r.hub.Watchers()-hoarded)
	}
}

func TestMoreConnectionsGetATenantNoMoreWatches(t *testing.T) {
	span := &wire.Span{Start: []byte("k")}
	hub := NewHub(newRig(t).log.View, func() {}, 100*bytesOf(span))
	watch := func(tenant string) *Stream {
		s := hub.Connect(tenant, func() {})
		s.Receive(&wire.Request{Op: wire.Op_OP_WATCH, Id: 1, Txn: 1, Span: span}, nil, time.Time{})
		return s
	}
	first := watch("many")
	for range 100 {
		watch("many")
	}
	first.Close()
	watch("many")
	watch("one")
	if hub.Watchers() != 50+1 {
		t.Errorf("there are %d watchers", hub.Watchers())
	}
}
