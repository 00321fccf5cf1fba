package chaos

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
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
	Missed     bool     `json:"missed,omitempty"` // its victim never came to the trap
	StruckMs   int      `json:"struck_ms"`
	RepairedMs int      `json:"repaired_ms"`
	WholeMs    int      `json:"whole_ms"` // all nodes and replicas were back

	// RecoveryMs runs from the fault to the answer to the first update that was sent after it.
	RecoveryMs int `json:"recovery_ms"`
	SlowestMs  int `json:"slowest_ms"` // of the transactions that ended before it was whole
	Failures   int `json:"failures"`   // of those, other than by a conflict or their own deadline
	Elections  int `json:"elections"`  // Raft terms that began

	FirstFailure string `json:"first_failure,omitempty"`

	effect time.Duration // from when on no update could escape it
}

// activeStep is one step under way.
type activeStep struct {
	Event
	cluster *localcluster.Cluster
	load    *load.Load

	leader             string
	followers, storage []string
	dead               []string // on purpose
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

// checkAlive returns an error if a node is down that no fault has killed.
func (s *activeStep) checkAlive(ctx context.Context) error {
	nodes, err := s.cluster.Processes()
	for _, n := range nodes {
		if !n.Up && !slices.Contains(s.dead, n.Name) {
			return fmt.Errorf("%s stopped though no fault had hit it; its last words: %s", n.Name, s.lastWords(n.Name))
		}
	}
	return errors.Join(err, ctx.Err())
}

func (s *activeStep) lastWords(name string) []byte {
	log, _ := os.ReadFile(s.cluster.LogPath(name)) // then it has none
	log = bytes.TrimSpace(log)
	return log[bytes.LastIndexByte(log, '\n')+1:]
}

// play strikes, waits until commits go on regardless, and repairs.
func (s *activeStep) play(ctx context.Context) error {
	f := faultNamed(s.Fault)
	before, err := s.cast(ctx)
	if err != nil {
		return err
	}
	s.Nodes, s.StruckMs = f.victims(s), s.nowMs()
	if err := f.strike(s, ctx); err != nil {
		return errors.Join(err, s.checkAlive(ctx))
	}
	if s.effect = s.load.Now(); len(f.victims(s)) == 0 {
		s.effect = milliseconds(s.StruckMs) // the strike was the whole fault
	}
	link.Sleep(ctx, milliseconds(s.HoldMs))
	if !f.outage {
		if err := s.awaitCommit(ctx, s.effect); err != nil {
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
	return err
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
	earlier, err := os.ReadFile(s.cluster.LogPath(victim))
	if err != nil {
		return err
	}
	setErr := s.set(ctx, faults) // it may die before it answers
	died := poll(ctx, doomTimeout, func() bool {
		now := s.nowMs()
		nodes, _ := s.cluster.Processes() // checkAlive reports the error
		if slices.ContainsFunc(nodes, func(n localcluster.Node) bool { return n.Name == victim && n.Up }) {
			s.StruckMs = now
			return false
		}
		return true
	})
	if s.Missed = !died; s.Missed { // it has lost the leadership, for one
		return errors.Join(setErr, s.kill(ctx))
	}
	log, err := os.ReadFile(s.cluster.LogPath(victim))
	if err == nil && !bytes.Contains(log[min(len(earlier), len(log)):], []byte(words)) {
		err = fmt.Errorf("%s stopped without saying %q; its last words: %s", victim, words, s.lastWords(victim))
	}
	return err
}

func poll(ctx context.Context, timeout time.Duration, holds func() bool) bool {
	for deadline := time.Now().Add(timeout); !holds(); {
		if time.Now().After(deadline) || !link.Sleep(ctx, admin.PollEvery) {
			return false
		}
	}
	return true
}

// Title names the fault and its victims.
func (e Event) Title() string { return strings.Join(append([]string{e.Fault}, e.Nodes...), " ") }
