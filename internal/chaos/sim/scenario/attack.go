//go:build linux

package scenario

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/chaos"
	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
	"github.com/sgtdb/sgt/internal/wake"
)

// fault strikes, lasts and is repaired. play returns false if it cannot strike now.
type fault struct {
	name, about string
	play        func(*strike) bool // nil if it holds for the whole run
}

var faults = []fault{
	{"kill", "SIGKILL to one node, some or all", (*strike).kill},
	{"power", "one node, some or all lose power, and with it unsynced writes and names", (*strike).power},
	{"stop", "a node is shut down", (*strike).stop},
	{"crash", "a node dies in the middle of its work on the disk, and perhaps again as it recovers", (*strike).crash},
	{"pause", "SIGSTOP to a node, later SIGCONT", (*strike).pause},
	{"drift", "the nodes' clocks differ, and run at different speeds", nil},

	{"isolate", "a node is cut off, in one direction or both", (*strike).isolate},
	{"split", "nodes and clients fall into two groups", (*strike).split},
	{"links", "random links are cut", (*strike).links},
	{"reset", "a node's connections are reset", (*strike).reset},
	{"delay", "a node's packets are late", (*strike).delay},

	{"slow-disk", "a node's syncs take up to a second", (*strike).slowDisk},
	{"hung-disk", "a node's writes hang", (*strike).hungDisk},
	{"failing-disk", "a node's writes fail", (*strike).failingDisk},
	{"full-disk", "a node's disk is full, or nearly so", (*strike).fullDisk},

	{"wipe", "a node comes back with an empty folder", (*strike).wipe},
	{"dead-disk", "a node's disk hangs for good, and is later replaced", (*strike).deadDisk},
	{"flip-value", "a stored value is damaged", (*strike).flipValue},
	{"flip-page", "some bytes of data.db are damaged", (*strike).flipPage},
	{"flip-log", "a coordinator's journal or Raft snapshot is damaged while it is down", (*strike).flipLog},

	{"kill-client", "SIGKILL to a client", (*strike).killClient},
	{"pause-client", "SIGSTOP to a client, later SIGCONT", (*strike).pauseClient},
	{"lose-holder", "a client that holds a turn is killed or paused", (*strike).loseHolder},

	{"bulk-load", "a greedy client sends large commits, several at once", (*strike).bulkLoad},
	{"flood", "a greedy client sends hundreds of impatient commits at once", (*strike).flood},
	{"hoard", "a greedy client keeps snapshots, transactions and watches open", (*strike).hoard},

	{"lead", "sgt member lead", (*strike).lead},
	{"drain", "a storage node is drained, and filled again", (*strike).drain},
	{"member", "a node is added, and another removed", (*strike).replaceMember},
	{"replicas", "sgt replicas, and back again", (*strike).changeReplicas},
	{"compact", "sgt compact", (*strike).compact},
	{"backup", "sgt backup", (*strike).backup},
}

// oftenRefused are on in most runs. They strike only while a copy can be spared, and matter most when they meet.
var oftenRefused = []string{"wipe", "dead-disk", "flip-value", "flip-log", "replicas"}

// chooseFaults reads a list of names, or "all" or "none". For "", it draws some:
// with few kinds in a run, each comes often enough to meet the others.
func chooseFaults(list string) ([]fault, error) {
	words := strings.Fields(strings.ToLower(strings.ReplaceAll(list, ",", " ")))
	switch {
	case len(words) == 0:
		share := machine.Pick(0.15, 0.3, 0.6)
		return slices.DeleteFunc(slices.Clone(faults), func(f fault) bool {
			if slices.Contains(oftenRefused, f.name) {
				return machine.OneIn(3)
			}
			return rand.Float64() > share
		}), nil
	case slices.Equal(words, []string{"none"}):
		return nil, nil
	case slices.Equal(words, []string{"all"}):
		return faults, nil
	}
	var names []string
	for _, f := range faults {
		names = append(names, f.name)
	}
	for _, word := range words {
		if !slices.Contains(names, word) {
			return nil, fmt.Errorf("no fault is named %q; use all or none alone, or any of %s", word, strings.Join(names, ", "))
		}
	}
	return slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return !slices.Contains(words, f.name) }), nil
}

