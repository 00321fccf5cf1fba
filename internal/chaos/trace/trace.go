// Package trace records transactions as their clients saw them, and checks the
// promises that go beyond a history of commits: that aborted transactions read
// only possible states, that each reported cycle is real, and those of adds,
// watches and expiry.
//
// Most values carry a version, and whoever writes such a key has read it and
// writes the next version. So the order of writes is known without the cluster's help.
// The other values are decimal numbers, for adds and expiry.
package trace

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/client"
)

// Outcome is how a transaction ended.
type Outcome string

// The outcomes.
const (
	Committed Outcome = "committed"
	Aborted   Outcome = "aborted" // by a conflict, or retried by Update
	Failed    Outcome = "failed"  // for another reason, and certainly not committed
	Unknown   Outcome = "unknown"
)

// Version is one value of a key. Number 0 is a key that was never written.
type Version struct {
	Number int64
	Sum    uint64 // of the value
}

// Blind is a write to a key that holds a decimal number. It needs no read before it.
type Blind struct {
	Number int64
	Add    bool          `json:",omitempty"` // Number is added, not put
	TTL    time.Duration `json:",omitempty"`
}

// Txn is one attempt at a transaction. Times count from the start of the run.
type Txn struct {
	ID      string
	Outcome Outcome
	Error   string        `json:",omitempty"`
	Cycle   []client.Edge `json:",omitempty"`

	Position uint64 `json:",omitempty"` // as Tx.Position gave it
	Bytes    int    `json:",omitempty"` // of the versioned values that it wrote

	Began      time.Duration
	Started    time.Duration // its first read had returned; 0 if none did
	LastRead   time.Duration // its last successful read had not been sent yet
	Committing time.Duration // its commit had not been sent yet; 0 if it never was
	Ended      time.Duration

	Reads  map[string]Version `json:",omitempty"`
	Writes map[string]Version `json:",omitempty"`
	Blind  map[string]Blind   `json:",omitempty"`
	Counts map[string]int64   `json:",omitempty"` // the numbers that it read, without its own adds
	// Modified is what the cluster gave as the position of each version that it read.
	Modified map[string]uint64 `json:",omitempty"`
	// Vague holds the prefixes of keys that it read without learning a version:
	// those of its scans, which read absent keys too, and of a refused read.
	Vague []string `json:",omitempty"`
	// MayRepeat marks a snapshot, or a read that commits in the same request. If that
	// was sent again, an earlier copy may have committed with earlier versions.
	MayRepeat bool `json:",omitempty"`
}

// mayHaveCommitted allows for a reader whose commit went through unanswered:
// the cluster does not remember that, and may refuse it when it is sent again.
func (t *Txn) mayHaveCommitted() bool {
	return t.Outcome == Committed || t.Outcome == Unknown || !t.isUpdate() && t.Committing != 0
}

func (t *Txn) isUpdate() bool { return len(t.Writes)+len(t.Blind) > 0 }

// written returns the keys with a prefix that t wrote, in order.
func (t *Txn) written(prefix string) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(t.Writes)), maps.Keys(t.Blind))
	slices.Sort(keys)
	return slices.DeleteFunc(keys, func(key string) bool { return !strings.HasPrefix(key, prefix) })
}

func (t *Txn) readVaguely(key string) bool {
	for _, prefix := range t.Vague {
		if strings.HasPrefix(key, prefix) {
			return true
		}
	}
	return false
}
