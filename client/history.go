package client

import (
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// history is a transaction's reads with their positions. It is the truth about
// the transaction: the leader's copy is soft, and any leader can be given it
// again. The session's lock guards it.
type history struct {
	id       uint64
	label    string
	strategy strategy
	began    time.Time
	start    *wire.ReadSet // nil until the first read is answered
	reads    []*wire.ReadSet

	// The leader at the end of this generation of the stream has reads[:told].
	generation uint64
	told       int
	sent       bool // some leader may hold something
}

// attach adds to r whatever the leader on this stream does not know.
func (h *history) attach(r *wire.Request, generation uint64) {
	r.Txn, r.Begin, r.Start, r.AgeMs = h.id, false, nil, 0
	if h.generation != generation {
		h.generation, h.told = generation, 0
		if r.Start, r.Begin = h.start, h.start == nil; !r.Begin {
			r.AgeMs = uint64(time.Since(h.began).Milliseconds())
		}
	}
	r.Label, r.Retries, r.LookBack, r.Freeze, r.Turn = h.label, h.strategy.retries, h.strategy.lookBack, h.strategy.freeze, nil
	r.AndCommit = r.Begin && h.strategy.oneRead
	if r.Begin && r.Op != wire.Op_OP_COMMIT {
		r.Turn = h.strategy.turn
	}
	r.History = h.reads[h.told:len(h.reads):len(h.reads)]
	h.told, h.sent = len(h.reads), true
}

// record takes in the answer to a read or a scan. The leader has entered a read
// already; of a scan it will hear once it is known how far that went.
func (h *history) record(r *wire.Request, at *wire.ReadSet) {
	if h.start == nil {
		h.start, h.began = &wire.ReadSet{Epoch: at.Epoch, Seq: at.Seq, Stable: at.Stable}, time.Now()
	}
	if r.Op == wire.Op_OP_READ {
		at.Keys = r.Keys
		h.reads = append(h.reads, at)
		h.told++
	}
}

// withdraw takes back the last read, whose values the caller never saw.
func (h *history) withdraw() {
	n := max(len(h.reads)-1, 0)              // one that committed at once was not recorded
	h.reads, h.generation = h.reads[:n:n], 0 // a request in flight may share the array
	h.strategy.oneRead = false               // storage keeps versions only for a transaction that stays open
}
