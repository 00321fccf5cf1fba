package chaos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

const (
	// resumeTimeout is far above what is promised, since the machine may be busy.
	resumeTimeout = 20 * time.Second
	doomTimeout   = 8 * time.Second
	changeTimeout = time.Minute
)

// Event is a step as it happened. Times count from the start of the load.
type Event struct {
	Step
	Nodes      []string `json:"nodes"`
	Missed     bool     `json:"missed,omitempty"` // the moment that it waits for never came
	StruckMs   int      `json:"struck_ms"`
	RepairedMs int      `json:"repaired_ms"`
	WholeMs    int      `json:"whole_ms"` // all nodes and replicas were back

	// RecoveryMs runs from the fault, or its last part, to the answer to the first update that was sent after it.
	RecoveryMs int `json:"recovery_ms"`
	SlowestMs  int `json:"slowest_ms"` // of the transactions that ended before it was whole
	Failures   int `json:"failures"`   // of those, other than by a conflict or their own deadline
	Elections  int `json:"elections"`  // Raft terms that began

	FirstFailure string `json:"first_failure,omitempty"`

	About  string `json:"-"`
	Outage bool   `json:"-"` // nothing need commit while it lasts

	lastBlow time.Duration // when the last part began, of a fault that has several
	effect   time.Duration // from when on no update could escape it
}

// activeStep is one step under way.
type activeStep struct {
	Event
	cluster *localcluster.Cluster
	load    *load.Load
	disks   *disks // nil if the nodes have ordinary folders

	leader             string
	followers, storage []string
	dead               []string // on purpose

	// A strike may set these.
	least      time.Duration               // how long it lasts, if the step asks for less
	afterwards func(context.Context) error // the rest of the repair, once all nodes are up
}

func (s *activeStep) nowMs() int { return int(s.load.Now().Milliseconds()) }

// cast waits for a whole cluster, and returns its term.
func (s *activeStep) cast(ctx context.Context) (uint64, error) {
	if err := s.checkAlive(ctx); err != nil {
		return 0, err
	}
	status, err := s.cluster.Serving(ctx)
	if err != nil {
		return 0, errors.Join(fmt.Errorf("the cluster did not become whole: %w", err), s.checkAlive(ctx))
	}
	nodes, err := s.cluster.Status(ctx)
	s.leader, s.followers, s.storage = status.Member.Name, nil, nil
	for _, n := range nodes {
		if n.Role == node.Storage {
			s.storage = append(s.storage, n.Name)
		} else if n.Name != s.leader {
			s.followers = append(s.followers, n.Name)
		}
	}
	return status.Coordinator.Term, err
}

// play strikes, waits until commits go on regardless, and repairs.
func (s *activeStep) play(ctx context.Context) error {
	f := faultNamed(s.Fault)
	s.About, s.Outage = f.About, f.traits&outage != 0
	before, err := s.cast(ctx)
	if err != nil {
		return err
	}
	s.Nodes, s.StruckMs = f.victims(s), s.nowMs()
	if err := f.strike(s, ctx); err != nil {
		return errors.Join(err, s.checkAlive(ctx))
	}
	struck := s.load.Now()
	if len(f.victims(s)) == 0 {
		s.effect = milliseconds(s.StruckMs) // the strike was the whole fault
	}
	s.effect = cmp.Or(s.effect, struck)
	wake.Sleep(ctx, max(milliseconds(s.HoldMs), s.least))
	if !s.Outage {
		if err := s.awaitCommit(ctx, struck); err != nil {
			return err
		}
	}
	s.RepairedMs = s.nowMs()
	if err := s.repair(ctx); err != nil {
		return err
	}
	after, err := s.cast(ctx)
	if err != nil {
		return err
	}
	err = s.awaitCommit(ctx, milliseconds(s.RepairedMs))
	s.WholeMs, s.Elections = s.nowMs(), int(after-before)
	return err
}

func (s *activeStep) repair(ctx context.Context) error {
	if err := s.checkAlive(ctx); err != nil {
		return err
	}
	if _, err := s.cluster.Heal(ctx); err != nil {
		return err
	}
	_, err := s.cluster.Start(ctx, s.dead...)
	s.dead = nil
	if err != nil || s.afterwards == nil {
		return err
	}
	return s.afterwards(ctx)
}

func (s *activeStep) awaitCommit(ctx context.Context, sentAfter time.Duration) error {
	if poll(ctx, resumeTimeout, func() bool { _, last := s.load.Progress(); return last > sentAfter }) {
		return nil
	}
	return errors.Join(fmt.Errorf("no update committed for %v", resumeTimeout), s.checkAlive(ctx))
}

// doom sets a fault that the victim will die of, with the given last words.
func (s *activeStep) doom(ctx context.Context, faults *wire.Faults, words string) error {
	s.dead = s.Nodes
	victim := s.Nodes[0]
	said := s.watchLog(victim, words)
	setErr := s.set(ctx, faults) // it may die before it answers
	died := poll(ctx, doomTimeout, func() bool {
		if now := s.nowMs(); s.isUp(victim) {
			s.StruckMs = now
			return false
		}
		return true
	})
	s.Missed = !died
	if s.Missed { // it has lost the leadership, for one
		return errors.Join(setErr, s.kill(ctx))
	}
	if !said() {
		return fmt.Errorf("%s stopped without saying %q; its last words: %s", victim, words, s.lastWords(victim))
	}
	return nil
}

func poll(ctx context.Context, timeout time.Duration, holds func() bool) bool {
	for deadline := time.Now().Add(timeout); !holds(); {
		if time.Now().After(deadline) || !wake.Sleep(ctx, admin.PollEvery) {
			return false
		}
	}
	return true
}

// Title names the fault and its victims.
func (e Event) Title() string { return strings.Join(append([]string{e.Fault}, e.Nodes...), " ") }
