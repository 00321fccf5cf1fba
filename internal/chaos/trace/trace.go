// Package trace records transactions as their clients saw them, and checks the
// promises that go beyond a history of commits: that aborted transactions read
// only possible states, and that each reported cycle is real.
//
// Every value carries a version, and whoever writes a key has read it and
// writes the next version. So the order of writes is known without the cluster's help.
package trace

import (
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

// Txn is one attempt at a transaction. Times count from the start of the run.
type Txn struct {
	ID      string
	Outcome Outcome
	Error   string        `json:",omitempty"`
	Cycle   []client.Edge `json:",omitempty"`

	Began      time.Duration
	Started    time.Duration // its first read had returned; 0 if none did
	LastRead   time.Duration // its last successful read had not been sent yet
	Committing time.Duration // its commit had not been sent yet; 0 if it never was
	Ended      time.Duration

	Reads  map[string]Version `json:",omitempty"`
	Writes map[string]Version `json:",omitempty"`
	// Vague holds the prefixes of keys that it read without learning a version:
	// those of its scans, which read absent keys too, and of a refused read.
	Vague []string `json:",omitempty"`
}

// mayHaveCommitted allows for a reader whose commit went through unanswered:
// the cluster does not remember that, and may refuse it when it is sent again.
func (t *Txn) mayHaveCommitted() bool {
	return t.Outcome == Committed || t.Outcome == Unknown || len(t.Writes) == 0 && t.Committing != 0
}

func (t *Txn) readVaguely(key string) bool {
	for _, prefix := range t.Vague {
		if strings.HasPrefix(key, prefix) {
			return true
		}
	}
	return false
}
