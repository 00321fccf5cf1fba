package placement

import (
	"maps"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

func TestAStorageNodeThatTellsNoLevelServesUpToLevel2(t *testing.T) {
	from := state.View{Level: 2, Shards: &wire.ShardMap{Nodes: []*wire.StorageNode{{Member: member("down")}}}}
	r := NewTracker(from, 1, 1<<20)
	connect := func(name string, level uint32) error {
		_, err := r.Connect(&wire.Progress{Member: member(name), Level: level}, from, nothing, nothing)
		return err
	}
	if connect("old", 0) != nil || connect("new", 3) != nil || !maps.Equal(r.Levels(), map[string]uint32{"down": 0, "old": 2, "new": 3}) {
		t.Fatal(r.Levels())
	}
	r.RequireLevel(3)
	if err := connect("late", 0); err == nil || !strings.Contains(err.Error(), "upgrade sgt") {
		t.Fatal(err)
	}
}
