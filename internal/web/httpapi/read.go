package httpapi

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"golang.org/x/sync/semaphore"

	"github.com/sgtdb/sgt/client"
)

const (
	maxItems     = 10_000   // of one get or scan
	maxScanBytes = 4 << 20  // at which a scan's answer is cut
	maxReadBytes = 64 << 20 // that one transaction keeps of its reads
	scanBytes    = 1 << 10  // that it keeps of a scan, beside the bounds

	// Any value may take a megabyte, so keys are fetched a few at a time.
	maxKeysPerRound                  = 64
	minKeysInFlight, maxKeysInFlight = 16, 512
	scanKeys                         = 2 // that a scan counts as
)

type getRequest struct {
	Keys     []*string `json:"keys"`
	Modified bool      `json:"modified"`
}

type getReply struct {
	Values   []*string `json:"values"`
	Modified []*uint64 `json:"modified,omitzero"`
}

func (a *API) get(ctx context.Context, c *call) error {
	request, err := parse[getRequest](c.takeBody(), c.memory)
	switch {
	case err != nil:
		return err
	case request.Keys == nil:
		return badRequest.because(`the field "keys" is missing`)
	case len(request.Keys) > maxItems:
		return tooLarge.because("too large: a get of %d keys, and the limit is %d", len(request.Keys), maxItems)
	}
	keys, err := c.encoding.decodeKeys(request.Keys, "keys")
	if err != nil {
		return err
	}
	var reply getReply
	if request.Modified {
		reply.Modified = []*uint64{}
	}
	err = a.read(ctx, c, func(t *txn) error {
		for round := range slices.Chunk(keys, a.round) {
			if err := a.getRound(ctx, c, t, round, &reply); err != nil {
				return err
			}
		}
		return nil
	})
	return answer(c, reply, err)
}

// admitRead waits until there is room for that many more values on their way.
func (a *API) admitRead(ctx context.Context, keys int, mayAwaitTurn bool) (release func(), err error) {
	if !mayAwaitTurn {
		return acquireKeys(ctx, a.reading, keys)
	}
	share := callerOf(ctx).queueing
	if share == nil {
		return acquireKeys(ctx, a.queueing, keys)
	}
	releaseShare, err := acquireKeys(ctx, share, keys)
	if err != nil {
		return nil, err
	}
	releaseCommon, err := acquireKeys(ctx, a.queueing, keys)
	if err != nil {
		releaseShare()
		return nil, err
	}
	return func() { releaseCommon(); releaseShare() }, nil
}

func acquireKeys(ctx context.Context, inFlight *semaphore.Weighted, keys int) (release func(), err error) {
	if err := inFlight.Acquire(ctx, int64(keys)); err != nil {
		return nil, busy.because("too many reads are waiting for the cluster")
	}
	return func() { inFlight.Release(int64(keys)) }, nil
}

// admitAnswer is admitRead for a call that may have room already. Those who were
// admitted go on to wait for room, and so for c, if it is outside the share.
func (a *API) admitAnswer(ctx context.Context, c *call, keys int, mayAwaitTurn bool) (release func(), err error) {
	if c.memory.lease.Outside() {
		return func() {}, nil
	}
	return a.admitRead(ctx, keys, mayAwaitTurn)
}

// getRound adds keys to reply, with their positions if that has a list for them.
func (a *API) getRound(ctx context.Context, c *call, t *txn, keys [][]byte, reply *getReply) error {
	release, err := a.admitAnswer(ctx, c, len(keys), t.mayAwaitTurn)
	if err != nil {
		return err
	}
	defer release()
	values, err := t.source.GetMany(ctx, keys...)
	if err != nil {
		return err
	}
	size := 0
	for i, key := range keys {
		t.mayAwaitTurn, t.claimable = false, t.claimable+entryBytes+len(key)
		size += entryBytes + len(key) + len(values[i])
	}
	if err := a.keep(t, size); err != nil {
		return err
	}
	for i, value := range values {
		if value == nil {
			reply.Values = append(reply.Values, nil)
			continue
		}
		shown, err := c.encoding.show(value, "the value of", keys[i])
		if err := cmp.Or(err, c.memory.take(len(shown))); err != nil {
			return err
		}
		reply.Values = append(reply.Values, &shown)
	}
	if reply.Modified == nil {
		return nil
	}
	positions, err := t.modified(ctx, keys)
	reply.Modified = append(reply.Modified, positions...)
	return err
}

// modified returns nil for an absent key. A transaction has got the keys and
// answers by itself, while a snapshot asks storage again.
func (t *txn) modified(ctx context.Context, keys [][]byte) ([]*uint64, error) {
	var reads errgroup.Group
	if t.snapshot == nil {
		reads.SetLimit(1)
	}
	positions := make([]*uint64, len(keys))
	for i, key := range keys {
		reads.Go(func() error {
			entry, err := t.source.GetEntry(ctx, key)
			if errors.Is(err, client.ErrNotFound) {
				return nil
			}
			positions[i] = new(entry.Modified)
			return err
		})
	}
	return positions, reads.Wait()
}

// read runs fn with the lock of c's transaction, and ends that if fn's error did.
func (a *API) read(ctx context.Context, c *call, fn func(*txn) error) error {
	t, err := a.acquire(ctx, c)
	if err != nil {
		return err
	}
	defer a.txns.release(t)
	if err := t.ended(); err != nil {
		return err
	}
	if err = fn(t); err != nil && t.tx != nil {
		if _, state := t.tx.GetMany(ctx); errors.Is(state, client.ErrTxDone) { // a read of no keys only asks that
			a.txns.end(t, problemOf(err))
		}
	}
	return err
}

// keep charges for what t's history has gained. Only t's end can free that.
func (a *API) keep(t *txn, bytes int) error {
	if t.snapshot != nil { // which has no history
		return nil
	}
	err := t.memory.take(bytes)
	if err != nil && problemOf(err).kind == busy {
		err = unavailable.because("%v", err) // unlike busy, this is final
	}
	if t.memory.bytes > maxReadBytes {
		err = tooLarge.because("too large: the transaction keeps over %d bytes of its reads; scan large ranges instead of getting them", maxReadBytes)
	}
	if err != nil {
		a.txns.end(t, problemOf(err))
	}
	return err
}
