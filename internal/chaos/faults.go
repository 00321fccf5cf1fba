package chaos

import (
	"context"
	"errors"
	"slices"
	"syscall"

	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

// Fault is one way to attack a cluster.
type Fault struct {
	Name, About string

	victims func(*activeStep) []string
	strike  func(*activeStep, context.Context) error
	traits  traits
}

type traits int

const (
	outage   traits = 1 << iota // nothing need commit until it is repaired
	ownDisks                    // it takes disks that can lose power
	smallLog                    // it misses unless the nodes have tight limits
)

// Faults lists all there are.
var Faults = []Fault{
	{"kill-leader", "SIGKILL to the leader", leader, (*activeStep).kill, 0},
	{"kill-follower", "SIGKILL to a follower", follower, (*activeStep).kill, 0},
	{"kill-storage", "SIGKILL to a storage node", storage, (*activeStep).kill, 0},
	{"kill-client", "SIGKILL to a client as it commits", nobody, (*activeStep).killClient, 0},
	{"kill-holder", "SIGKILL to a client that holds a turn", nobody, loseHolder(syscall.SIGKILL), 0},
	{"kill-pair", "SIGKILL to the leader and a storage node", pair, (*activeStep).kill, outage},
	{"kill-all", "SIGKILL to all nodes", everybody, (*activeStep).kill, outage},
	{"pause-leader", "SIGSTOP to the leader, later SIGCONT", leader, (*activeStep).pause, 0},
	{"pause-node", "SIGSTOP to a follower or a storage node, later SIGCONT", bystander, (*activeStep).pause, 0},
	{"pause-holder", "SIGSTOP to a client that holds a turn", nobody, loseHolder(syscall.SIGSTOP), 0},
	{"partition-leader", "the leader is cut off from everybody", leader, (*activeStep).isolate, 0},
	{"partition-peers", "the leader is cut off from its followers only", leader, (*activeStep).cutFromPeers, 0},
	{"partition-one-way", "the leader hears nothing, or nothing that it says arrives", leader, (*activeStep).cutOneWay, 0},
	{"partition-node", "a follower or a storage node is cut off from everybody", bystander, (*activeStep).isolate, 0},
	{"partition-storage", "a storage node is cut off from the leader only", storage, (*activeStep).cutFromLeader, 0},
	{"delay", "all that a node receives comes 20 to 80 ms late", anybody, (*activeStep).delay, 0},
	{"cut-answer", "connections are cut between a commit and its answer", leader, (*activeStep).cutAnswer, 0},
	{"full-disk", "a node's writes fail with ENOSPC", anybody, (*activeStep).fillDisk, 0},
	{"wipe-storage", "a storage node is killed and loses its data", storage, (*activeStep).wipe, 0},
	{"wipe-coordinator", "a coordinator is killed and loses its data", coordinator, (*activeStep).wipe, 0},
	{"crash-decided", "the leader dies with commits decided but not appended", leader, crashAt(fault.Decided), 0},
	{"crash-appended", "the leader dies with commits appended but not answered", leader, crashAt(fault.Appended), 0},
	{"crash-applied", "a storage node dies with writes applied but not flushed", storage, crashAt(fault.Applied), 0},
	{"crash-snapshot", "a coordinator dies in the middle of a Raft snapshot", coordinator, crashAt(fault.MidSnapshot), 0},
	{"member-storage", "a storage node is added, and then any one is removed", nobody, replace(node.Storage), 0},
	{"member-coordinator", "a coordinator is added, and then any one is removed", nobody, replace(node.Coordinator), 0},
	{"lead-lagging", "the lead is handed to a follower that is catching up", follower, (*activeStep).leadLagging, 0},
	{"slow-disk", "each of a node's writes takes 50 to 350 ms", anybody, (*activeStep).slowDisk, 0},
	{"slow-disks", "every node's writes take 130 ms, and the leader is killed", everybody, (*activeStep).slowDisks, 0},
	{"slow-leader", "the leader's writes take 2 s; it must hand over", leader, (*activeStep).slowLeader, 0},
	{"slow-storage", "a storage node's flushes take 8 s", storage, (*activeStep).slowStorage, 0},
	{"slow-link", "a node sends at 10 to 20 Mbit/s", anybody, (*activeStep).slowLink, 0},
	{"slow-commit", "a commit of 15 MiB, with 20 Mbit/s between coordinators", nobody, (*activeStep).slowCommit, 0},
	{"large-commit", "a commit of 15 MiB", nobody, (*activeStep).largeCommit, 0},
	{"hung-disk", "a node's writes hang; the status must name it", anybody, (*activeStep).hangDisk, 0},
	{"hung-quorum", "both followers' writes hang, so commits stop while all nodes answer", followers, (*activeStep).hangQuorum, outage},
	{"flip-journal", "a bit flips in a follower's last append, and the only other copy is down", follower, (*activeStep).flipJournal, outage},
	{"flip-data", "a bit flips in a storage node's key or value", storage, (*activeStep).flipData, 0},
	{"overlap-move", "a node is killed while slots move", storage, (*activeStep).crashDuringMove, outage},
	{"overlap-install", "a follower or the leader is killed during a snapshot install", follower, (*activeStep).crashDuringInstall, outage | smallLog},
	{"overlap-recovery", "a node is killed while one recovers from the loss of its data", anybody, (*activeStep).crashDuringRecovery, outage},
	{"power-node", "a node loses power, and with it all that it had not synced", anybody, (*activeStep).losePower, ownDisks},
	{"power-all", "all nodes lose power at once", everybody, (*activeStep).losePower, outage | ownDisks},
}

func faultNamed(name string) Fault {
	return Faults[slices.IndexFunc(Faults, func(f Fault) bool { return f.Name == name })]
}

func nobody(*activeStep) []string        { return []string{} }
func leader(s *activeStep) []string      { return []string{s.leader} }
func follower(s *activeStep) []string    { return s.oneOf(s.followers) }
func followers(s *activeStep) []string   { return slices.Clone(s.followers) }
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

// second chooses a further victim, which may be the first again.
func (s *activeStep) second(groups ...[]string) string {
	names := slices.Concat(groups...)
	return names[s.Pick/len(names)%len(names)]
}

func (s *activeStep) kill(ctx context.Context) error { return s.crash(ctx, s.Nodes...) }

// crash kills nodes, and counts them among the victims.
func (s *activeStep) crash(ctx context.Context, names ...string) error {
	for _, name := range names {
		if !slices.Contains(s.Nodes, name) {
			s.Nodes = append(s.Nodes, name)
		}
	}
	s.dead = slices.Concat(s.dead, names)
	s.lastBlow = s.load.Now()
	_, err := s.cluster.Kill(ctx, names...)
	s.effect = s.load.Now()
	return err
}

// launch starts the dead, and does not wait for them to rejoin.
func (s *activeStep) launch(ctx context.Context) error {
	dead := s.dead
	s.dead = nil
	return s.cluster.Launch(ctx, dead...)
}

func loseHolder(signal syscall.Signal) func(*activeStep, context.Context) error {
	return func(s *activeStep, ctx context.Context) error { return s.load.LoseHolder(ctx, signal) }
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
		if err == nil && s.disks != nil {
			s.disks.discard(old)
		}
		return err
	}
}
