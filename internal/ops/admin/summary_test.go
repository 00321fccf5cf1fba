package admin

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

// surveyOf has a leader of this version, and a storage node with all slots at each address.
func surveyOf(version string, addrs ...string) *Survey {
	self := &wire.Member{Name: "c1", Id: "c1", Addr: "c1:1"}
	c := &wire.CoordinatorStatus{
		LeaderAddr: self.Addr, Coordinators: []*wire.Peer{{Member: self, Voter: true}},
		Leader: new(wire.LeaderStatus), Map: &wire.ShardMap{Replicas: uint32(len(addrs))},
	}
	leader := &wire.NodeStatus{Member: self, Role: "coordinator", Version: version, Coordinator: c}
	s := &Survey{Leader: leader, known: leader, Nodes: []Node{{Member: self, Role: "coordinator", Voter: true, Status: leader}}}
	for i, addr := range addrs {
		name, all := fmt.Sprint("s", i+1), wire.AllSlots().Bytes()
		m := &wire.Member{Name: name, Id: name, Addr: addr}
		c.Map.Nodes = append(c.Map.Nodes, &wire.StorageNode{Member: m, Target: all, Ready: all})
		c.Leader.Followers = append(c.Leader.Followers, &wire.Follower{Name: name, Connected: true})
		status := &wire.NodeStatus{Member: m, Role: "storage", Storage: &wire.StorageStatus{Following: true}}
		s.Nodes = append(s.Nodes, Node{Member: m, Role: "storage", Status: status})
	}
	return s
}

func TestReplicasOnOneHostAreAWarning(t *testing.T) {
	for addrs, want := range map[string]string{
		"127.0.0.1:1 127.0.0.1:2": "",
		"[::1]:1 [::1]:2":         "",
		"a:1":                     "",
		"a:1 b:1":                 "",
		"a:1 A:2":                 "256 slots have all their replicas in one zone, and would be lost with it; add a storage node in another zone",
		"a:1 a:2 b:1":             "256 slots have two of their 3 replicas in one zone; add a storage node in another zone",
	} {
		if sum := surveyOf("v2", strings.Fields(addrs)...).Summary(); !sum.Healthy || strings.Join(sum.Warnings, "\n") != want {
			t.Errorf("%s: problems %q, warnings %q", addrs, sum.Problems, sum.Warnings)
		}
	}
}

func TestALeaderOfTheFirstReleaseIsNamedAsWhatTheLevelWaitsFor(t *testing.T) {
	sum := surveyOf("", "a:1").Summary()
	if sum.Level != wire.FirstLevel || !strings.HasSuffix(sum.LevelWait, " c1") || sum.Nodes[0].Version != firstRelease || !sum.Healthy {
		t.Errorf("%+v", sum)
	}
}

func TestALeaderOfLevel2IsNamedWithTheStorageNodesThatAreAsOld(t *testing.T) {
	s := surveyOf("v2", "a:1", "b:1")
	s.Leader.Coordinator.Level, s.Nodes[1].Status.Level = 2, 3
	if got := s.Summary().LevelWait; got != "an older sgt runs on c1 and s2" {
		t.Error(got)
	}
}

func TestAClusterServesOnceItsLevelIsAsHighAsItCanBe(t *testing.T) {
	for _, c := range []struct {
		version                  string
		leader, storage, cluster uint32
		serves                   bool
	}{{"", 0, 0, 0, true}, {"v2", 0, 0, 1, false}, {"v2", 0, 3, 2, true}, {"v3", 3, 0, 2, true}, {"v3", 3, 3, 2, false}, {"v3", 3, 3, 3, true}} {
		s := surveyOf(c.version, "a:1")
		s.Leader.Level, s.Nodes[1].Status.Level, s.Leader.Coordinator.Level = c.leader, c.storage, c.cluster
		if err := (Answers{s.Leader, s.Nodes[1].Status}).Serving(); (err == nil) != c.serves {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestDeadlinesNearTheirLimitAreAWarning(t *testing.T) {
	for percent, want := range map[uint64]bool{89: false, 91: true} {
		s := surveyOf("v2", "a:1")
		s.Leader.Coordinator.ExpiryBytes = wire.MaxExpiryBytes / 100 * percent
		warnings := s.Summary().Warnings
		if slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, "expiring keys") }) != want {
			t.Errorf("at %d%%: %q", percent, warnings)
		}
	}
}

func TestNodesWithoutTheNewestRevocationsAreAWarning(t *testing.T) {
	s := surveyOf("v2", "a:1", "b:1", "c:1")
	s.Nodes[0].Status.RevocationsUnix, s.Nodes[1].Status.RevocationsUnix = 2, 2
	s.Nodes[2].Status.RevocationsUnix, s.Nodes[2].Status.Level = 1, wire.LevelRevocation
	warnings := s.Summary().Warnings
	if len(warnings) != 2 || !strings.HasPrefix(warnings[0], "s2: it lacks the newest ca.crl") || !strings.HasPrefix(warnings[1], "s3: it runs an older sgt") {
		t.Errorf("the warnings are %q", warnings)
	}
}
