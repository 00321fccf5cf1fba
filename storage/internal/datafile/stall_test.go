package datafile

import (
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestOnlyAnOperationThatGetsNoPageIsStalled(t *testing.T) {
	var m StallMeter
	busy := m.begin()
	defer busy.end()
	for range 10 {
		if stalled := m.Tick(); stalled > wire.Heartbeat {
			t.Fatalf("a busy disk has stalled for %v", stalled)
		}
		busy.gotPage()
	}
	defer m.begin().end()
	for range 10 {
		m.Tick()
		busy.gotPage()
	}
	if stalled := m.Tick(); stalled < 9*wire.Heartbeat {
		t.Fatalf("beside one that goes on, a read that hangs has stalled for %v", stalled)
	}
}
