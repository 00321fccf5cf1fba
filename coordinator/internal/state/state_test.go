package state

import (
	"bytes"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

var writeOfX = wire.AppendRecord(nil, wire.Record{Key: []byte("x"), Value: []byte("v")})

func TestAnEntryOutOfItsPlaceIsDropped(t *testing.T) {
	var r View
	term := uint64(1)
	offer := func(e *wire.Entry) bool { return r.apply(e, 1, term, 0) }
	offer(new(wire.Entry))
	entry := func(epoch, number uint64) *wire.Entry {
		return &wire.Entry{Epoch: epoch, Number: number, Commits: []*wire.Commit{{Seq: number, Writes: writeOfX}}}
	}
	if offer(entry(r.Epoch, 2)) || offer(entry(r.Epoch+1, 1)) || !offer(entry(r.Epoch, 1)) {
		t.Fatal("a gap or another epoch was let in, or the next entry was not")
	}
	term++
	if offer(entry(r.Epoch, 2)) || r.Position != 1 {
		t.Fatal("an entry that was appended in a later term was let in")
	}
}

func TestAnUnreadableEntryStopsTheNode(t *testing.T) {
	for want, at := range map[string]int{"upgrade sgt": 0, "checksum": entryHead} {
		var failure error
		s := New(0, func(err error) { failure = err })
		good, _ := EncodeEntry(&wire.Entry{Number: 1, Level: wire.NewestLevel})
		bad := bytes.Clone(good)
		bad[at]++
		s.Apply(1, 0, bad)
		_, err := s.Snapshot()
		if s.Apply(2, 0, good) || err == nil || !strings.Contains(failure.Error(), want) {
			t.Errorf("%s: it went on after %v", want, failure)
		}
	}
}

func TestOutcomesGrowWithCommitsInFlightOnly(t *testing.T) {
	var o outcomes
	for ticket := uint64(5); ticket < 1000; ticket++ {
		o.add(&wire.Commit{Seq: ticket, Client: 1, Ticket: ticket, Settled: ticket - 4}, 0, ticket > 997)
	}
	if n := len(o.byClient[1].Tickets); n != 5 {
		t.Fatalf("%d outcomes are kept", n)
	}
	for ticket, want := range map[uint64]uint64{995: 0, 997: 0, 998: 998, 999: 999} {
		if outcome, position := o.find(1, ticket, 0); outcome != Committed || position != want {
			t.Fatalf("ticket %d: %v at %d", ticket, outcome, position)
		}
	}
	for client := range uint64(maxClients) {
		o.add(&wire.Commit{Seq: 1000 + client, Client: 2 + client}, 0, true)
	}
	o.expire(sweepEvery.Milliseconds(), false, 0)
	if outcome, _ := o.find(1, 995, 0); len(o.byClient) != maxClients || outcome != Unknown {
		t.Fatalf("%d clients are kept", len(o.byClient))
	}
}

// fullSnapshot has something in every part of the state.
func fullSnapshot(t testing.TB) []byte {
	r := View{Shards: &wire.ShardMap{Version: 3}}
	r.apply(new(wire.Entry), 1, 1, 0)
	e := &wire.Entry{Epoch: 1, Number: 1, Level: wire.NewestLevel, ClockMs: 7, TimeMs: 1e6, Floor: 1, Horizon: 1, Pins: &wire.Pins{Pins: []*wire.Pin{{Id: 1}}}}
	for seq := uint64(1); seq <= 3; seq++ {
		e.Commits = append(e.Commits, &wire.Commit{Seq: seq, Client: seq, Writes: writeOfX, Modes: wire.AppendMode(nil, wire.Expiring(time.Second))})
	}
	e.Trim = &wire.Trim{Through: 2, Keep: wire.AllSlots().Bytes()}
	r.apply(e, 2, 1, 1<<20)
	var out bytes.Buffer
	if err := r.writeTo(&out); err != nil || len(r.Backlog.parked) != 2 || len(r.Backlog.history) != 1 {
		t.Fatalf("%v: %+v", err, r.Backlog)
	}
	return out.Bytes()
}

func TestASnapshotComesBackWholeOrNotAtAll(t *testing.T) {
	whole := fullSnapshot(t)
	r, err := readState(bytes.NewReader(whole), 1<<20)
	var again bytes.Buffer
	if err != nil || r.writeTo(&again) != nil || !bytes.Equal(whole, again.Bytes()) {
		t.Fatalf("it changed: %v", err)
	}
	for n := range whole {
		if _, err := readState(bytes.NewReader(whole[:n]), 1<<20); err == nil {
			t.Fatalf("accepted the first %d bytes", n)
		}
	}
	whole[len(snapshotMagic)]++
	if _, err := readState(bytes.NewReader(whole), 1<<20); err == nil || !strings.Contains(err.Error(), "upgrade sgt") {
		t.Fatalf("a newer format: %v", err)
	}
}

func TestTheClockGoesOnFromTheLogAndIgnoresTheWallClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := New(0, func(err error) { t.Error(err) })
		for i, e := range []*wire.Entry{{}, {Epoch: 1, Number: 1, ClockMs: 5000, TimeMs: math.MaxInt64}, {}} {
			data, _ := EncodeEntry(e)
			time.Sleep(time.Second)
			m.Apply(uint64(i+1), 1, data)
		}
		if got := m.Clock(time.Now()); got != 6*time.Second {
			t.Fatalf("a new leader begins at %v", got)
		}
	})
}

