package placement

import (
	"sync/atomic"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// An open stream does not show that a node's copy is good: its host may have just
// died, its disk may hang, and its file may have damage that nobody has read yet. So
// before a surplus copy goes, each remaining holder is probed. It checks its whole
// file, writes to it, and reports that. A node before wire.LevelProof only writes.

// probe is a demand that a node write to its disk.
type probe struct {
	id    uint64
	check bool // the whole file first
}

// firstProbe lies beyond all positions, and beyond the probes of earlier epochs.
func firstProbe(epoch uint64) uint64 { return 1<<63 | epoch<<32 }

// addTo sends p as a pin, at which nobody will read. Nodes of every release store
// their pins, so a new one makes them write.
func (p *probe) addTo(feed *wire.Feed) {
	if p == nil {
		return
	}
	feed.Pins = append(feed.Pins, p.id)
	if p.check {
		feed.Prove = p.id
	}
}

// proof is what a node has proved on its present stream, since the last plan.
type proof struct {
	latest        atomic.Pointer[probe] // its feeder reads this
	asked, proved wire.Slots
}

// hear takes in a report, and reports whether it is the answer to the latest probe.
func (p *proof) hear(report *wire.Progress, wrote bool) (answered bool) {
	if p.asked.Empty() {
		return false
	}
	answered = wrote
	if report.Level >= wire.LevelProof {
		answered = report.Proved == p.latest.Load().id
	}
	if answered {
		p.proved, p.asked = p.proved.Or(p.asked), wire.Slots{}
	}
	return answered
}

func (r *Tracker) probe(f *Follower, check bool) {
	r.probes++
	f.proof.latest.Store(&probe{r.probes, check})
	f.hurry()
}

// forgetProofs keeps a change from resting on what was proved before it was asked for.
func (r *Tracker) forgetProofs() {
	for _, f := range r.followers {
		f.proof.asked, f.proof.proved = wire.Slots{}, wire.Slots{}
	}
}

// handOver lets nodes give up the slots whose remaining holders have all proved their
// copies, and probes those that have yet to. logged says that the nodes may know m.
func (r *Tracker) handOver(m *wire.ShardMap, b *state.Backlog, logged bool) {
	var surplus, unready wire.Slots
	var holders [wire.SlotCount]uint32
	for _, n := range m.Nodes {
		f, target := r.followers[n.Member.Name], wire.SlotsOf(n.Target)
		surplus = surplus.Or(wire.SlotsOf(n.Ready).Without(target))
		for slot := range target.All() {
			holders[slot]++
		}
		missing := target
		if !r.lags(f, b) {
			missing = missing.Without(f.undamaged(n))
		}
		unready = unready.Or(missing)
	}
	for slot := range surplus.All() {
		if holders[slot] < m.Replicas { // an accepted loss has left too few nodes for a plan
			unready.Add(slot)
		}
	}
	due := surplus.Without(unready)
	proved := due
	for _, n := range m.Nodes {
		f, owed := r.followers[n.Member.Name], due.And(wire.SlotsOf(n.Target))
		f.proof.asked, f.proof.proved = f.proof.asked.And(owed), f.proof.proved.And(owed)
		owed = owed.Without(f.proof.proved)
		proved = proved.Without(owed)
		// Once a node has reported this map, no report from before the change is on its way.
		knowsMap := logged && f.progress.GetMapVersion() == m.Version
		if knowsMap && !owed.Empty() && f.proof.asked.Empty() {
			f.proof.asked = owed
			r.probe(f, true)
		}
	}
	for _, n := range m.Nodes {
		n.Ready = wire.SlotsOf(n.Ready).Without(proved.Without(wire.SlotsOf(n.Target))).Bytes()
	}
}
