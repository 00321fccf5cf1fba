package coordinator

import (
	"strings"
	"testing"
)

func TestTheLevelRisesAsFarAsTheNodesAllow(t *testing.T) {
	type nodes = map[string]uint32
	for _, c := range []struct {
		current               uint32
		coordinators, storage nodes
		want                  uint32
		wait                  string
	}{
		{0, nodes{"c2": 3}, nodes{"s1": 3}, 3, ""},
		{0, nodes{"c2": 1, "c3": 2}, nodes{"s1": 2}, 1, "runs on c2"},
		{0, nodes{"c2": 3, "c3": 0}, nil, 1, "for c3, which the leader cannot reach"},
		{0, nodes{"c2": 2, "c3": 3}, nodes{"s1": 2, "s2": 3}, 2, "runs on c2 and s1"},
		{0, nodes{"c2": 3}, nodes{"s1": 0}, 2, "for s1, which the leader cannot reach"},
		{2, nodes{"n2": 2, "n3": 0}, nodes{"n2": 2, "n3": 0}, 2, "runs on n2"},
		{2, nodes{"c2": 4}, nodes{"s1": 4}, 3, ""},
	} {
		got := chooseLevel(c.current, c.coordinators, c.storage)
		if got.level != c.want || !strings.HasSuffix(got.wait(), c.wait) || (got.wait() == "") != (c.wait == "") {
			t.Errorf("%+v: level %d, and %q", c, got.level, got.wait())
		}
	}
}
