package placement

import (
	"fmt"

	"github.com/sgtdb/sgt/internal/wire"
)

// Levels returns the highest level that each storage node allows, by name, with
// 0 for one that is not connected.
func (r *Tracker) Levels() map[string]uint32 {
	levels := map[string]uint32{}
	for name, f := range r.followers {
		levels[name] = 0
		if f.end != nil {
			levels[name] = wire.StorageAllows(f.progress.GetLevel())
		}
	}
	return levels
}

// RequireLevel has Connect refuse the nodes that do not allow level.
func (r *Tracker) RequireLevel(level uint32) { r.level = level }

func (r *Tracker) errOlder() error {
	return fmt.Errorf("the cluster has been upgraded to level %d, which this storage node's sgt does not know; upgrade sgt", r.level)
}
