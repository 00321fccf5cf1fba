package engine

import (
	"iter"
	"slices"

	"github.com/tidwall/btree"
)

// keyState is everything that the engine knows about one key.
type keyState struct {
	name    string
	writers []uint64 // ascending; a prefix may have left the window
	readers []uint64 // commits that read the last write; ascending, likewise
	live    []reader // live transactions that read the last write

	// A key that a commit in the window touched is on the age list.
	touched      uint64
	older, newer *keyState
	ordered      bool
	crowd        int32 // live readers beside those in live; see pulls

	// Most keys have one of each, which then needs no allocation.
	oneWriter [1]uint64
	oneLive   [1]reader
}

// reader points at txn.reads[read], which points back.
type reader struct {
	txn  *Txn
	read int
}

func (k *keyState) bytes() int { return keyBytes + len(k.name) }

func (k *keyState) lastWriter() uint64 {
	if len(k.writers) == 0 {
		return 0
	}
	return k.writers[len(k.writers)-1]
}

// around returns the last writer up to position and the first after it, or 0.
func (k *keyState) around(position uint64) (before, after uint64) {
	if last := k.lastWriter(); last <= position {
		return last, 0
	}
	i, _ := slices.BinarySearch(k.writers, position+1)
	if i > 0 {
		before = k.writers[i-1]
	}
	return before, k.writers[i]
}

// keyIndex finds keys by name, by age and, for spans, in order.
type keyIndex struct {
	byName map[string]*keyState
	ages   keyState // the head of a ring; ages.newer is the oldest key

	// inOrder has the written keys. It is kept up only while the window has a
	// scan, so a workload without scans never pays for it.
	inOrder   btree.Map[string, *keyState]
	ordering  bool
	wantedAt  uint64    // the position of the latest scan
	orderedAt uint64    // each key touched after this went in at once
	unordered *keyState // the oldest that order has yet to visit, or nil

	bytes, liveBytes int // of the keys on the age list, and of the others
}

func (x *keyIndex) init() {
	x.byName = map[string]*keyState{}
	x.ages.older, x.ages.newer = &x.ages, &x.ages
}

func (x *keyIndex) get(name []byte) *keyState {
	k := x.byName[string(name)]
	if k == nil {
		k = &keyState{name: string(name)}
		k.writers, k.live = k.oneWriter[:0], k.oneLive[:0]
		x.byName[k.name] = k
		x.liveBytes += k.bytes()
	}
	return k
}

// laterThan returns the part of ascending that lies after position.
func laterThan(ascending []uint64, position uint64) []uint64 {
	if len(ascending) == 0 || ascending[0] > position {
		return ascending
	}
	first, _ := slices.BinarySearch(ascending, position+1)
	return ascending[first:]
}

// drop returns refs without those up to position.
func (x *keyIndex) drop(refs []uint64, position uint64) []uint64 {
	rest := laterThan(refs, position)
	x.bytes -= refBytes * (len(refs) - len(rest))
	return rest
}

func (x *keyIndex) addWriter(k *keyState, seq, floor uint64) {
	x.bytes -= refBytes * len(k.readers)
	k.readers = nil
	k.writers = append(k.writers, seq)
	x.touch(k, seq, floor)
}

// touch accounts for one more reference, makes k the newest key, and drops
// its references to commits that have left the window.
func (x *keyIndex) touch(k *keyState, seq, floor uint64) {
	x.bytes += refBytes
	k.writers, k.readers = x.drop(k.writers, floor), x.drop(k.readers, floor)
	if x.ordering {
		x.putInOrder(k)
	}
	if k.older != nil {
		x.unlink(k)
	} else {
		x.bytes, x.liveBytes = x.bytes+k.bytes(), x.liveBytes-k.bytes()
	}
	k.touched, k.older, k.newer = seq, x.ages.older, &x.ages
	k.older.newer, x.ages.older = k, k
}

func (x *keyIndex) unlink(k *keyState) {
	if x.unordered == k {
		x.unordered = k.newer
	}
	k.older.newer, k.newer.older = k.newer, k.older
	k.older, k.newer = nil, nil
}

func (x *keyIndex) collect(floor uint64, f *effort) {
	x.ordering = x.ordering && x.wantedAt >= floor
	for k := x.ages.newer; k != &x.ages && k.touched <= floor; k = x.ages.newer {
		if !f.spend(indexSteps) {
			return
		}
		x.unlink(k)
		x.bytes -= k.bytes() + refBytes*(len(k.writers)+len(k.readers))
		x.liveBytes += k.bytes()
		k.writers, k.readers = k.oneWriter[:0], nil
		if k.ordered {
			x.inOrder.Delete(k.name)
			k.ordered = false
		}
		x.release(k)
	}
}

// release forgets k if nothing refers to it.
func (x *keyIndex) release(k *keyState) {
	if k.older == nil && len(k.live) == 0 && k.crowd == 0 {
		delete(x.byName, k.name)
		x.liveBytes -= k.bytes()
	}
}

func (x *keyIndex) leaveCrowd(k *keyState) {
	k.crowd--
	x.release(k)
}

func (x *keyIndex) putInOrder(k *keyState) {
	if !k.ordered && len(k.writers) > 0 {
		x.inOrder.Set(k.name, k)
		k.ordered = true
	}
}

// order brings inOrder up to date for a scan at position, and reports whether it finished.
func (x *keyIndex) order(position uint64, f *effort) bool {
	if !x.ordering {
		x.ordering, x.orderedAt, x.unordered = true, position, x.ages.newer
	}
	x.wantedAt = position
	for k := x.unordered; k != nil && k != &x.ages && k.touched <= x.orderedAt; k = k.newer {
		if !f.spend(indexSteps) {
			x.unordered = k
			return false
		}
		x.putInOrder(k)
	}
	x.unordered = nil
	return true
}

// written yields the keys in s that the window wrote, and perhaps some whose
// last write has left it. order must have finished.
func (x *keyIndex) written(s Span, reverse bool) iter.Seq[*keyState] {
	return func(yield func(*keyState) bool) {
		visit := func(name string, k *keyState) bool {
			if reverse && name == s.End { // where Descend begins, though the span leaves it out
				return true
			}
			return s.contains(name) && yield(k)
		}
		switch {
		case !reverse:
			x.inOrder.Ascend(s.Start, visit)
		case s.End == "":
			x.inOrder.Reverse(visit)
		default:
			x.inOrder.Descend(s.End, visit)
		}
	}
}
