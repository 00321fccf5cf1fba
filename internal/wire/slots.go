package wire

import (
	"iter"
	"math/bits"

	"github.com/cespare/xxhash/v2"
)

// SlotCount is the number of slots. It and SlotOf are part of the stored formats.
const SlotCount = 256

// Slot is a shard of the keys.
type Slot = uint8

// SlotOf returns the slot of key.
func SlotOf(key []byte) Slot { return Slot(xxhash.Sum64(key)) }

// Slots is a set of slots.
type Slots [SlotCount / 8]byte

// SlotsOf reads a set from a message, where no bytes mean no slots.
func SlotsOf(b []byte) (s Slots) {
	copy(s[:], b)
	return s
}

// AllSlots returns the full set.
func AllSlots() (s Slots) {
	for i := range s {
		s[i] = 0xff
	}
	return s
}

// Bytes returns s for a message.
func (s Slots) Bytes() []byte {
	if s.Empty() {
		return nil
	}
	return s[:]
}

// Has reports whether slot is in s.
func (s Slots) Has(slot Slot) bool { return s[slot/8]&(1<<(slot%8)) != 0 }

// Add puts slot in s.
func (s *Slots) Add(slot Slot) { s[slot/8] |= 1 << (slot % 8) }

// Remove takes slot out of s.
func (s *Slots) Remove(slot Slot) { s[slot/8] &^= 1 << (slot % 8) }

// Empty reports whether s has no slots.
func (s Slots) Empty() bool { return s == Slots{} }

// Len counts the slots in s.
func (s Slots) Len() (n int) {
	for _, b := range s {
		n += bits.OnesCount8(b)
	}
	return n
}

// Or returns the slots in either set.
func (s Slots) Or(other Slots) Slots {
	for i := range s {
		s[i] |= other[i]
	}
	return s
}

// And returns the slots in both sets.
func (s Slots) And(other Slots) Slots { return s.Without(s.Without(other)) }

// Without returns the slots of s that are not in other.
func (s Slots) Without(other Slots) Slots {
	for i := range s {
		s[i] &^= other[i]
	}
	return s
}

// All yields the slots in s in order.
func (s Slots) All() iter.Seq[Slot] {
	return func(yield func(Slot) bool) {
		for i := range SlotCount {
			if s.Has(Slot(i)) && !yield(Slot(i)) {
				return
			}
		}
	}
}

// Node returns the storage node with this name, or nil.
func (m *ShardMap) Node(name string) *StorageNode {
	for _, n := range m.GetNodes() {
		if n.Member.Name == name {
			return n
		}
	}
	return nil
}

// Covered returns the slots that have a ready replica.
func (m *ShardMap) Covered() (s Slots) {
	for _, n := range m.GetNodes() {
		s = s.Or(SlotsOf(n.Ready))
	}
	return s
}

// Settled reports whether every slot is ready on its full number of replicas
// and none is moving.
func (m *ShardMap) Settled() bool {
	copies := 0
	for _, n := range m.GetNodes() {
		if SlotsOf(n.Ready) != SlotsOf(n.Target) {
			return false
		}
		copies += SlotsOf(n.Ready).Len()
	}
	return copies > 0 && copies == SlotCount*int(m.Replicas)
}

// Assigned returns the slots whose writes n receives: those that it should
// hold, and those that it keeps until their new holders are ready.
func (n *StorageNode) Assigned() Slots { return SlotsOf(n.GetTarget()).Or(SlotsOf(n.GetReady())) }
