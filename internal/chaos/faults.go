package chaos

import (
	"context"
	"errors"
	"slices"

	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

// Fault is one way to attack a cluster.
type Fault struct {
	Name, About string

	victims func(*activeStep) []string
	strike  func(*activeStep, context.Context) error
	outage  bool // nothing can commit until it is repaired
}

// Faults lists all there are.
var Faults = []Fault{
	{"kill-leader", "SIGKILL to the leader", leader, (*activeStep).kill, false},
	{"kill-follower", "SIGKILL to a follower", follower, (*activeStep).kill, false},
	{"kill-storage", "SIGKILL to a storage node", storage, (*activeStep).kill, false},
	{"kill-client", "SIGKILL to a client as it commits", nobody, (*activeStep).killClient, false},
	{"kill-pair", "SIGKILL to the leader and a storage node", pair, (*activeStep).kill, true},
	{"kill-all", "SIGKILL to all nodes", everybody, (*activeStep).kill, true},
	{"pause-leader", "SIGSTOP to the leader, later SIGCONT", leader, (*activeStep).pause, false},
	{"pause-node", "SIGSTOP to a follower or a storage node, later SIGCONT", bystander, (*activeStep).pause, false},
	{"partition-leader", "the leader is cut off from everybody", leader, (*activeStep).isolate, false},
	{"partition-peers", "the leader is cut off from its followers only", leader, (*activeStep).cutFromPeers, false},
	{"partition-one-way", "the leader hears nothing, or nothing that it says arrives", leader, (*activeStep).cutOneWay, false},
	{"partition-node", "a follower or a storage node is cut off from everybody", bystander, (*activeStep).isolate, false},
	{"partition-storage", "a storage node is cut off from the leader only", storage, (*activeStep).cutFromLeader, false},
	{"delay", "all that a node receives comes 20 to 80 ms late", anybody, (*activeStep).delay, false},
	{"cut-answer", "connections are cut between a commit and its answer", leader, (*activeStep).cutAnswer, false},
	{"full-disk", "a node's writes fail with ENOSPC", anybody, (*activeStep).fillDisk, false},
	{"wipe-storage", "a storage node is killed and loses its data", storage, (*activeStep).wipe, false},
	{"wipe-coordinator", "a coordinator is killed and loses its data", coordinator, (*activeStep).wipe, false},
	{"crash-decided", "the leader dies with commits decided but not appended", leader, crashAt(fault.Decided), false},
	{"crash-appended", "the leader dies with commits appended but not answered", leader, crashAt(fault.Appended), false},
	{"crash-applied", "a storage node dies with writes applied but not flushed", storage, crashAt(fault.Applied), false},
	{"crash-snapshot", "a coordinator dies in the middle of a Raft snapshot", coordinator, crashAt(fault.MidSnapshot), false},
	{"member-storage", "a storage node is added, and then any one is removed", nobody, replace(node.Storage), false},
	{"member-coordinator", "a coordinator is added, and then any one is removed", nobody, replace(node.Coordinator), false},
}

func faultNamed(name string) Fault {
	return Faults[slices.IndexFunc(Faults, func(f Fault) bool { return f.Name == name })]
}

func nobody(*activeStep) []string        { return []string{} }
func leader(s *activeStep) []string      { return []string{s.leader} }
func follower(s *activeStep) []string    { return s.oneOf(s.followers) }
func storage(s *activeStep) []string     { return s.oneOf(s.storage) }
func coordinator(s *activeStep) []string { return s.oneOf(leader(s), s.followers) }
func bystander(s *activeStep) []string   { return s.oneOf(s.followers, s.storage) }
func anybody(s *activeStep) []string     { return s.oneOf(everybody(s)) }
func pair(s *activeStep) []string        { return append(leader(s), storage(s)...) }
func everybody(s *activeStep) []string   { return slices.Concat(leader(s), s.followers, s.storage) }

func (s *activeStep) oneOf(groups ...[]string) []string {
	names := slices.Concat(groups...)
	return []string{names[s.Pick%len(names)]}
}

func (s *activeStep) kill(ctx context.Context) error {
	s.dead = s.Nodes
	_, err := s.cluster.Kill(ctx, s.Nodes...)
	return err
}

func (s *activeStep) wipe(ctx context.Context) error {
	s.dead = s.Nodes
	return s.cluster.Wipe(ctx, s.Nodes[0])
}

func (s *activeStep) killClient(ctx context.Context) error { return s.load.KillClient(ctx) }

func (s *activeStep) pause(ctx context.Context) error {
	_, err := s.cluster.Pause(ctx, s.Nodes...)
	return err
}

func (s *activeStep) set(ctx context.Context, faults *wire.Faults) error {
	_, err := s.cluster.SetFaults(ctx, faults, s.Nodes...)
	return err
}

func (s *activeStep) cut(ctx context.Context, peers ...string) error {
	return s.set(ctx, &wire.Faults{DeafTo: peers, MuteTo: peers})
}

func (s *activeStep) isolate(ctx context.Context) error       { return s.cut(ctx, fault.Everybody) }
func (s *activeStep) cutFromPeers(ctx context.Context) error  { return s.cut(ctx, s.followers...) }
func (s *activeStep) cutFromLeader(ctx context.Context) error { return s.cut(ctx, s.leader) }

func (s *activeStep) cutOneWay(ctx context.Context) error {
	if s.Pick%2 == 0 {
		return s.set(ctx, &wire.Faults{DeafTo: []string{fault.Everybody}})
	}
	return s.set(ctx, &wire.Faults{MuteTo: []string{fault.Everybody}})
}

func (s *activeStep) delay(ctx context.Context) error {
	return s.set(ctx, &wire.Faults{DelayMs: uint32(20 + s.Pick)})
}

func (s *activeStep) cutAnswer(ctx context.Context) error {
	return s.set(ctx, &wire.Faults{Trap: string(fault.CutAnswer)})
}

func (s *activeStep) fillDisk(ctx context.Context) error {
	return s.doom(ctx, &wire.Faults{FullDisk: true}, "no space left on device")
}

func crashAt(p fault.Point) func(*activeStep, context.Context) error {
	return func(s *activeStep, ctx context.Context) error {
		return s.doom(ctx, &wire.Faults{Trap: string(p)}, "crashing on request")
	}
}

func replace(role node.Role) func(*activeStep, context.Context) error {
	return func(s *activeStep, ctx context.Context) error {
		ctx, cancel := context.WithTimeoutCause(ctx, changeTimeout, errors.New("the change of members took too long"))
		defer cancel()
		old := storage(s)[0]
		if role == node.Coordinator {
			old = coordinator(s)[0]
		}
		added, err := s.cluster.Add(ctx, role, nil)
		s.Nodes = []string{added, old}
		if err == nil {
			_, err = s.cluster.Remove(ctx, old, nil)
		}
		return err
	}
}
