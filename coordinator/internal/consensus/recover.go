package consensus

import (
	"cmp"

	"github.com/hashicorp/raft"
)

// Recover makes this node, which must not be running, the only one of its group.
// It calls amend between the replay of the log and the new snapshot. If that
// fails, nothing is changed.
func (c *Node) Recover(amend func() error) error {
	_, trans := raft.NewInmemTransport("") // only to encode the address
	defer trans.Close()
	machine := &recovering{fsm: c.fsm(), amend: amend}
	alone := raft.Configuration{Servers: []raft.Server{serverOf(c.cfg.Self)}}
	err := raft.RecoverCluster(c.raftConfig(), machine, c.store, c.store, c.snapshots, trans, alone)
	return c.explain(cmp.Or(machine.err, err))
}

type recovering struct {
	fsm
	amend func() error
	err   error
}

func (r *recovering) Snapshot() (raft.FSMSnapshot, error) {
	if r.err = r.amend(); r.err != nil {
		return nil, r.err
	}
	return r.fsm.Snapshot()
}
