package coordinator

import (
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// levelPatience is how long a node may be silent before that is a reason
// to refuse what needs a new level, rather than to have it retried.
const levelPatience = 3 * time.Second

// levelLoop raises the cluster's level as far as the nodes allow, until it is the newest.
func (l *leader) levelLoop() {
	for pause := tickEvery / 4; ; pause = min(2*pause, 5*tickEvery) {
		coordinators := l.lead.Levels(l.ctx)
		l.mu.Lock()
		next := chooseLevel(l.sequencer.DecidedLevel(), coordinators, l.placement.Levels())
		l.sequencer.RaiseLevel(next.level)
		l.placement.RequireLevel(next.level)
		l.sequencer.AwaitLevel(next.wait(), len(next.older) == 0 && time.Since(l.began) < levelPatience)
		l.mu.Unlock()
		if next.level >= wire.NewestLevel || !wake.Sleep(l.ctx, pause) {
			return
		}
	}
}

// levelChoice is the highest level that the nodes allow, and those that hold back the next.
type levelChoice struct {
	level         uint32
	older, silent []string
}

// chooseLevel takes the level that each node knows, by name, and 0 for a silent one.
// A node of both roles is in both maps.
func chooseLevel(current uint32, coordinators, storage map[string]uint32) levelChoice {
	choice := levelChoice{level: max(current, wire.FirstLevel)}
	for ; choice.level < wire.NewestLevel; choice.level++ {
		choice.consult(coordinators)
		if choice.level+1 >= wire.LevelStorage {
			choice.consult(storage)
		}
		if len(choice.older)+len(choice.silent) > 0 {
			break
		}
	}
	return choice
}

// consult notes the nodes that are not known to allow the next level.
func (c *levelChoice) consult(nodes map[string]uint32) {
	for name, known := range nodes {
		if known == 0 {
			c.silent = append(c.silent, name)
		} else if known <= c.level {
			c.older = append(c.older, name)
		}
	}
}

// wait says what holds back the next level, if anything does.
func (c *levelChoice) wait() string {
	list := func(names []string) string {
		return strings.Join(slices.Compact(slices.Sorted(slices.Values(names))), " and ")
	}
	switch {
	case len(c.older) > 0:
		return "an older sgt runs on " + list(c.older)
	case len(c.silent) > 0:
		return "there is no telling for " + list(c.silent) + ", which the leader cannot reach"
	}
	return ""
}