// attack plays faults that overlap.
type attack struct {
	*cluster
	chosen []fault
	played []played
	tasks  sync.WaitGroup

	networkFaults int  // in force
	changing      bool // the members or the replicas
}

// played is a fault that has struck, with the world's times.
type played struct {
	fault
	victims    []string
	from, till time.Duration
}

// strike is one fault under way.
type strike struct {
	*attack
	ctx     context.Context // ends when it is time to heal
	victim  *member
	victims []string
	name    string
	loseAll bool // if it cuts the power, no victim keeps anything that it has not synced
}

// playFor begins faults for so long, and returns once all are repaired and the operator is done.
func (a *attack) playFor(duration time.Duration, first ...func(*strike) bool) {
	ctx, heal := context.WithTimeout(context.Background(), duration)
	defer heal()
	playable := slices.DeleteFunc(slices.Clone(a.chosen), func(f fault) bool { return f.play == nil })
	for _, play := range first {
		a.tasks.Go(func() { a.play(ctx, fault{"crash", "a node dies in its first start", play}, nil) })
	}
	atOnce := 1 + rand.N(3)
	if len(playable) == 0 {
		atOnce = 0
	}
	for range atOnce {
		a.tasks.Go(func() {
			for wake.Sleep(ctx, machine.Between(0, 2*time.Second)) && len(a.stopped) == 0 {
				a.playOne(ctx, playable)
			}
		})
	}
	<-ctx.Done()
	a.tasks.Wait()
	a.say("healed")
}

// playOne returns when a fault has ended, or has lasted so long that others should join it.
func (a *attack) playOne(ctx context.Context, playable []fault) {
	ended := make(chan struct{})
	a.tasks.Go(func() {
		defer close(ended)
		for range 3 {
			victim := machine.Pick(a.members...)
			if machine.OneIn(2) {
				victim = cmp.Or(a.leader(), victim)
			}
			if a.play(ctx, machine.Pick(playable...), victim) {
				return
			}
		}
	})
	select {
	case <-ended:
	case <-time.After(3 * time.Second):
	}
}

func (a *attack) play(ctx context.Context, f fault, victim *member) bool {
	s, from := &strike{attack: a, ctx: ctx, victim: victim, name: f.name, loseAll: machine.OneIn(3)}, a.world.Now()
	if ctx.Err() != nil || !f.play(s) {
		return false
	}
	a.say("%s of %v has ended", f.name, s.victims)
	a.played = append(a.played, played{f, s.victims, from, a.world.Now()})
	return true
}

// hit notes who a fault strikes.
func (s *strike) hit(victims ...*member) {
	for _, m := range victims {
		s.victims = append(s.victims, m.Name)
	}
	s.say("%s %v", s.name, s.victims)
}

// victimThat returns the victim if it has a role, and otherwise a member that has it.
func (s *strike) victimThat(hasRole func(*member) bool) *member {
	fit := where(s.members, hasRole)
	if slices.Contains(fit, s.victim) {
		return s.victim
	}
	return machine.Pick(fit...)
}

// last waits for as long as a fault lasts. The longest outlasts every timeout of a node.
func (s *strike) last() {
	longest := machine.Pick(100*time.Millisecond, time.Second, 4*time.Second)
	if machine.OneIn(20) {
		longest = 25 * time.Second
	}
	wake.Sleep(s.ctx, machine.Between(0, longest))
}

// events returns what was played, on a clock that began at a time of the world's.
func (a *attack) events(began time.Duration) (events []chaos.Event) {
	ms := func(at time.Duration) int { return int(max(at-began, 0).Milliseconds()) }
	for _, p := range a.played {
		events = append(events, chaos.Event{
			Step: chaos.Step{Fault: p.name}, About: p.about, Nodes: p.victims, Outage: true, StruckMs: ms(p.from), RepairedMs: ms(p.till), WholeMs: ms(p.till),
		})
	}
	slices.SortStableFunc(events, func(a, b chaos.Event) int { return a.StruckMs - b.StruckMs })
	return events
}
