package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"iter"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
)

type rangeRequest struct {
	Prefix string `json:"prefix"`
	Start  string `json:"start"`
	End    string `json:"end"`
}

type scanRequest struct {
	rangeRequest
	Limit    int  `json:"limit"`
	Reverse  bool `json:"reverse"`
	Modified bool `json:"modified"`
	KeysOnly bool `json:"keys_only"`
}

type countRequest struct {
	rangeRequest
	Limit int `json:"limit"`
}

type countReply struct {
	Count int `json:"count"`
}

type scanReply struct {
	Items []item `json:"items"`
	More  bool   `json:"more"`
}

type item struct {
	Key      string  `json:"key"`
	Value    *string `json:"value,omitzero"`
	Modified uint64  `json:"modified,omitzero"`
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

// entries reads no more of each key than r asks for.
func (r scanRequest) entries(ctx context.Context, from source, span client.Range) iter.Seq2[client.Entry, error] {
	if r.Modified {
		return from.Entries(ctx, span)
	}
	return func(yield func(client.Entry, error) bool) {
		if r.KeysOnly {
			from.Keys(ctx, span)(func(key []byte, err error) bool { return yield(client.Entry{Key: key}, err) })
			return
		}
		from.Scan(ctx, span)(func(kv client.KeyValue, err error) bool {
			return yield(client.Entry{Key: kv.Key, Value: kv.Value}, err)
		})
	}
}

// show returns an item, and the bytes of its text.
func (r scanRequest) show(enc encoding, entry client.Entry) (item, int, error) {
	key, err := enc.show(entry.Key, "the key", entry.Key)
	if err != nil || r.KeysOnly {
		return item{Key: key, Modified: entry.Modified}, len(key), err
	}
	value, err := enc.show(entry.Value, "the value of", entry.Key)
	return item{key, &value, entry.Modified}, len(key) + len(value), err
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
	err = a.readRange(ctx, c, span, func(from source) error {
		total := 0
		for entry, err := range request.entries(ctx, from, span) {
			if err != nil {
				return err
			}
			shown, size, err := request.show(c.encoding, entry)
			if err := cmp.Or(err, c.memory.take(size)); err != nil {
				return err
			}
			reply.Items, total = append(reply.Items, shown), total+size
			reply.More = len(reply.Items) == span.Limit || total >= maxScanBytes
			if reply.More {
				break
			}
		}
		return nil
	})
	return answer(c, reply, err)
}

func (a *API) count(ctx context.Context, c *call) error {
	request, err := parse[countRequest](c.takeBody(), c.memory)
	if err != nil {
		return err
	}
	if request.Limit < 0 {
		return badRequest.because(`a "limit" of %d: use 0 to count all`, request.Limit)
	}
	span, err := request.decode(c.encoding)
	if err != nil {
		return err
	}
	span.Limit = request.Limit
	var reply countReply
	err = a.readRange(ctx, c, span, func(from source) (err error) {
		reply.Count, err = from.Count(ctx, span)
		return err
	})
	return answer(c, reply, err)
}

// readRange runs fn, which reads span, once there is room for that.
func (a *API) readRange(ctx context.Context, c *call, span client.Range, fn func(source) error) error {
	return a.read(ctx, c, func(t *txn) error {
		release, err := a.admitAnswer(ctx, c, scanKeys, t.mayAwaitTurn)
		if err != nil {
			return err
		}
		defer release()
		kept := scanBytes + len(span.Start) + len(span.End)
		if err := a.keep(t, kept); err != nil {
			return err
		}
		t.claimable += kept
		if err := fn(t.source); err != nil {
			return err
		}
		t.mayAwaitTurn = false
		return nil
	})
}
