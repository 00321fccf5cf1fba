//go:build linux

package scenario

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
	"github.com/sgtdb/sgt/internal/wire"
)

// What an operator does while all else goes on.

// try gives up on a command after a while, as one who presses Ctrl-C.
func (s *strike) try(what string, command func(context.Context) error) {
	ctx, cancel := context.WithTimeout(s.ctx, machine.Between(100*time.Millisecond, 4*time.Second))
	defer cancel()
	s.say("%s: %v", what, command(ctx))
}

// insist repeats a command until it succeeds, which it must soon after the faults are healed.
func (s *strike) insist(what string, command func(context.Context) error) bool {
	const patience = time.Minute
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer context.AfterFunc(s.ctx, func() { time.AfterFunc(patience, cancel) })()
	var refusal error
	for len(s.stopped) == 0 {
		err := command(ctx)
		s.say("%s: %v", what, err)
		if err == nil {
			return true
		}
		if ctx.Err() != nil {
			_, lacking := s.whole()
			s.fail("%s does not finish: %v; before that: %v; now: %v", what, err, refusal, lacking)
		}
		refusal = err
		time.Sleep(500 * time.Millisecond)
	}
	return false
}

func (s *strike) lead() bool {
	m := machine.Pick(where(s.members, (*member).coordinates)...)
	s.hit(m)
	s.try("lead "+m.Name, func(ctx context.Context) error {
		return s.admin().Change(ctx, m.Name, wire.Action_ACTION_LEAD, nil)
	})
	return true
}

// mayChange keeps changes of the members and of the replicas apart, as one operator would.
func (s *strike) mayChange() bool { return !s.changing && s.load != nil }

func (s *strike) beginChange() (end func()) {
	s.changing = true
	return func() { s.changing = false }
}

func (s *strike) drain() bool {
	m := s.victimThat((*member).stores)
	if !s.mayChange() {
		return false
	}
	defer s.beginChange()()
	s.hit(m)
	change := func(action wire.Action) func(context.Context) error {
		return func(ctx context.Context) error { return s.admin().Change(ctx, m.Name, action, nil) }
	}
	s.try("drain "+m.Name, change(wire.Action_ACTION_DRAIN))
	s.insist("fill "+m.Name, change(wire.Action_ACTION_FILL))
	return true
}

// replaceMember spares a lone coordinator: whoever is cut off meanwhile would know no address that answers.
func (s *strike) replaceMember() bool {
	old := s.victim
	needed := old.coordinates() && (s.coordinators == 1 || len(s.losses.logs) > 0)
	if needed || !s.mayChange() {
		return false
	}
	defer s.beginChange()()
	s.losses.changingCoordinators = old.coordinates()
	defer func() { s.losses.changingCoordinators = false }()
	fresh := s.add(old.role)
	s.hit(fresh, old)
	go s.supervise(fresh)
	if !s.insist("add "+fresh.Name, func(ctx context.Context) error { return s.admin().AwaitJoined(ctx, fresh.Name, nil) }) {
		return true
	}
	old.leaving = true
	s.insist("remove "+old.Name, func(ctx context.Context) error {
		err := s.admin().Remove(ctx, old.Name, nil)
		if err != nil && strings.Contains(err.Error(), "no node named") { // an earlier try has done it
			return nil
		}
		return err
	})
	old.retired = true
	s.killNode(old)
	s.members = slices.DeleteFunc(slices.Clone(s.members), func(m *member) bool { return m == old })
	return true
}

// changeReplicas does not wait for dead disks or hidden damage: the cluster has to notice those itself.
func (s *strike) changeReplicas() bool {
	replicas := s.replicas + machine.Pick(-1, -1, 1)
	lower := replicas < s.replicas
	if replicas < 1 || replicas > s.storage || !s.mayChange() {
		return false
	}
	defer s.beginChange()()
	s.hit()
	s.losses.lowering = lower
	s.losses.changes++
	defer func() { s.losses.lowering = false }()
	set := func(replicas int) func(context.Context) error {
		return func(ctx context.Context) error { return s.admin().SetReplicas(ctx, uint32(replicas), nil) }
	}
	s.try("another number of replicas", set(replicas))
	s.last()
	s.insist("the old number of replicas", set(s.replicas))
	return true
}

func (s *strike) compact() bool {
	m := s.victimThat((*member).stores)
	s.hit(m)
	s.try("compact "+m.Name, func(ctx context.Context) error {
		_, err := s.admin().Compact(ctx, &wire.Member{Addr: m.addr()})
		return err
	})
	return true
}

func (s *strike) backup() bool {
	if s.load == nil {
		return false
	}
	db, err := s.clients.dialFromNextHost(s.ctx, s.peers())
	if err != nil {
		return false
	}
	defer db.Close()
	s.hit()
	s.load.Backup(context.Background(), db)
	return true
}
