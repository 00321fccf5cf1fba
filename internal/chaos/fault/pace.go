package fault

import (
	"sync"
	"time"
)

// packetBytes is how much one connection sends over a slow link before another may.
const packetBytes = 16 << 10

// slowLinks is the links to slowed peers. All connections to a peer share one.
type slowLinks struct {
	mu     sync.Mutex
	freeAt map[string]time.Time
}

// book returns how long a packet waits for the link to peer, and then takes to cross it.
func (l *slowLinks) book(peer string, bytes int, bytesPerSecond uint32) time.Duration {
	// Timers fire late, and a link that ignored that would fall short of its rate.
	const lateness = 5 * time.Millisecond
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.freeAt == nil {
		l.freeAt = map[string]time.Time{}
	}
	start := time.Now().Add(-lateness)
	if l.freeAt[peer].After(start) {
		start = l.freeAt[peer]
	}
	l.freeAt[peer] = start.Add(time.Duration(bytes) * time.Second / time.Duration(bytesPerSecond))
	return time.Until(l.freeAt[peer])
}

// pace returns the part of p that may be sent next, once the link has room for it.
func (c *conn) pace(p []byte) []byte {
	now := c.in.now.Load()
	if now == nil || now.BytesPerSecond == 0 || !c.among(now.SlowTo) {
		return p
	}
	p = p[:min(len(p), packetBytes)]
	select {
	case <-time.After(now.links.book(c.peer, len(p), now.BytesPerSecond)):
	case <-now.replaced:
	case <-c.closed:
	}
	return p
}
