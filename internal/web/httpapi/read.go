package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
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
	Keys []*string `json:"keys"`
}

type getReply struct {
	Values []*string `json:"values"`
}

type rangeRequest struct {
	Prefix string `json:"prefix"`
	Start  string `json:"start"`
	End    string `json:"end"`
}

type scanRequest struct {
	rangeRequest
	Limit   int  `json:"limit"`
	Reverse bool `json:"reverse"`
}

type scanReply struct {
	Items []item `json:"items"`
	More  bool   `json:"more"`
}

type item struct {
	Key   string `json:"key"`
	Value string `json:"value"`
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
	err = a.read(ctx, c, func(t *txn) error {
		for round := range slices.Chunk(keys, a.round) {
			values, err := a.getRound(ctx, c, t, round)
			if err != nil {
				return err
			}
			reply.Values = append(reply.Values, values...)
		}
		return nil
	})
	return answer(c, reply, err)
}

// admitRead waits until there is room for that many more values on their way.
func (a *API) admitRead(ctx context.Context, keys int, mayAwaitTurn bool) (release func(), err error) {
	inFlight := a.reading
	if mayAwaitTurn {
		inFlight = a.queueing
	}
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

func (a *API) getRound(ctx context.Context, c *call, t *txn, keys [][]byte) ([]*string, error) {
	release, err := a.admitAnswer(ctx, c, len(keys), t.mayAwaitTurn)
	if err != nil {
		return nil, err
	}
	defer release()
	values, err := t.source.GetMany(ctx, keys...)
	if err != nil {
		return nil, err
	}
	size := 0
	for i, key := range keys {
		t.mayAwaitTurn, t.claimable = false, t.claimable+entryBytes+len(key)
		size += entryBytes + len(key) + len(values[i])
	}
	if err := a.keep(t, size); err != nil {
		return nil, err
	}
	shown := make([]*string, len(keys))
	for i, value := range values {
		if value == nil {
			continue
		}
		s, err := c.encoding.show(value, "the value of", keys[i])
		if err := cmp.Or(err, c.memory.take(len(s))); err != nil {
			return nil, err
		}
		shown[i] = &s
	}
	return shown, nil
}

func (r scanRequest) decode(enc encoding) (client.Range, error) {
	if r.Limit < 0 {
		return client.Range{}, badRequest.because(`a "limit" of %d: use 0 for as many as fit`, r.Limit)
	}
	span, err := r.rangeRequest.decode(enc)
	span.Limit, span.Reverse = min(cmp.Or(r.Limit, maxItems), maxItems), r.Reverse
	return span, err
}

// decode returns the keys that have the prefix and lie between the bounds, so
// that the next page of a prefix takes only a new bound.
func (r rangeRequest) decode(enc encoding) (client.Range, error) {
	prefix, prefixErr := enc.decode(&r.Prefix, "prefix")
	start, startErr := enc.decode(&r.Start, "start")
	end, endErr := enc.decode(&r.End, "end")
	span := client.Prefix(prefix)
	if bytes.Compare(start, span.Start) > 0 {
		span.Start = start
	}
	if len(span.End) == 0 || len(end) > 0 && bytes.Compare(end, span.End) < 0 {
		span.End = end
	}
	return span, cmp.Or(prefixErr, startErr, endErr, wire.CheckSpan(&wire.Span{Start: span.Start, End: span.End}))
}

// scan never looks past its last item to see whether there is more: that would
// be a read, and could abort a transaction that had no need of it.
func (a *API) scan(ctx context.Context, c *call) error {
	request, err := parse[scanRequest](c.takeBody(), c.memory)
	if err != nil {
		return err
	}
	span, err := request.decode(c.encoding)
	if err != nil {
		return err
	}
	var reply scanReply
	err = a.read(ctx, c, func(t *txn) error {
		release, err := a.admitAnswer(ctx, c, scanKeys, t.mayAwaitTurn)
		if err != nil {
			return err
		}
		defer release()
		if err := a.keep(t, scanBytes+len(span.Start)+len(span.End)); err != nil {
			return err
		}
		t.claimable += scanBytes + len(span.Start) + len(span.End)
		size := 0
		for kv, err := range t.source.Scan(ctx, span) {
			if err != nil {
				return err
			}
			key, keyErr := c.encoding.show(kv.Key, "the key", kv.Key)
			value, valueErr := c.encoding.show(kv.Value, "the value of", kv.Key)
			if err := cmp.Or(keyErr, valueErr, c.memory.take(len(key)+len(value))); err != nil {
				return err
			}
			reply.Items, size = append(reply.Items, item{key, value}), size+len(key)+len(value)
			if reply.More = len(reply.Items) == span.Limit || size >= maxScanBytes; reply.More {
				break
			}
		}
		t.mayAwaitTurn = false
		return nil
	})
	return answer(c, reply, err)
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
