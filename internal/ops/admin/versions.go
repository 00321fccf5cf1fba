package admin

import (
	"strings"

	"github.com/sgtdb/sgt/internal/version"
	"github.com/sgtdb/sgt/internal/wire"
)

// firstRelease stands for the version of a node of 0.1, which tells none. Scripts know it by this name.
const firstRelease = "first-release"

func (n Node) version() string {
	switch {
	case n.Status == nil:
		return ""
	case n.Status.Version == "":
		return firstRelease
	case n.Status.Level == 0:
		return version.Of02(n.Status.Version)
	}
	return n.Status.Version
}

// levelWait says why the cluster's level has not been raised. A leader that
// does not know the next level cannot say so itself.
func (s *Survey) levelWait() string {
	c := s.Leader.GetCoordinator()
	next := c.ClusterLevel() + 1
	if s.Leader == nil || s.Leader.KnownLevel() >= next || next > wire.NewestLevel {
		return c.GetLeader().GetLevelWait()
	}
	var older []string
	for _, n := range s.Nodes {
		mustKnow := n.Coordinates() || next >= wire.LevelStorage
		if mustKnow && n.Status != nil && n.Status.KnownLevel() < next {
			older = append(older, n.Member.Name)
		}
	}
	return "an older sgt runs on " + strings.Join(older, " and ")
}
