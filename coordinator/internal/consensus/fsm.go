package consensus

import (
	"errors"
	"io"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/chaos/fault"
)

// fsm is the state machine as Raft sees it.
type fsm struct {
	state  *state.Machine
	faults *fault.Injector
}

func (c *Node) fsm() fsm { return fsm{c.state, c.cfg.Endpoint.Faults} }

// applied is the result of an entry that took effect.
type applied struct{ index, term uint64 }

func (f fsm) Apply(log *raft.Log) any {
	if !f.state.Apply(log.Index, log.Term, log.Data) {
		return nil
	}
	return applied{log.Index, log.Term}
}

func (f fsm) Snapshot() (raft.FSMSnapshot, error) {
	s, err := f.state.Snapshot()
	return fsmSnapshot{s, f.faults}, err
}

func (f fsm) Restore(from io.ReadCloser) error { return f.state.Restore(from) }

type fsmSnapshot struct {
	*state.Snapshot
	faults *fault.Injector
}

func (fsmSnapshot) Release() {}

func (s fsmSnapshot) Persist(sink raft.SnapshotSink) error {
	if err := s.Save(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	s.faults.Crash(fault.MidSnapshot)
	return sink.Close()
}

// snapshotStore subjects snapshots to a disk's faults, the node's own and those
// that it is sent.
type snapshotStore struct {
	raft.SnapshotStore
	faults *fault.Injector
}

func (s snapshotStore) Create(version raft.SnapshotVersion, index, term uint64, servers raft.Configuration, serversIndex uint64, trans raft.Transport) (raft.SnapshotSink, error) {
	if err := s.faults.Disk(); err != nil {
		return nil, err
	}
	return s.SnapshotStore.Create(version, index, term, servers, serversIndex, trans)
}
