package state

import (
	"bytes"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestASkipLeavesNothingToGoOnFromAndOutlivesASnapshot(t *testing.T) {
	before, log := viewAt(t, 3)
	log(&wire.Entry{SkipTo: 1000, Commits: []*wire.Commit{{Seq: 5, Writes: writeOfX}}})
	log(&wire.Entry{SkipTo: 900})
	var saved bytes.Buffer
	if err := before.writeTo(&saved); err != nil {
		t.Fatal(err)
	}
	r, err := readState(&saved, 1<<20)
	if err != nil || r.Position != 1000 || r.Changes.Floor != 1000 || r.Backlog.Floor != 1000 || r.Backlog.BytesAfter(0) == 0 {
		t.Fatalf("%v: %+v", err, r)
	}
	for position, want := range map[uint64]bool{5: true, 6: false, 999: false, 1000: true, 1001: false} {
		if r.HasReached(position) != want {
			t.Errorf("position %d: want %v", position, want)
		}
	}
}
