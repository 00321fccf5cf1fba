package state

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// logAt applies a log that has each kind of commit that level allows. It returns
// the entries as they are stored, and then the snapshot.
func logAt(t *testing.T, level uint32) (stored [][]byte) {
	entries := []*wire.Entry{{}, {Commits: []*wire.Commit{{Seq: 1, Client: 7, Ticket: 1, Writes: writeOfX}}}}
	if level > 1 {
		entries = append(entries, &wire.Entry{Level: level}, &wire.Entry{ClockMs: 9, Commits: []*wire.Commit{
			{Seq: 2, Writes: wire.AppendRecord(nil, wire.Record{Key: []byte("x"), Deleted: true})},
			{Seq: 3, Client: 7, Ticket: 2, Writes: writeOfX, Modes: wire.AppendMode(nil, wire.Expiring(time.Second))},
			{Seq: 4, Client: 8, Ticket: 1, Writes: writeOfX, Modes: wire.AppendMode(nil, wire.Adding)},
		}})
	}
	m := New(1<<20, func(err error) { t.Fatal(err) })
	for i, e := range entries {
		e.Epoch, e.Number, e.TimeMs = min(uint64(i), 1), uint64(i), 1e6
		data, err := EncodeEntry(e)
		if err != nil || !m.Apply(uint64(i+1), 1, data) {
			t.Fatalf("entry %d: %v", i, err)
		}
		stored = append(stored, data)
	}
	var saved bytes.Buffer
	if err := m.now.writeTo(&saved); err != nil {
		t.Fatal(err)
	}
	return append(stored, saved.Bytes())
}

// The sums are those that logAt gives in release 0.2.
func TestAReleasedLevelStoresWhatItsReleaseDid(t *testing.T) {
	for level, want := range map[uint32]string{1: "0be228f88afa33b2", 2: "e481159a621a00ba"} {
		sum := sha256.Sum256(bytes.Join(logAt(t, level), nil))
		if got := fmt.Sprintf("%x", sum[:8]); got != want {
			t.Errorf("level %d: got %s, want %s", level, got, want)
		}
	}
}

func TestALevelHasAFormatThatOlderReleasesRefuse(t *testing.T) {
	stored := logAt(t, 3)
	if raise, snapshot := stored[2][0], stored[len(stored)-1][len(snapshotMagic)]; raise != 3 || snapshot != 3 {
		t.Fatalf("the entry has format %d and the snapshot format %d", raise, snapshot)
	}
}

// viewAt returns the state of a new cluster of this level, and a way to append to its log.
func viewAt(t *testing.T, level uint32) (*View, func(*wire.Entry)) {
	r := &View{Shards: new(wire.ShardMap), Level: level}
	r.apply(new(wire.Entry), 1, 1, 0)
	return r, func(e *wire.Entry) {
		e.Epoch, e.Number = r.Epoch, r.number+1
		if !r.apply(e, 0, 1, 1<<20) {
			t.Fatalf("%v was dropped", e)
		}
	}
}

func TestOutcomesAgeByTheClustersClock(t *testing.T) {
	const day, today = 24 * 3600e3, 1e12
	r, log := viewAt(t, 2)
	log(&wire.Entry{TimeMs: today, ClockMs: 1, Commits: []*wire.Commit{{Seq: 1, Client: 1, Ticket: 1}}})
	log(&wire.Entry{TimeMs: today, ClockMs: 2, Level: 3, Commits: []*wire.Commit{{Seq: 2, Client: 2, Ticket: 1}}})
	log(&wire.Entry{TimeMs: today + day, ClockMs: OutcomeAge.Milliseconds()})
	if len(r.outcomes.byClient) != 2 {
		t.Fatalf("a leader whose time of day is ahead has left %v", r.outcomes.byClient)
	}
	log(&wire.Entry{TimeMs: today, ClockMs: 2 * OutcomeAge.Milliseconds()})
	if len(r.outcomes.byClient) != 0 {
		t.Fatalf("%v are never forgotten", r.outcomes.byClient)
	}
}

func TestALostKeyLeavesNoDeadline(t *testing.T) {
	for level, stays := range map[uint32]bool{2: true, 3: false} {
		r, log := viewAt(t, level)
		for i, key := range []string{"lost", "safe"} {
			writes := wire.AppendRecord(nil, wire.Record{Key: []byte(key)})
			log(&wire.Entry{ClockMs: 1, Commits: []*wire.Commit{{Seq: uint64(i + 1), Writes: writes, Modes: wire.AppendMode(nil, wire.Expiring(time.Hour))}}})
		}
		var lost wire.Slots
		lost.Add(wire.SlotOf([]byte("lost")))
		log(&wire.Entry{ClockMs: 1, Map: &wire.ShardMap{Abandoned: lost.Bytes()}})
		if r.deadlines.Has([]byte("lost")) != stays || !r.deadlines.Has([]byte("safe")) || r.Expiring != r.deadlines.summary() {
			t.Errorf("level %d: %+v", level, r.Expiring)
		}
	}
}

func TestTheLeaderBoundsTheBytesOfOutcomes(t *testing.T) {
	r, log := viewAt(t, wire.LevelTicketBytes)
	for client := uint64(1); client <= 100; client++ {
		log(&wire.Entry{ClockMs: 1, Commits: []*wire.Commit{{Seq: client, Client: client, Ticket: 1}}})
	}
	limit := 10 * bytesOf(r.outcomes.byClient[1])
	for _, c := range []struct {
		after time.Duration
		kept  int
	}{{leastAge / 2, 100}, {2 * leastAge, 10}} {
		log(&wire.Entry{ClockMs: c.after.Milliseconds(), TicketBytes: limit})
		if len(r.outcomes.byClient) != c.kept || r.outcomes.byClient[100] == nil {
			t.Errorf("after %v, %d clients are kept", c.after, len(r.outcomes.byClient))
		}
	}
	if outcome, _ := r.outcomes.find(1, 1, 0); outcome != Unknown {
		t.Errorf("a dropped commit is %v", outcome)
	}
}
