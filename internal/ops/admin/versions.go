package admin

import (
	"cmp"
	"strings"

	"github.com/sgtdb/sgt/internal/wire"
)

// firstRelease stands for the version of a node that tells none.
const firstRelease = "first-release"

func (n Node) version() string {
	if n.Status == nil {
		return ""
	}
	return cmp.Or(n.Status.Version, firstRelease)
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
		if n.Status != nil && n.Status.KnownLevel() < next && (n.Coordinates() || next >= wire.LevelStorage) {
			older = append(older, n.Member.Name)
		}
	}
	return "an older sgt runs on " + strings.Join(older, " and ")
}
