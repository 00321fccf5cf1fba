package wire

import (
	"bytes"
	"slices"
	"testing"
)

func sameRecord(a, b Record) bool {
	return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value) && a.Deleted == b.Deleted
}

func FuzzCutRecord(f *testing.F) {
	f.Add(AppendRecord(nil, Record{Key: []byte("k"), Value: []byte("v")}))
	f.Add(AppendRecord(nil, Record{Key: []byte("k"), Deleted: true}))
	f.Add(AppendRecord(nil, Record{Key: []byte("k")}))
	f.Add([]byte{1, 'k', 3, 'v'})
	f.Add(bytes.Repeat([]byte{0xff}, 12))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, rest, err := CutRecord(data)
		if err != nil {
			return
		}
		again, after, err := CutRecord(append(AppendRecord(nil, r), rest...))
		if err != nil || !sameRecord(r, again) || !bytes.Equal(rest, after) {
			t.Fatalf("%+v came back as %+v, %v", r, again, err)
		}
	})
}

func TestOnlyKeepsTheWritesOfItsSlots(t *testing.T) {
	a, b := Record{Key: []byte("a")}, Record{Key: []byte("b"), Deleted: true}
	c := &Commit{Seq: 7, Writes: AppendRecord(AppendRecord(nil, a), b)}
	var slots Slots
	if part := c.Only(&slots); part != nil {
		t.Fatalf("no slots gave %v", part)
	}
	slots.Add(SlotOf(b.Key))
	if part := c.Only(&slots); part.Seq != 7 || !slices.EqualFunc(slices.Collect(Records(part.Writes)), []Record{b}, sameRecord) {
		t.Fatalf("got %v", part)
	}
}

// Stored data is found by this hash. The first value is XXH64's published one.
func TestSlotOfNeverChanges(t *testing.T) {
	for key, want := range map[string]Slot{"": 0x99, "a": 0x5b, "abc": 0x99} {
		if got := SlotOf([]byte(key)); got != want {
			t.Errorf("SlotOf(%q) = %#x, want %#x", key, got, want)
		}
	}
}
