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
	fail   func(error)
}

func (c *Node) fsm() fsm { return fsm{c.state, c.cfg.Endpoint.Faults, c.fail} }

// applied is the result of an entry that took effect.
type applied struct {
	index, term uint64
	bytes       int
}

func (f fsm) Apply(log *raft.Log) any {
	if !f.state.Apply(log.Index, log.Term, log.Data) {
		return nil
	}
	return applied{log.Index, log.Term, len(log.Data)}
}

func (f fsm) Snapshot() (raft.FSMSnapshot, error) {
	s, err := f.state.Snapshot()
	return fsmSnapshot{s, f.faults}, err
}

// Restore stops the node if it fails, since the snapshot has replaced the log by then.
func (f fsm) Restore(from io.ReadCloser) error {
	err := f.state.Restore(from)
	if err != nil {
		f.fail(err)
	}
	return err
}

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
