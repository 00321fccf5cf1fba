package datafile

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"github.com/sgtdb/sgt/internal/disk/pages"
)

// A generation is a group of overwritten versions that expire together, so that
// finding what can go costs nothing for what must stay. It is the last position at
// which its versions may be read, and a bit that says what keeps them: a pin at
// that position, or the horizon. A reader ignores the generations before its own
// position, so reads of the present meet no old version and no deleted key.
type generation uint64

func keptByPin(pin uint64) generation          { return generation(pin << 1) }
func keptByHorizon(position uint64) generation { return generation(position<<1 | 1) }

func (g generation) expired(keep Retention) bool {
	position := uint64(g >> 1)
	if g == keptByPin(position) {
		return !keep.Pinned(position)
	}
	return position < keep.Horizon
}

func (g generation) start() []byte { return binary.BigEndian.AppendUint64(nil, uint64(g)) }

// A history key is the generation, the key, and the seq of the overwriter. The key
// is cut into groups, each followed by its length, or by groupBytes+1 if more follow.
// That keeps the keys in order though one is the prefix of another.
const (
	numberBytes = 8
	groupBytes  = 8
)

func historyKey(g generation, key []byte, until uint64) []byte {
	b := make([]byte, 0, 2*numberBytes+(len(key)/groupBytes+1)*(groupBytes+1))
	b = binary.BigEndian.AppendUint64(b, uint64(g))
	for ; len(key) > groupBytes; key = key[groupBytes:] {
		b = append(append(b, key[:groupBytes]...), groupBytes+1)
	}
	var last [groupBytes]byte
	copy(last[:], key)
	return binary.BigEndian.AppendUint64(append(append(b, last[:]...), byte(len(key))), until)
}

func generationOf(under []byte) generation { return generation(binary.BigEndian.Uint64(under)) }
func untilOf(under []byte) uint64          { return binary.BigEndian.Uint64(under[len(under)-numberBytes:]) }
func groupsOf(under []byte) []byte         { return under[numberBytes : len(under)-numberBytes] }

func keyOf(under []byte) []byte {
	key := make([]byte, 0, len(under))
	for group := range slices.Chunk(groupsOf(under), groupBytes+1) {
		key = append(key, group[:min(group[groupBytes], groupBytes)]...)
	}
	return key
}

// generations lists those from the given one on.
func (v *View) generations(from generation) (all []generation) {
	c := v.history.lookup()
	for r := c.seek(from.start()); r.key != nil; r = c.seek((generationOf(r.key) + 1).start()) {
		all = append(all, generationOf(r.key))
	}
	return all
}

// oldVersion returns what key held at position, if generation g has that.
func (v *View) oldVersion(g generation, key []byte, position uint64) (Version, bool) {
	c, first := v.history.lookup(), historyKey(g, key, position+1)
	r := c.seek(first)
	if r.key == nil || generationOf(r.key) != g || !bytes.Equal(groupsOf(r.key), groupsOf(first)) {
		return Absent, false
	}
	old := v.history.version(r)
	return old, old.Seq <= position
}

// OldVersionAt returns what key held at a position before its newest write.
func (v *View) OldVersionAt(key []byte, position uint64) Version {
	if v.known == nil {
		v.known = new(v.generations(0))
	}
	first, _ := slices.BinarySearch(*v.known, keptByPin(position))
	for _, g := range (*v.known)[first:] {
		if old, ok := v.oldVersion(g, key, position); ok {
			return old
		}
	}
	return Absent
}

// filing is an edit of the history, which waits for the end of the transaction
// to be made in order.
type filing struct{ under, body []byte }

func (t *Txn) file(under, body []byte, sameBytes int) {
	t.filings = append(t.filings, filing{under, body})
	t.filedBytes += putBytes(len(under) + sameBytes)
}

func (t *Txn) settleHistory() {
	slices.SortFunc(t.filings, func(a, b filing) int { return bytes.Compare(a.under, b.under) })
	for i, f := range t.filings {
		if i > 0 && bytes.Equal(f.under, t.filings[i-1].under) { // a cut-off flush left it twice
			t.drop(decodeVersion(f.body))
			continue
		}
		t.edits.history.edit(f.under, func(old record) []byte {
			if f.body != nil {
				t.drop(decodeVersion(old.body))
			}
			return f.body
		})
	}
}

// Keeper is a retention as it applies to one write, of nothing beyond position Top.
type Keeper struct {
	Retention
	Top uint64
}

// Retire moves a version that until has overwritten to the history, or drops it.
func (t *Txn) Retire(key []byte, v Version, until uint64, keep Keeper) {
	if v.Deleted {
		return
	}
	t.totals.LongestKey = max(t.totals.LongestKey, uint64(len(key)))
	g := keptByHorizon(keep.Top - 1)
	if until <= keep.Horizon {
		pin, found := keep.lastPin(v.Seq, until)
		if !found {
			t.drop(v)
			return
		}
		g = keptByPin(pin)
		t.filedBytes += t.nodeBytes() // it may land between any two others
	}
	body := t.store(v)
	t.file(historyKey(g, key, until), body, len(body))
}

// Sweep empties the expired generations, and reports whether t had room for all.
func (t *Txn) Sweep(keep Retention) (done bool) {
	for _, g := range t.generations(0) {
		if !g.expired(keep) {
			continue
		}
		c := t.history.cursor(pages.Course{Entries: math.MaxInt, End: (g + 1).start()})
		for r := c.seek(g.start()); r.key != nil && generationOf(r.key) == g; r = c.next() {
			if len(t.filings) > 0 && t.Full() {
				return false
			}
			t.file(r.key, nil, len(r.body))
			// Whatever the horizon is now, it has been past this version.
			until := untilOf(r.key)
			t.Retire(keyOf(r.key), decodeVersion(r.body), until, Keeper{Retention: Retention{until, keep.Pins}})
		}
	}
	return true
}
