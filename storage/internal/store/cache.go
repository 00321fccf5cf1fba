package store

import (
	"sync"

	"github.com/sgtdb/sgt/storage/internal/datafile"
)

const (
	// Larger records gain little: copying them costs more than finding them.
	maxCachedBytes = 512
	// With this many keys written since the last flush, what is read tends to be
	// overwritten before it is read again, and caching it costs more than it saves.
	busyRows = 4096
)

// cache holds the newest versions in the file of keys that were read. Finding a key
// there takes a dozen misses of the processor's cache, and here it takes three.
//
// Each use names the store's count of handovers that its reader began with, so nothing
// that a flush has replaced can enter afterwards.
type cache struct {
	limit int

	mu        sync.Mutex
	versions  map[string]datafile.Version
	bytes     int
	handovers uint64
}

// get may return a version that is newer than the reader's position, but none that is outdated.
func (c *cache) get(key []byte) (datafile.Version, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	v, ok := c.versions[string(key)]
	return v, ok
}

func (c *cache) put(key []byte, v datafile.Version, handovers uint64) {
	if len(key)+len(v.Value) > maxCachedBytes {
		return
	}
	both := append(append(make([]byte, 0, len(key)+len(v.Value)), key...), v.Value...)
	v.Value = both[len(key):]

	c.mu.Lock()
	defer c.mu.Unlock()
	if handovers < c.handovers {
		return
	}
	if c.versions == nil || c.bytes > c.limit { // starting afresh needs no bookkeeping
		c.versions, c.bytes = map[string]datafile.Version{}, 0
	}
	c.versions[asString(both[:len(key)])] = v
	c.bytes += len(both) + versionOverhead
}

func (c *cache) forget(rows []*row, handovers uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.handovers = handovers
	for _, r := range rows {
		if v, ok := c.versions[r.key]; ok {
			delete(c.versions, r.key)
			c.bytes -= len(r.key) + len(v.Value) + versionOverhead
		}
	}
}

func (c *cache) clear(handovers uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.versions, c.handovers = nil, handovers
}
