package node_test

import (
	"context"
	"errors"
	"os"
	"testing"

	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
)

func TestAClusterFormsThoughItsFounderLosesItsFolderBeforeTheFirstElection(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, withFaults)
	names := []string{"c1", "c2", "c3", "s1"}
	for _, name := range names {
		c.Stop(name)
		must(t, os.RemoveAll(c.Configs[name].Dir))
	}
	// The others can ask c1 about itself, but no call of Raft's gets through.
	c.StartNode("c1")
	c.SetFaults("c1", cutOff)
	for _, name := range names[1:] {
		c.StartNode(name)
	}
	c.Await(func(ctx context.Context) error {
		if s, _ := c.Endpoint.Status(ctx, c.Configs["c2"].Listen); s.GetCluster() == "" {
			return errors.New("c2 has no cluster")
		}
		return nil
	})
	c.Stop("c1")
	must(t, os.RemoveAll(c.Configs["c1"].Dir))
	c.StartNode("c1")
	c.AwaitServing()
	fill(t, c.Dial(), 10)
}

// Each finds the last write of its journal torn, and none has a leader to compare its log with.
func TestCoordinatorsThatAllLosePowerInAWriteElectALeader(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, withFaults)
	fill(t, c.Dial(), 10)
	c.Leader(func(s *wire.CoordinatorStatus) bool { return s.BacklogBytes == 0 })
	names := []string{"c1", "c2", "c3"}
	for _, name := range names {
		c.Stop(name)
	}
	for _, name := range names {
		journal, err := os.OpenFile(c.Configs[name].Dir+"/raft.journal", os.O_WRONLY, 0)
		must(t, err)
		_, err = journal.WriteAt([]byte("the start of a write"), 4096)
		must(t, errors.Join(err, journal.Close()))
	}
	c.StartNode("c1")
	awaitProblem(c, "c1: its journal lost its last write")
	c.StartNode("c2")
	c.StartNode("c3")
	awaitHealthy(c)
	wantKeys(t, c.Dial(), 10)
}
