package sequencer

import (
	"fmt"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

var forASecond = wire.Expiring(time.Second)

// expire lets d pass, and runs one round of expiry.
func (r *rig) expire(d time.Duration) (more bool) {
	r.clock = r.clock.Add(d)
	r.Tick(r.clock)
	more = r.Expire(r.state.View(), r.clock.UnixMilli())
	r.settle()
	return more
}

func (r *rig) want(key, value string) {
	r.Helper()
	if got := r.last(key); got != value {
		r.Fatalf("%s is %s, want %s", key, got, value)
	}
}

func TestAKeyExpiresOnTimeUnderTheNextLeader(t *testing.T) {
	r := newRaisedRig(t)
	r.do(r.client(1), writing(1, "x", "1", forASecond), ok)
	r.elect()
	r.expire(time.Second)
	r.want("x", "1")
	r.expire(time.Millisecond)
	if r.want("x", "absent"); r.state.View().Expiring.Bytes != 0 || r.state.Clients() != 1 {
		t.Fatalf("%+v is left, and %d clients", r.state.View().Expiring, r.state.Clients())
	}
}

func TestOnlyAnAddLeavesAnExpiryStanding(t *testing.T) {
	for _, durable := range []bool{false, true} {
		for mode, want := range map[wire.Mode]string{wire.Plain: "2", wire.Expiring(time.Hour): "2", wire.Adding: "absent"} {
			r := newRaisedRig(t)
			c := r.client(1)
			r.do(c, writing(1, "x", "1", forASecond), ok)
			if r.ask(c, writing(2, "x", "2", mode)); durable {
				r.settle()
			}
			r.expire(time.Minute)
			r.want("x", want)
		}
	}
}

func TestAnExpiryIsOnCyclesLikeAnyDelete(t *testing.T) {
	r := newRaisedRig(t)
	c := r.client(1)
	r.do(c, writing(1, "x", "1", forASecond), ok)
	r.read(c, 2, "x")
	r.expire(2 * time.Second)
	if reply := r.do(c, commit(2, "x"), wire.Code_CODE_CONFLICT); reply.Cycle[0].ToLabel != "expiry" {
		t.Fatalf("got %v", reply)
	}
}

func TestTurnsHoldAnExpiryButNotForEver(t *testing.T) {
	r := newRaisedRig(t)
	c := r.client(1)
	r.do(c, writing(1, "x", "1", forASecond), ok)
	r.do(c, writing(2, "y", "1", forASecond), ok)
	r.do(c, withTurn(firstRead(3, "x"), "x"), ok)
	r.ask(c, withTurn(firstRead(4, "x"), "x"))
	r.expire(2050 * time.Millisecond)
	r.want("x", "1")
	r.want("y", "absent")
	r.do(c, commit(3), ok)
	if r.expire(0); r.Queues().RunningTurns != 1 {
		t.Fatal("the second turn does not run")
	}
	r.want("x", "absent")
}

// Each turn begins long after the last has made the first job overdue.
func TestExpiryNeverAbortsATurnThatHasJustBegun(t *testing.T) {
	r := newRaisedRig(t)
	c := r.client(1)
	for i := range uint64(40) {
		r.do(c, writing(100+i, fmt.Sprintf("job/%02d", i), "1", wire.Expiring(time.Duration(i+1)*100*time.Millisecond)), ok)
	}
	worker := func(txn uint64) func() *wire.Reply {
		read := firstRead(txn, "queue")
		read.Turn = &wire.Turn{Spans: []*wire.Span{{Start: []byte("job/")}}, Writes: [][]byte{[]byte("job/")}, RunMs: 1500}
		return r.ask(c, read)
	}
	work := func() (position uint64) {
		position = r.state.View().Position
		for range 15 {
			r.expire(100 * time.Millisecond)
		}
		return position
	}
	worker(1)
	second := worker(2)
	r.settle()
	work()
	r.do(c, commit(1), ok)
	r.want("job/13", "absent")
	if before := work(); second() == nil || r.state.View().Position != before {
		t.Fatalf("keys expired under the second turn, whose read got %v", second())
	}
}

func TestAHeldExpirySparesAKeyThatWasRenewed(t *testing.T) {
	for _, durable := range []bool{false, true} {
		r := newRaisedRig(t)
		c := r.client(1)
		r.do(c, writing(1, "x", "1", forASecond), ok)
		r.do(c, writing(2, "y", "1", forASecond), ok)
		r.do(c, withTurn(firstRead(3, "x"), "x"), ok)
		r.do(c, withTurn(firstRead(4, "y"), "y"), ok)
		r.expire(1500 * time.Millisecond)
		renewal := writing(3, "x", "2", forASecond)
		renewal.Begin = false
		if r.ask(c, renewal); durable {
			r.settle()
		}
		r.do(c, commit(4), ok)
		r.want("x", "2")
		r.want("y", "absent")
	}
}

func TestOverlappingTurnsCannotKeepAKey(t *testing.T) {
	r := newRaisedRig(t)
	c := r.client(1)
	r.do(c, writing(1, "x", "1", forASecond), ok)
	for txn := uint64(2); txn < 8; txn++ { // they write nothing, so they do not clash
		read := firstRead(txn, "x")
		read.Turn = &wire.Turn{Reads: read.Keys, RunMs: 1000}
		r.ask(c, read)
		r.settle()
		r.expire(time.Second)
	}
	r.want("x", "absent")
}

func TestAnIdleLeaderLogsTheClockOnlyWhileKeysExpire(t *testing.T) {
	r := newRaisedRig(t)
	if r.expire(time.Minute); r.state.View().ClockMs != 0 {
		t.Fatal("it logged the clock for nothing")
	}
	r.do(r.client(1), writing(1, "x", "1", wire.Expiring(time.Hour)), ok)
	if r.expire(time.Minute); r.state.View().ClockMs != r.clock.UnixMilli() {
		t.Fatal("a restart would lose a minute")
	}
}

func TestFullDeadlinesTakeOnlyRenewals(t *testing.T) {
	r := newRaisedRig(t)
	r.Sequencer.limits.ExpiryBytes = 1
	c := r.client(1)
	r.do(c, writing(1, "x", "1", forASecond), ok)
	r.expire(0)
	r.do(c, writing(2, "y", "1", forASecond), wire.Code_CODE_NO_SPACE)
	r.do(c, writing(3, "x", "1", forASecond), ok)
	r.do(c, writing(4, "x", "1", wire.Adding), ok)
}

func TestASnapshotHasTheTTLsOfItsPosition(t *testing.T) {
	r := newRaisedRig(t)
	c := r.client(1)
	r.ask(c, writing(1, "x", "1", forASecond))
	snapshot := r.ask(c, &wire.Request{Op: wire.Op_OP_SNAPSHOT, Txn: 2, WantTtls: true})
	r.vouch()
	r.replicate()
	r.ask(c, writing(3, "x", "2", wire.Plain))
	r.ask(c, writing(4, "y", "2", forASecond))
	r.Appended()
	r.settle()
	page := r.do(c, &wire.Request{Op: wire.Op_OP_TTLS, Txn: 2, Span: snapshot().MoreTtls}, ok)
	if snapshot().Stable != 1 || string(page.Ttls) != string(wire.AppendMillis(nil, "x", 1001)) || page.MoreTtls != nil || len(c.timetables) > 0 {
		t.Fatalf("got %v and %v", snapshot(), page)
	}
}

// load gives n keys a second to live.
func (r *rig) load(n int) {
	all := blind(1)
	for i := range n {
		all.Writes, all.Modes = wire.AppendRecord(all.Writes, wire.Record{Key: fmt.Appendf(nil, "%06d", i)}), wire.AppendMode(all.Modes, forASecond)
	}
	r.do(r.client(1), all, ok)
}

func TestManyKeysExpireInSmallCommits(t *testing.T) {
	r := newRaisedRig(t)
	r.load(2*expiredKeys + 1)
	r.expire(0)
	for _, left := range []int{expiredKeys + 1, 1, 0} {
		if more := r.expire(time.Minute); more != (left > 0) || r.state.View().Expiring.Keys != left {
			t.Fatalf("%+v is left, want %d keys", r.state.View().Expiring, left)
		}
	}
}

func TestExpiryKeepsUpWithNewDeadlines(t *testing.T) {
	r := newRaisedRig(t)
	r.load(4 * expiredKeys)
	if r.expire(time.Minute); r.state.View().Expiring.Keys > 0 {
		t.Fatalf("%+v is left", r.state.View().Expiring)
	}
}

func TestKeysThatMustWaitDoNotHideOthers(t *testing.T) {
	r := newRaisedRig(t)
	r.load(maxSkippedKeys + 500)
	r.do(r.client(2), writing(1, "x", "1", forASecond), ok)
	var healthy wire.Slots
	healthy.Add(wire.SlotOf([]byte("x")))
	r.clock = r.clock.Add(time.Minute)
	for range 2 {
		r.blocked = wire.AllSlots().Without(healthy)
		r.expire(0)
	}
	r.want("x", "absent")
}
