package localcluster

import (
	"cmp"
	"strconv"
	"time"

	"github.com/sgtdb/sgt/node"
)

// Limits is the time limits of the coordinators, how far back they let a watch start, and each node's memory.
// A field that is zero stands for what the folder holds or, failing that, for the node's default.
type Limits struct {
	MaxTurn         time.Duration `json:"max_turn_ns,omitempty"` // negative turns turns off
	ElectionTimeout time.Duration `json:"election_timeout_ns,omitempty"`
	MaxTxnAge       time.Duration `json:"max_txn_age_ns,omitempty"`
	WatchHistory    int64         `json:"watch_history_bytes,omitempty"`
	Memory          int64         `json:"memory_bytes,omitempty"`
}

func (l Limits) or(other Limits) Limits {
	return Limits{
		cmp.Or(l.MaxTurn, other.MaxTurn), cmp.Or(l.ElectionTimeout, other.ElectionTimeout),
		cmp.Or(l.MaxTxnAge, other.MaxTxnAge), cmp.Or(l.WatchHistory, other.WatchHistory), cmp.Or(l.Memory, other.Memory),
	}
}

// flags gives l as the flags of a node.
func (l Limits) flags(role node.Role) (flags []string) {
	if l.Memory != 0 {
		flags = append(flags, "--memory", strconv.FormatInt(l.Memory, 10))
	}
	if role == node.Storage {
		return flags
	}
	add := func(name string, limit time.Duration) {
		if limit != 0 {
			flags = append(flags, name, max(limit, 0).String())
		}
	}
	add("--max-turn", l.MaxTurn)
	add("--election-timeout", l.ElectionTimeout)
	add("--max-txn-age", l.MaxTxnAge)
	if l.WatchHistory != 0 {
		flags = append(flags, "--watch-history", strconv.FormatInt(l.WatchHistory, 10))
	}
	return flags
}
