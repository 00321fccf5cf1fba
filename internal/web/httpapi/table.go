package httpapi

import (
	"context"
	"crypto/sha256"
	"iter"
	"sync"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	outcomeAge      = 10 * time.Minute
	maxOutcomeBytes = 64 << 20 // of messages, cycles and what retries claim
	entryBytes      = 128      // what a remembered key costs beside its bytes

	nextBytes     = 512
	maxClaimBytes = 2 * (wire.MaxClaimedBytes + wire.MaxClaimedKeys*entryBytes)
)

// txn is a transaction or a snapshot, and later its outcome. Its fields belong to whoever has
// its lock. A commit keeps the lock until the cluster has answered, so a copy of
// it that gets the lock finds the outcome.
type txn struct {
	id     string
	lock   chan struct{}
	caller *caller // nobody else finds it

	source   source     // nil once it has ended
	tx       *client.Tx // the source, unless that is a snapshot
	snapshot *client.Snapshot
	// next is never started. Each retry of an ended transaction is made from it.
	next         *client.Tx
	claimable    int // bounds the heap of the keys that next claims
	readOnly     bool
	mayAwaitTurn bool          // it is a retry, and has not read yet
	memory       account       // for its reads
	body         *budget.Lease // of its commit
	used         time.Time
	expiry       *time.Timer

	failure *problem          // nil if it has committed
	writes  [sha256.Size]byte // the digest of its commit
	reply   commitReply
}

// source is what gets and scans read from.
type source interface {
	GetMany(context.Context, ...[]byte) ([][]byte, error)
	Scan(context.Context, client.Range) iter.Seq2[client.KeyValue, error]
	GetEntry(context.Context, []byte) (client.Entry, error)
	Entries(context.Context, client.Range) iter.Seq2[client.Entry, error]
	Keys(context.Context, client.Range) iter.Seq2[[]byte, error]
	Count(context.Context, client.Range) (int, error)
}

// table holds the open transactions and the outcomes of the latest ended ones.
type table struct {
	idle time.Duration
	open places

	mu       sync.Mutex
	byID     map[string]*txn
	outcomes outcomes // each is in byID too
}

func newTable(idle time.Duration, maxOpen, maxOutcomes, maxOutcomeBytes int) *table {
	return &table{
		idle: idle, open: newPlaces(maxOpen, "open transactions; commit or roll back each one"),
		byID: map[string]*txn{}, outcomes: outcomes{max: maxOutcomes, maxBytes: maxOutcomeBytes, byTenant: map[string]*ended{}},
	}
}

// add enters t for the caller of a request.
func (a *API) add(ctx context.Context, t *txn) error {
	by := callerOf(ctx)
	return a.txns.add(t, by, account{lease: a.kept.For(by.tenant).Open(), largest: a.cfg.Largest})
}

// add takes in t, which has its id and its source. The id starts with the client's
// random number, so it does not come up again after a restart or on another node.
func (tb *table) add(t *txn, by *caller, memory account) error {
	if err := tb.open.take(by); err != nil {
		return err
	}
	by.users.Add(1)
	tb.mu.Lock()
	defer tb.mu.Unlock()
	t.lock, t.caller, t.memory, t.used = make(chan struct{}, 1), by, memory, time.Now()
	t.lock <- struct{}{}
	t.expiry = time.AfterFunc(tb.idle, func() { tb.expire(t) })
	<-t.lock
	tb.byID[t.id] = t
	return nil
}

// find returns nil for an unknown id, and for that of a caller with other rights.
func (tb *table) find(id string, by *caller) *txn {
	tb.mu.Lock()
	defer tb.mu.Unlock()
	if t := tb.byID[id]; t != nil && t.caller.rights == by.rights {
		return t
	}
	return nil
}

// await locks t, which the caller must release.
func (t *txn) await(ctx context.Context) error {
	select {
	case t.lock <- struct{}{}:
		return nil
	case <-ctx.Done():
		return unknownOutcome.because("the transaction is still waiting for the cluster; send this request again")
	}
}

func (tb *table) release(t *txn) {
	if t.source != nil {
		t.used = time.Now()
		t.expiry.Reset(tb.idle)
	}
	<-t.lock
}

func (tb *table) expire(t *txn) {
	t.lock <- struct{}{}
	defer func() { <-t.lock }()
	if t.source != nil && time.Since(t.used) >= tb.idle { // otherwise release has set the timer again
		kind, fate := "transaction", "rolled back"
		if t.snapshot != nil {
			kind, fate = "snapshot", "closed"
		}
		tb.end(t, tooOld.because("too old: the %s was unused for %v, and was %s", kind, tb.idle, fate))
	}
}

// end records the outcome of t, whose lock the caller has.
func (tb *table) end(t *txn, failure *problem) {
	o := outcome{id: t.id, at: time.Now()}
	if failure != nil {
		o.bytes = failure.bytes()
	}
	if t.snapshot != nil {
		t.snapshot.Close()
	} else if t.tx.Rollback(); failure != nil {
		t.next = t.tx.Retry()
		o.bytes += nextBytes + min(t.claimable, maxClaimBytes)
	}
	t.expiry.Stop()
	tb.open.give(t.caller)
	t.caller.users.Add(-1)
	t.memory.release()
	t.body.Release()
	t.source, t.tx, t.snapshot, t.failure = nil, nil, nil, failure

	tb.mu.Lock()
	defer tb.mu.Unlock()
	for _, id := range tb.outcomes.add(t.caller.tenant, o) {
		delete(tb.byID, id)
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
	case t.source != nil:
		return nil
	case t.failure != nil:
		return t.failure
	}
	return committed.because("the transaction has committed")
}
