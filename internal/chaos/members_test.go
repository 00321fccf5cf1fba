package chaos

import (
	"errors"
	"math"
	"strconv"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/node"
)

// expectEven asks each storage node for its keys.
func (r rig) expectEven(nodes int) {
	status, err := r.Serving(r.ctx)
	must(r.t, err)
	counts, total := map[string]float64{}, 0.0
	for _, n := range status.Coordinator.Map.Nodes {
		held, err := readReplica(r.ctx, r.Endpoint(), n, math.MaxUint64, status.Coordinator.Position)
		must(r.t, err)
		counts[n.Member.Name] = float64(len(held))
		total += float64(len(held))
	}
	for _, count := range counts {
		if even := total / float64(nodes); len(counts) != nodes || count == 0 || math.Abs(count-even) > even/10 {
			r.t.Fatalf("the keys are not spread evenly over %d nodes: %v", nodes, counts)
		}
	}
}

func TestMembersChangeUnderLoad(t *testing.T) {
	r := startRig(t)
	must(t, r.dial("c1").Update(r.ctx, func(tx *client.Tx) (err error) {
		for i := range 10_000 {
			err = errors.Join(err, tx.Put([]byte("spread/"+strconv.Itoa(i)), nil))
		}
		return err
	}))
	attack := &run{logs: r.LogFolder(), cluster: r.Cluster}
	var err error
	attack.load, err = load.Start(r.ctx, load.Config{Addrs: r.Addrs, Spawn: load.Command(r.Binary, ClientCommand)})
	must(t, err)
	defer attack.load.Close()
	change := func(_ string, err error) {
		t.Helper()
		must(t, err)
		s := attack.newActiveStep(Step{})
		must(t, s.awaitCommit(r.ctx, attack.load.Now()))
	}

	change(r.Add(r.ctx, node.Storage, nil))
	change(r.Add(r.ctx, node.Storage, nil))
	r.expectEven(5)
	change(r.Remove(r.ctx, "s1", nil))
	change(r.Remove(r.ctx, "s4", nil))
	r.expectEven(3)
	for _, old := range []string{"c1", "c2", "c3"} {
		change(r.Add(r.ctx, node.Coordinator, nil))
		change(r.Remove(r.ctx, old, nil))
	}

	attack.readBack(r.ctx)
	expectVerdict(t, attack.judge(attack.load.Close()))

	// The folder has followed, and resumes the new members.
	must(t, r.Down(r.ctx))
	must(t, r.Up(r.ctx, localcluster.Shape{}))
	r.expectEven(3)
}
