package consensus

import (
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// defaultTimeout is how long a leader may be silent.
	defaultTimeout = 600 * time.Millisecond
	// maxStretch bounds the time that an election is given.
	maxStretch = 15 * time.Second
	// stretchLasts is how long a slow vote is remembered.
	stretchLasts = 30 * time.Second
)

// raftTimeout is when Raft's own timers step in, should the failover have
// failed. A leader that hears from no majority for this long steps down.
func (c *Node) raftTimeout() time.Duration { return c.timeout + c.timeout/4 }

// stretch gives an election the time that slow disks or links need. With a
// fixed timeout, each would end before its votes arrive.
type stretch struct {
	mu    sync.Mutex // also for each change of Raft's settings
	until time.Time
}

// reload changes Raft's settings.
func (c *Node) reload(r *raft.Raft, change func(*raft.ReloadableConfig)) error {
	c.stretch.mu.Lock()
	defer c.stretch.mu.Unlock()
	cfg := r.ReloadableConfig()
	change(&cfg)
	return r.ReloadConfig(cfg)
}

// fitElections takes in how long another node took to vote, or 0 if none did.
func (c *Node) fitElections(vote time.Duration) {
	r := c.raft.Load()
	if r == nil {
		return
	}
	if leader, _ := r.LeaderWithID(); leader != "" {
		vote = 0 // nobody waited for it
	}
	// The candidate writes the term, and then the voters do. The rest of the
	// time keeps candidates apart.
	need := min(4*max(vote, c.store.times().usual()), maxStretch)
	err := c.reload(r, func(cfg *raft.ReloadableConfig) {
		if now := time.Now(); need > cfg.ElectionTimeout || now.After(c.stretch.until) {
			cfg.ElectionTimeout, c.stretch.until = max(need, c.raftTimeout()), now.Add(stretchLasts)
		}
	})
	if err != nil {
		c.log.Warn("cannot change the election timeout", "error", err)
	}
}
