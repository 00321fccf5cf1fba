package sequencer

import (
	"bytes"

	"github.com/cespare/xxhash/v2"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// maxCachedBytes is the size of the largest value that the leader keeps.
	maxCachedBytes = 4 << 10
	// indexBytes estimates what an entry takes in a generation's index.
	indexBytes = 32
)

// cache has the latest decided value of some keys, durable or not. It is two
// generations without pointers, so that the garbage collector need not visit it:
// when the young one is full, the old one is dropped and the young one takes its
// place. An entry that is used moves to the young one. No key is in both.
type cache struct {
	limit      int
	young, old generation
	bases      bases
}

type generation struct {
	index   map[uint64]uint32 // from the hash of a key to its entry
	entries []byte            // each is a kind and a record
}

// kind is what the cache knows of a key.
type kind byte

const (
	unknown kind = iota
	small        // or absent
	large        // only storage has the value
)

func newCache(limit int) *cache {
	return &cache{limit: limit, young: generation{index: map[uint64]uint32{}}, old: generation{index: map[uint64]uint32{}}}
}

func (g *generation) bytes() int { return len(g.entries) + indexBytes*len(g.index) }

func (g *generation) find(hash uint64, key []byte) (wire.Record, kind) {
	if at, ok := g.index[hash]; ok {
		if r, _, _ := wire.CutRecord(g.entries[at+1:]); bytes.Equal(r.Key, key) {
			return r, kind(g.entries[at])
		}
	}
	return wire.Record{}, unknown
}

// get returns a record that is valid until the next call.
func (c *cache) get(key []byte) (wire.Record, kind) {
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

func (c *cache) put(r wire.Record) {
	hash, k := xxhash.Sum64(r.Key), small
	if len(r.Value) > maxCachedBytes {
		r.Value, k = nil, large
	}
	if before, was := c.young.find(hash, r.Key); was == k && before.Deleted == r.Deleted && len(before.Value) == len(r.Value) {
		copy(before.Value, r.Value)
		return
	}
	if c.young.bytes() >= c.limit/2 {
		clear(c.old.index)
		c.young, c.old = generation{c.old.index, c.old.entries[:0]}, c.young
	}
	c.add(hash, r, k)
}

func (c *cache) add(hash uint64, r wire.Record, k kind) {
	delete(c.old.index, hash)
	c.young.index[hash] = uint32(len(c.young.entries))
	c.young.entries = wire.AppendRecord(append(c.young.entries, byte(k)), r)
}

// write takes in the writes of a commit. A bulk load only removes its keys, or it
// would push out all that is in use. Sums stay, since the next add needs them.
func (c *cache) write(writes, modes []byte) {
	bulk := len(writes) > wire.BatchBytes
	for r, mode := range wire.Writes(writes, modes) {
		c.bases.write(r)
		if !bulk || mode == wire.Adding {
			c.put(r)
			continue
		}
		hash := xxhash.Sum64(r.Key)
		delete(c.young.index, hash)
		delete(c.old.index, hash)
	}
}
