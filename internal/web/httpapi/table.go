package httpapi

import (
	"context"
	"crypto/sha256"
	"sync"
	"time"

	"github.com/sgtdb/sgt/client"
)

const (
	outcomeAge      = 10 * time.Minute
	maxOutcomeBytes = 64 << 20 // of messages and cycles
	entryBytes      = 128      // what a remembered key costs beside its bytes
)

// txn is a transaction, and later its outcome. Its fields belong to whoever has
// its turn. A commit keeps the turn until the cluster has answered, so a copy of
// it that gets the turn finds the outcome.
type txn struct {
	id   string
	turn chan struct{}

	tx     *client.Tx // nil once it has ended
	memory account
	used   time.Time
	expiry *time.Timer

	failure *problem          // nil if it has committed
	writes  [sha256.Size]byte // the digest of its commit
}

// table holds the open transactions and the outcomes of the latest ended ones.
type table struct {
	idle                 time.Duration
	maxOpen, maxOutcomes int

	mu           sync.Mutex
	byID         map[string]*txn
	outcomes     []outcome // oldest first; each is in byID too
	outcomeBytes int
}

type outcome struct {
	id    string
	at    time.Time
	bytes int
}

func newTable(idle time.Duration, maxOpen, maxOutcomes int) *table {
	return &table{idle: idle, maxOpen: maxOpen, maxOutcomes: maxOutcomes, byID: map[string]*txn{}}
}

// add names tx as cycles do. That name starts with the client's random number,
// so it does not come up again after a restart or on another node.
func (tb *table) add(tx *client.Tx, memory *budget) error {
	tb.mu.Lock()
	defer tb.mu.Unlock()
	if len(tb.byID)-len(tb.outcomes) >= tb.maxOpen {
		return busy.because("this node has its limit of %d open transactions; commit or roll back each one", tb.maxOpen)
	}
	t := &txn{id: tx.ID(), turn: make(chan struct{}, 1), tx: tx, memory: account{budget: memory}, used: time.Now()}
	t.turn <- struct{}{}
	t.expiry = time.AfterFunc(tb.idle, func() { tb.expire(t) })
	<-t.turn
	tb.byID[t.id] = t
	return nil
}

// acquire waits for the turn of a transaction, which the caller must release.
func (tb *table) acquire(ctx context.Context, id string) (*txn, error) {
	tb.mu.Lock()
	t := tb.byID[id]
	tb.mu.Unlock()
	if t == nil {
		return nil, unknownTxn.because("this node does not know transaction %.60q: it began on another node, before a restart "+
			"or long ago; if its commit was ever sent, it may have committed", id)
	}
	return t, t.await(ctx)
}

func (t *txn) await(ctx context.Context) error {
	select {
	case t.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return unknownOutcome.because("the transaction is still waiting for the cluster; send this request again")
	}
}

func (tb *table) release(t *txn) {
	if t.tx != nil {
		t.used = time.Now()
		t.expiry.Reset(tb.idle)
	}
	<-t.turn
}

func (tb *table) expire(t *txn) {
	t.turn <- struct{}{}
	defer func() { <-t.turn }()
	if t.tx != nil && time.Since(t.used) >= tb.idle { // otherwise release has set the timer again
		tb.end(t, tooOld.because("too old: the transaction was unused for %v, and was rolled back", tb.idle))
	}
}

// end records the outcome of t, whose turn the caller has.
func (tb *table) end(t *txn, failure *problem) {
	t.tx.Rollback()
	t.expiry.Stop()
	t.memory.release()
	t.tx, t.failure = nil, failure

	o := outcome{id: t.id, at: time.Now()}
	if failure != nil {
		o.bytes = failure.bytes()
	}
	tb.mu.Lock()
	defer tb.mu.Unlock()
	tb.outcomes, tb.outcomeBytes = append(tb.outcomes, o), tb.outcomeBytes+o.bytes
	for len(tb.outcomes) > 1 {
		oldest := tb.outcomes[0]
		if len(tb.outcomes) <= tb.maxOutcomes && tb.outcomeBytes <= maxOutcomeBytes && o.at.Sub(oldest.at) <= outcomeAge {
			break
		}
		delete(tb.byID, oldest.id)
		tb.outcomes, tb.outcomeBytes = tb.outcomes[1:], tb.outcomeBytes-oldest.bytes
	}
}

// stop lets go of the timers, and of the memory that they would keep.
func (tb *table) stop() {
	tb.mu.Lock()
	defer tb.mu.Unlock()
	for _, t := range tb.byID {
		t.expiry.Stop()
	}
}

// ended returns why t can no longer be used, or nil.
func (t *txn) ended() error {
	switch {
	case t.tx != nil:
		return nil
	case t.failure != nil:
		return t.failure
	}
	return committed.because("the transaction has committed")
}
