package wire

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// What takes longer than these is reported.
const (
	stalledAfter = 1500 * time.Millisecond
	stuckAfter   = 5 * time.Second
	hungWrite    = 1500 * time.Millisecond
	slowWrites   = 100 * time.Millisecond
)

// Millis is d as a status gives it.
func Millis(d time.Duration) uint64 { return uint64(max(d.Milliseconds(), 0)) }

// Problems says why the node cannot commit or read as it should, apart from
// having no leader. No sentence has a figure that changes from one moment to
// the next, so that a change of the list is news.
func (s *NodeStatus) Problems() []string {
	problems := slices.Clone(s.GetStorage().GetProblems())
	c := s.GetCoordinator()
	if c.GetLog().GetStalledMs() >= Millis(stalledAfter) {
		problems = append(problems, fmt.Sprintf("its log is stalled: entries have waited over %v to be committed", stalledAfter))
	}
	if c.GetLog().GetWriteMs() >= Millis(hungWrite) {
		problems = append(problems, fmt.Sprintf("its disk is slow or hung: a write has taken over %v", hungWrite))
	}
	if c.GetLog().GetInDoubt() {
		problems = append(problems, "its journal lost its last write, so it does not vote until it has caught up with a leader, or all coordinators are up")
	}
	if c.GetLeader().GetHeldByStorageMs() >= Millis(stalledAfter) {
		problems = append(problems, "commits are waiting for a slow storage node")
	}
	return problems
}

// Warnings says what an operator should see to before it is a problem.
func (s *NodeStatus) Warnings() []string {
	warnings := slices.Concat(s.GetStorage().GetWarnings(), s.GetNodeWarnings())
	if s.GetCoordinator().GetLog().GetUsualWriteMs() >= Millis(slowWrites) {
		warnings = append(warnings, fmt.Sprintf("its disk is slow: writes take over %v", slowWrites))
	}
	if c := s.GetCoordinator(); c.GetLeader() != nil {
		if limit := cmp.Or(c.Leader.ExpiryLimitBytes, MaxExpiryBytes); c.ExpiryBytes > limit/10*9 {
			warnings = append(warnings, fmt.Sprintf("the deadlines of expiring keys take over 90%% of their %d MiB; beyond that, puts with a time to live fail", limit>>20))
		}
		for _, h := range c.Leader.Hoarders {
			where := cmp.Or(h.Addr, "cut off")
			if h.Tenant != "" {
				where += fmt.Sprintf(", of tenant %q", h.Tenant)
			}
			warnings = append(warnings, fmt.Sprintf("client %016x (%s) keeps at least %d snapshots open, and storage keeps old versions for them",
				h.Client, where, HoardedSnapshots))
		}
	}
	return warnings
}

// Stuck names the nodes that are behind this leader and have stopped gaining on it.
func (c *CoordinatorStatus) Stuck() (names []string) {
	for _, p := range c.GetCoordinators() {
		if p.StuckMs >= Millis(stuckAfter) {
			names = append(names, p.Member.Name)
		}
	}
	for _, f := range c.GetLeader().GetFollowers() {
		if f.StuckMs >= Millis(stuckAfter) && !slices.Contains(names, f.Name) {
			names = append(names, f.Name)
		}
	}
	return names
}
