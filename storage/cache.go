package storage

import "sync"

const (
	cacheBytes = 16 << 20
	// Larger records gain little: copying them costs more than finding them.
	maxCachedBytes = 512
	// With this many keys written since the last flush, what is read tends to be
	// overwritten before it is read again, and caching it costs more than it saves.
	busyRows = 4096
)

// cache holds the newest versions on disk of keys that were read. Finding a key
// in bbolt takes a dozen misses of the processor's cache, and here it takes three.
//
// It is filled under the store's read lock and emptied under its write lock, so
// nothing that a flush has replaced can enter it afterwards.
type cache struct {
	mu       sync.Mutex
	versions map[string]version
	bytes    int
}

func (c *cache) get(key []byte) (version, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	v, ok := c.versions[string(key)]
	return v, ok
}

func (c *cache) put(key []byte, v version) {
	if len(key)+len(v.value) > maxCachedBytes {
		return
	}
	both := append(append(make([]byte, 0, len(key)+len(v.value)), key...), v.value...)
	v.value = both[len(key):]

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.versions == nil || c.bytes > cacheBytes { // starting afresh needs no bookkeeping
		c.versions, c.bytes = map[string]version{}, 0
	}
	c.versions[asString(both[:len(key)])] = v
	c.bytes += len(both) + versionOverhead
}

// forget needs the store's write lock, as does clear.
func (c *cache) forget(rows []*row) {
	for _, r := range rows {
		if v, ok := c.versions[r.key]; ok {
			delete(c.versions, r.key)
			c.bytes -= len(r.key) + len(v.value) + versionOverhead
		}
	}
}

func (c *cache) clear() { c.versions = nil }
