package chaos

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// The faults that strike while the cluster is busy with another. At most one
// disk is lost, so every promise still applies.

// crashDuringMove drains a storage node, and kills a node while slots are on their way.
func (s *activeStep) crashDuringMove(ctx context.Context) error {
	source, victim := s.Nodes[0], s.second(leader(s), s.storage)
	members, err := s.cluster.Admin()
	if err != nil {
		return err
	}
	change := func(ctx context.Context, action wire.Action, progress func(int)) error {
		ctx, cancel := context.WithTimeoutCause(ctx, changeTimeout, errors.New("the move of slots took too long"))
		defer cancel()
		return members.Change(ctx, source, action, progress)
	}
	s.afterwards = func(ctx context.Context) error {
		if err := change(ctx, wire.Action_ACTION_DRAIN, nil); err != nil {
			return err
		}
		return change(ctx, wire.Action_ACTION_FILL, nil)
	}
	if _, err := s.cluster.SetFaults(ctx, &wire.Faults{SlowTo: s.storage, BytesPerSecond: 4 * megabit, DelayMs: 20}, s.storage...); err != nil {
		return err
	}
	moving, begun := context.WithCancel(ctx)
	defer begun()
	if err := change(moving, wire.Action_ACTION_DRAIN, func(int) { begun() }); err != nil && moving.Err() == nil {
		return err
	}
	wake.Sleep(ctx, milliseconds(2*s.Pick))
	sum, err := status(ctx, s.cluster)
	s.Missed = sum.MovingSlots == 0
	return errors.Join(err, s.crash(ctx, victim))
}

// crashDuringInstall leaves a follower behind the leader's log, and kills one of
// the two as the snapshot arrives, or just after, as the first entries follow it.
func (s *activeStep) crashDuringInstall(ctx context.Context) error {
	const waiting = 3 * time.Second
	follower := s.Nodes[0]
	compacted := s.watchSnapshots(s.leader)
	if err := s.leaveBehind(ctx, 2, 4); err != nil {
		return err
	}
	// The first snapshot may leave the entries that the follower lacks in the log.
	poll(ctx, waiting, func() bool { return compacted(false) })
	compacted = s.watchSnapshots(s.leader)
	poll(ctx, waiting, func() bool { return compacted(false) })

	installed := s.watchSnapshots(follower)
	if err := s.launch(ctx); err != nil {
		return err
	}
	s.Missed = !poll(ctx, waiting, func() bool { return installed(s.Pick%2 == 0) })
	if s.Pick%3 == 0 {
		return s.crash(ctx, s.leader)
	}
	return s.crash(ctx, follower)
}

// crashDuringRecovery kills any node as another comes back with an empty folder.
func (s *activeStep) crashDuringRecovery(ctx context.Context) error {
	victim := s.second(everybody(s))
	if err := s.wipe(ctx); err != nil {
		return err
	}
	if err := s.launch(ctx); err != nil {
		return err
	}
	wake.Sleep(ctx, milliseconds(3*s.Pick))
	return s.crash(ctx, victim)
}

// watchSnapshots returns a function that reports whether a coordinator has a Raft
// snapshot that it did not have at this call, which may be one that is only begun.
func (s *activeStep) watchSnapshots(name string) func(orBegun bool) bool {
	folder, _ := s.folderOf(name) // checkAlive reports the error
	list := func() []string {
		paths, _ := fs.Glob(os.DirFS(folder), "snapshots/*") // the pattern is valid
		return paths
	}
	earlier := list()
	return func(orBegun bool) bool {
		return slices.ContainsFunc(list(), func(path string) bool {
			return !slices.Contains(earlier, path) && (orBegun || !strings.HasSuffix(path, ".tmp"))
		})
	}
}
