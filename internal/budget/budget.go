// Package budget divides a node's memory among the queues and caches that can grow.
//
// Each share is the lesser of a ceiling, beyond which more would not help, and a
// part of the memory. Together the shares take 3/8 of it. The rest is for what
// they do not count: the runtime, connections, the copies of a large commit on
// its way to the disk, and garbage.
//
// A share bounds what gathers, not what may pass: one legal request that is larger
// than its share must be let through, alone.
package budget

import (
	"fmt"
	"math"

	"github.com/sgtdb/sgt/internal/wire"
)

// Least is the smallest memory in which a node is known to stay.
const Least = 256 << 20

// Warning returns "" unless total is too little.
func Warning(total int64) string {
	if total <= 0 || total >= Least {
		return ""
	}
	return fmt.Sprintf("%.4g MiB of memory is less than the %d MiB that a node needs, so a large transaction may exceed it; raise --memory", float64(total)/mib, Least/mib)
}

// Budget is a node's shares, in bytes. Those of a role that it lacks are zero.
type Budget struct {
	Total       int64 // 0 if it has no limit, and every share is at its ceiling
	Connections int   // from clients, counted
	Coordinator Coordinator
	Storage     Storage
}

// Coordinator is the shares of a coordinator.
type Coordinator struct {
	Replicated
	Log          int // between Raft snapshots; it is on disk
	WatchHistory int
	Watchers     int

	Window   int // the engine's committed transactions
	Live     int // the reads of open transactions
	Cache    int // small values, by key and by range
	Pipeline int // decided commits that are not in the log yet
	Held     int // commits that wait to be decided
	Claims   int // of turns

	Inbox  int // clients' messages, while they are read
	Outbox int // answers and changes, while they are written
	HTTP   int // bodies, answers and open transactions

	// These are not shares, but the most that one may take.
	Message int // from a client
	Request int // over HTTP, with its copies
}

// Storage is the shares of a storage node.
type Storage struct {
	Flush    int // unflushed writes that may gather; as much again may be on its way to the disk
	Txn      int // what one write to the file builds on the heap
	Cache    int
	Backfill int // copied pages that gather for one write
	Answers  int // reads, from their requests until their answers are written
}

// Roles says what a node runs.
type Roles struct{ Coordinator, Storage bool }

const (
	kib = 1 << 10
	mib = 1 << 20

	// parts is into how many a role's pool is cut. At Least, and in one role, each is 1 MiB.
	parts = 96
	// minShare keeps a budget that is far too small from stopping all work.
	minShare = 64 * kib

	// Each connection is allowed this much of the total, of which it takes a tenth to a fifth.
	perConnection  = 192 * kib
	minConnections = 256
)

// New divides total bytes. A total of 0 is no limit.
func New(total int64, roles Roles) Budget {
	b := Budget{Total: total, Connections: math.MaxInt32}
	whole := pool(math.MaxInt64)
	if total > 0 {
		whole = pool(total / 8 * 3)
		b.Connections = int(min(max(total/perConnection, minConnections), math.MaxInt32))
	}
	switch {
	case roles.Coordinator && roles.Storage:
		b.Coordinator, b.Storage = (whole / 3 * 2).coordinator(), (whole / 3).storage()
	case roles.Coordinator:
		b.Coordinator = whole.coordinator()
	case roles.Storage:
		b.Storage = whole.storage()
	}
	return b
}

// Unlimited returns every share of both roles at its ceiling.
func Unlimited() Budget { return New(0, Roles{Coordinator: true, Storage: true}) }

// pool is the bytes that one role's shares have together.
type pool int64

func (p pool) share(n int64, ceiling int) int {
	return int(min(max(int64(p)/parts*n, minShare), int64(ceiling)))
}

func (p pool) coordinator() Coordinator {
	return Coordinator{
		Replicated: Replicated{
			Backlog:   p.share(24, 128*mib),
			History:   p.share(4, 256*mib),
			Deadlines: p.share(7, 512*mib),
			Tickets:   p.share(2, 64*mib),
		},
		Log:          p.share(24, 256*mib),
		WatchHistory: p.share(6, 64*mib),
		Watchers:     p.share(3, 64*mib),
		Window:       p.share(14, 512*mib),
		Live:         p.share(9, math.MaxInt32),
		Cache:        p.share(4, 128*mib),
		Pipeline:     p.share(3, 32*mib),
		Held:         p.share(3, 256*mib),
		Claims:       p.share(2, 128*mib),
		Inbox:        p.share(4, 64*mib),
		Outbox:       p.share(4, 64*mib),
		HTTP:         p.share(7, 512*mib),
		Message:      max(p.share(64, wire.MaxMessageBytes), 4*wire.MaxTxnBytes),
		Request:      max(p.share(96, 512*mib), 9*wire.MaxTxnBytes),
	}
}

func (p pool) storage() Storage {
	return Storage{
		Flush:    p.share(16, 64*mib),
		Txn:      p.share(24, 48*mib),
		Cache:    p.share(12, 16*mib),
		Backfill: p.share(9, 12*mib),
		Answers:  p.share(18, 256*mib),
	}
}