func TestARecoveryThatSkipsCommitsLetsNothingExpire(t *testing.T) {
	m := New(0, func(err error) { t.Error(err) })
	if err := m.Restore(bytes.NewReader(fullSnapshot(t))); err != nil {
		t.Fatal(err)
	}
	for skipped, want := range []bool{true, false} {
		m.Adopt(new(wire.ShardMap), m.View().Position+uint64(skipped))
		if m.Timetable().Has([]byte("x")) != want || (m.View().Expiring.Keys > 0) != want {
			t.Fatalf("%d skipped: %+v", skipped, m.View().Expiring)
		}
	}
}

func TestChangesKeepTheLatestWithinTheirBound(t *testing.T) {
	const limit, last = 4 * chunkBytes, 3000
	random := rand.New(rand.NewPCG(1, 1))
	var c Changes
	for position := uint64(3); position <= last; position += 3 {
		c.add(position, make([]byte, random.IntN(1<<random.IntN(17))), limit)
		want := c.Floor
		for got := range c.After(c.Floor) {
			if want += 3; got != want {
				t.Fatalf("got %d, want %d", got, want)
			}
		}
		from := c.Floor + random.Uint64N(position-c.Floor)
		for got := range c.After(from) {
			if from = from/3*3 + 3; got != from {
				t.Fatalf("from within, got %d, want %d", got, from)
			}
		}
		if want != position || from != position || c.Bytes > limit+3*chunkBytes || c.Floor > 0 && c.Bytes < limit {
			t.Fatalf("at %d: (%d, %d] in %d bytes", position, c.Floor, want, c.Bytes)
		}
	}
	if c.Floor == 0 {
		t.Fatal("nothing was dropped")
	}
}

func FuzzReadState(f *testing.F) {
	f.Add(fullSnapshot(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := readState(bytes.NewReader(data), 1<<20)
		if err != nil {
			return
		}
		var out bytes.Buffer
		if err := r.writeTo(&out); err != nil {
			t.Fatal(err)
		}
		if _, err := readState(&out, 1<<20); err != nil {
			t.Fatal(err)
		}
	})
}

func FuzzDecodeEntry(f *testing.F) {
	valid, _ := EncodeEntry(&wire.Entry{Epoch: 1, Commits: []*wire.Commit{{Seq: 1}}})
	f.Add(valid)
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := decodeEntry(data)
		if err != nil {
			return
		}
		data, _ = EncodeEntry(e)
		if again, err := decodeEntry(data); err != nil || !again.EqualVT(e) {
			t.Fatalf("%v came back as %v, %v", e, again, err)
		}
	})
}
