package sequencer

import (
	"bytes"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer/ranges"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// indexBytes estimates what an entry takes in a generation's index.
	indexBytes = 32
	// An entry is a kind, Modified and a record.
	modifiedAt, recordAt = 1, 9
)

// cache has the latest decided value of some keys, durable or not. It is two
// generations without pointers, so that the garbage collector need not visit it:
// when the young one is full, the old one is dropped and the young one takes its
// place. An entry that is used moves to the young one. No key is in both.
type cache struct {
	limit      int // of the two; ranges has as much again
	ranges     *ranges.Cache
	young, old generation
	bases      bases
	undated    bool // an older storage node has given it a value without Modified
}

type generation struct {
	index   map[uint64]uint32 // from the hash of a key to its entry
	entries []byte
}

// kind is what the cache knows of a key.
type kind byte

const (
	unknown kind = iota
	small        // or absent
	large        // only storage has the value
)

func newCache(bytes int) *cache {
	return &cache{limit: bytes / 2, ranges: ranges.New(bytes / 2), young: generation{index: map[uint64]uint32{}}, old: generation{index: map[uint64]uint32{}}}
}

func (g *generation) bytes() int { return len(g.entries) + indexBytes*len(g.index) }

func (g *generation) find(hash uint64, key []byte) (wire.Item, kind) {
	if at, ok := g.index[hash]; ok {
		if r, _, _ := wire.CutRecord(g.entries[at+recordAt:]); bytes.Equal(r.Key, key) {
			return wire.Item{Record: r, Modified: binary.LittleEndian.Uint64(g.entries[at+modifiedAt:])}, kind(g.entries[at])
		}
	}
	return wire.Item{}, unknown
}

// get returns an item that is valid until the next call.
func (c *cache) get(key []byte) (wire.Item, kind) {
	hash := xxhash.Sum64(key)
	r, k := c.young.find(hash, key)
	if k == unknown {
		// To make room here would drop what is being moved.
		if r, k = c.old.find(hash, key); k != unknown && c.young.bytes() < c.limit/2 {
			c.add(hash, r, k)
		}
	}
	return r, k
}

func (c *cache) put(r wire.Item) {
	c.undated = c.undated || !r.Deleted && r.Modified == 0
	hash, k := xxhash.Sum64(r.Key), small
	if r.Omitted || len(r.Value) > wire.SmallValueBytes {
		r.Value, k = nil, large
	}
	if before, was := c.young.find(hash, r.Key); was == k && before.Deleted == r.Deleted && len(before.Value) == len(r.Value) {
		copy(before.Value, r.Value)
		binary.LittleEndian.PutUint64(c.young.entries[c.young.index[hash]+modifiedAt:], r.Modified)
		return
	}
	if c.young.bytes() >= c.limit/2 {
		clear(c.old.index)
		c.young, c.old = generation{c.old.index, c.old.entries[:0]}, c.young
	}
	c.add(hash, r, k)
}

func (c *cache) add(hash uint64, r wire.Item, k kind) {
	delete(c.old.index, hash)
	c.young.index[hash] = uint32(len(c.young.entries))
	c.young.entries = wire.AppendRecord(binary.LittleEndian.AppendUint64(append(c.young.entries, byte(k)), r.Modified), r.Record)
}

// write takes in the writes of a commit. A bulk load only removes its keys, or it
// would push out all that is in use. Sums stay, since the next add needs them.
func (c *cache) write(seq uint64, writes, modes []byte) {
	bulk := len(writes) > wire.BatchBytes
	for r, mode := range wire.Writes(writes, modes) {
		c.bases.write(r)
		if !bulk || mode == wire.Adding {
			item := wire.Item{Record: r, Modified: seq, Omitted: len(r.Value) > wire.SmallValueBytes}
			c.put(item)
			c.ranges.Write(item)
			continue
		}
		c.ranges.Forget(r.Key)
		hash := xxhash.Sum64(r.Key)
		delete(c.young.index, hash)
		delete(c.old.index, hash)
	}
}
