//go:build linux

package scenario

import (
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
)

// losses keeps the faults that destroy data within the promises: a majority of the
// coordinators keep their logs, and every key keeps an intact copy.
type losses struct {
	logs, data map[*member]bool     // whose log, and whose stored keys, count as gone
	values     map[*member][]string // the keys whose values were damaged there
	writtenOff map[*member]bool     // it may stop and ask for an empty folder

	// The operator is changing the coordinators, or lowering the replicas. What is lost
	// meanwhile may have been counted on, and with good reason.
	changingCoordinators, lowering bool

	changes int // to any of this, and torn writes; a status from before one proves nothing
}

func newLosses() losses {
	return losses{logs: map[*member]bool{}, data: map[*member]bool{}, values: map[*member][]string{}, writtenOff: map[*member]bool{}}
}

// mayTear is false for a coordinator while another's log is gone: in doubt of its
// own last write, it would wait for that one for ever, as documented.
func (l *losses) mayTear(m *member) bool {
	l.changes++
	return !m.coordinates() || len(l.logs) == 0
}

// view is what the nodes say, with nothing lost or torn while they were asked.
type view struct {
	*cluster
	asked   []*member
	answers admin.Answers
	leader  *wire.NodeStatus
}

func (c *cluster) look() (v view, ok bool) {
	v, before := view{cluster: c, asked: slices.Clone(c.members)}, c.losses.changes
	v.answers = poll(v.asked, 300*time.Millisecond)
	v.leader = v.answers.Leader()
	return v, v.leader != nil && c.load != nil && c.losses.changes == before
}

func (v view) joined(m *member) bool {
	i := slices.Index(v.asked, m)
	return i >= 0 && v.answers[i] != nil && admin.Joined(v.leader, v.answers[i]) == nil
}

func (v view) mayLoseLog(victim *member) bool {
	l, all := &v.losses, where(v.asked, (*member).coordinates)
	if l.changingCoordinators || l.logs[victim] || len(l.logs) >= (len(all)-1)/2 {
		return false
	}
	return !slices.ContainsFunc(all, func(m *member) bool {
		return !l.logs[m] && (!v.joined(m) || v.answers[slices.Index(v.asked, m)].Coordinator.GetLog().GetInDoubt())
	})
}

// keptBesides returns the slots that others hold, leaving out those that have lost their data or this key.
func (v view) keptBesides(victim *member, key string) (kept wire.Slots) {
	for _, m := range v.asked {
		if m != victim && m.stores() && v.joined(m) && !v.losses.data[m] && !slices.Contains(v.losses.values[m], key) {
			kept = kept.Or(wire.SlotsOf(v.leader.Coordinator.Map.Node(m.Name).GetReady()))
		}
	}
	return kept
}

// spare is how many copies of any key may go, wherever its slot moves.
func (v view) spare() int {
	if v.losses.lowering {
		return 0
	}
	return int(v.leader.Coordinator.Map.GetReplicas()) - 1 - len(v.losses.data)
}

func (v view) mayLoseValue(victim *member, key string) bool {
	return !v.losses.lowering && v.keptBesides(victim, key).Has(wire.SlotOf([]byte(key)))
}

func (v view) mayLoseData(victim *member) bool {
	if v.spare() < 1 || v.losses.data[victim] || v.keptBesides(victim, "") != wire.AllSlots() {
		return false
	}
	for _, m := range v.asked {
		if slices.ContainsFunc(v.losses.values[m], func(key string) bool { return !v.mayLoseValue(victim, key) }) {
			return false
		}
	}
	return true
}

func (v view) mayLoseDisk(victim *member) bool {
	logSpared := !victim.coordinates() || v.mayLoseLog(victim)
	dataSpared := !victim.stores() || v.mayLoseData(victim)
	return logSpared && dataSpared
}

// tryWriteOff counts all that m has on its disk as gone, if the promises allow that.
func (c *cluster) tryWriteOff(m *member) bool {
	v, ok := c.look()
	if !ok || m.leaving || !v.mayLoseDisk(m) {
		return false
	}
	l := &c.losses
	if m.coordinates() {
		l.logs[m] = true
	}
	if m.stores() {
		l.data[m] = true
	}
	l.writtenOff[m], l.changes = true, l.changes+1
	return true
}

// emptyDisk takes the damaged values with the rest. Those damaged later stay on record.
func (c *cluster) emptyDisk(m *member) {
	m.Disk.Wipe()
	delete(c.losses.values, m)
}

// replaced counts m again if it has all its roles back, with an empty folder, and no slot is short.
func (c *cluster) replaced(m *member) bool {
	v, ok := c.look()
	if !ok || !v.joined(m) || !v.leader.Coordinator.Map.Settled() {
		return false
	}
	l := &c.losses
	delete(l.logs, m)
	delete(l.data, m)
	delete(l.writtenOff, m)
	return true
}
