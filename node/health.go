package node

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	checkEvery = 500 * time.Millisecond
	// noticeAfter checks in a row make a finding news, which a start or an election is not.
	noticeAfter = 4
)

// faultsOf says why a node with this status cannot commit or read.
func faultsOf(s *wire.NodeStatus) []string {
	faults := s.Problems()
	if !s.InTouch() {
		return append([]string{"no leader"}, faults...)
	}
	if c := s.Coordinator; c != nil && c.UnservedSlots() > 0 {
		faults = append(faults, fmt.Sprintf("%d slots have no replica", c.UnservedSlots()))
	}
	return faults
}

// watchHealth logs each problem and warning when it begins and when it ends.
func (n *Node) watchHealth(ctx context.Context) {
	checks := map[string]int{} // for which each finding has held
	for wake.Sleep(ctx, checkEvery) {
		s := n.status(nil)
		n.feeds.sample(s.Coordinator)
		findings := slices.Concat(faultsOf(s), s.Warnings())
		for _, name := range s.Coordinator.Stuck() {
			findings = append(findings, name+" makes no progress")
		}
		for finding, count := range checks {
			if !slices.Contains(findings, finding) {
				if delete(checks, finding); count >= noticeAfter {
					n.log.Info("over: " + finding)
				}
			}
		}
		for _, finding := range findings {
			if checks[finding]++; checks[finding] == noticeAfter {
				n.log.Warn(finding)
			}
		}
	}
}

// feeds notices the storage nodes that are connected to a leader, behind it, and not moving.
type feeds struct {
	mu     sync.Mutex
	behind map[string]standstill
}

type standstill struct {
	applied uint64
	lasted  time.Duration
}

func (f *feeds) sample(c *wire.CoordinatorStatus) {
	f.mu.Lock()
	defer f.mu.Unlock()
	behind := map[string]standstill{}
	for _, node := range c.GetLeader().GetFollowers() {
		if node.Connected && node.Applied < c.Position {
			now := standstill{applied: node.Applied}
			if before, ok := f.behind[node.Name]; ok && before.applied == node.Applied {
				now.lasted = before.lasted + checkEvery
			}
			behind[node.Name] = now
		}
	}
	f.behind = behind
}

func (f *feeds) describe(c *wire.CoordinatorStatus) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, node := range c.GetLeader().GetFollowers() {
		if s := f.behind[node.Name]; s.applied == node.Applied {
			node.StuckMs = wire.Millis(s.lasted)
		}
	}
}
