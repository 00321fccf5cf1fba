package chaos

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// The faults in which a disk or a link is slow rather than dead.

const megabit = 1_000_000 / 8 // in bytes

func (s *activeStep) slowDisk(ctx context.Context) error {
	return s.set(ctx, &wire.Faults{DiskDelayMs: uint32(50 + 5*s.Pick)})
}

// slowDisks kills the leader too, since an election takes several syncs in a row.
func (s *activeStep) slowDisks(ctx context.Context) error {
	if err := s.set(ctx, &wire.Faults{DiskDelayMs: 130}); err != nil {
		return err
	}
	return s.crash(ctx, s.leader)
}

func (s *activeStep) slowLeader(ctx context.Context) error {
	if err := s.set(ctx, &wire.Faults{DiskDelayMs: 2000}); err != nil {
		return err
	}
	s.effect = s.load.Now()
	return s.awaitStatus(ctx, "another leader", func(sum admin.Summary) bool { return slices.Contains(s.followers, sum.Leader) })
}

func (s *activeStep) slowStorage(ctx context.Context) error {
	s.least = longStall
	return s.set(ctx, &wire.Faults{DiskDelayMs: 8000})
}

func (s *activeStep) hang(ctx context.Context) error {
	s.dead = slices.Clone(s.Nodes) // a node may give up on its disk
	return s.set(ctx, &wire.Faults{HungDisk: true})
}

func (s *activeStep) hangDisk(ctx context.Context) error {
	if err := s.hang(ctx); err != nil {
		return err
	}
	s.effect = s.load.Now()
	return s.awaitStatus(ctx, "a problem with "+s.Nodes[0], func(sum admin.Summary) bool {
		return slices.ContainsFunc(sum.Problems, func(problem string) bool { return strings.Contains(problem, s.Nodes[0]) })
	})
}

// hangQuorum stops commits for long while every node answers.
func (s *activeStep) hangQuorum(ctx context.Context) error {
	s.least = longStall + time.Second
	return s.hang(ctx)
}

func (s *activeStep) slowLink(ctx context.Context) error {
	return s.throttle(ctx, s.Nodes[0], 10+s.Pick/6, fault.Everybody)
}

func (s *activeStep) throttle(ctx context.Context, from string, megabits int, to ...string) error {
	_, err := s.cluster.SetFaults(ctx, &wire.Faults{SlowTo: to, BytesPerSecond: uint32(megabits * megabit)}, from)
	return err
}

func (s *activeStep) commitLarge(ctx context.Context, mib int) (err error) {
	s.afterwards, err = s.load.CommitLarge(ctx, mib)
	return err
}

func (s *activeStep) largeCommit(ctx context.Context) error {
	return s.commitLarge(ctx, load.MaxLargeMiB)
}

func (s *activeStep) slowCommit(ctx context.Context) error {
	coordinators := append(leader(s), s.followers...)
	for _, name := range coordinators { // or a change of leader would be a way out
		if err := s.throttle(ctx, name, 20, coordinators...); err != nil {
			return err
		}
	}
	return s.largeCommit(ctx)
}

// leaveBehind kills the victim, commits without it, and slows the leader's link to it.
func (s *activeStep) leaveBehind(ctx context.Context, mib, megabits int) error {
	if err := s.kill(ctx); err != nil {
		return err
	}
	if err := s.commitLarge(ctx, mib); err != nil {
		return err
	}
	return s.throttle(ctx, s.leader, megabits, s.Nodes[0])
}

// leadLagging allows any answer to the request. What counts is that the cluster keeps serving.
func (s *activeStep) leadLagging(ctx context.Context) error {
	const asking = 3 * time.Second
	if err := s.leaveBehind(ctx, 4, 8); err != nil {
		return err
	}
	if err := s.launch(ctx); err != nil {
		return err
	}
	members, err := s.cluster.Admin()
	if err != nil {
		return err
	}
	wake.Sleep(ctx, milliseconds(5*s.Pick))
	s.lastBlow, s.effect = s.load.Now(), s.load.Now()
	request, cancel := context.WithTimeout(ctx, asking)
	defer cancel()
	_ = members.Change(request, s.Nodes[0], wire.Action_ACTION_LEAD, nil)
	return nil
}

func (s *activeStep) awaitStatus(ctx context.Context, what string, shows func(admin.Summary) bool) error {
	for deadline := time.Now().Add(resumeTimeout); ; {
		sum, err := status(ctx, s.cluster)
		if err != nil || shows(sum) {
			return err
		}
		if time.Now().After(deadline) || !wake.Sleep(ctx, statusEvery) {
			return fmt.Errorf("for %v the status did not show %s; the leader is %q, and the problems are %q", resumeTimeout, what, sum.Leader, sum.Problems)
		}
	}
}
