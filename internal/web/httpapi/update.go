package httpapi

import (
	"bytes"
	"context"
	"slices"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
)

// updateRequest is a whole transaction.
type updateRequest struct {
	commitRequest
	If    map[string]*string `json:"if"`
	Label string             `json:"label"`
}

// expectation is a member of "if". A nil value means that the key is absent.
type expectation struct{ key, value []byte }

func (r updateRequest) expectations(enc encoding) (list []expectation, err error) {
	if len(r.If) > maxItems {
		return nil, tooLarge.because(`too large: "if" has %d keys, and the limit is %d`, len(r.If), maxItems)
	}
	for k, v := range r.If {
		var e expectation
		if e.key, err = enc.decode(&k, "if"); err == nil {
			err = wire.CheckKey(e.key)
		}
		if err == nil && v != nil {
			e.value, err = enc.decode(v, "if")
		}
		if err != nil {
			return nil, err
		}
		list = append(list, e)
	}
	slices.SortFunc(list, func(a, b expectation) int { return bytes.Compare(a.key, b.key) })
	return list, nil
}

func (e expectation) check(value []byte) *problem {
	switch {
	case value == nil && e.value != nil:
		return preconditionFailed.because(`"if" does not hold: the key %.200q is absent`, e.key)
	case value != nil && e.value == nil:
		return preconditionFailed.because(`"if" does not hold: the key %.200q is present`, e.key)
	case !bytes.Equal(value, e.value):
		return preconditionFailed.because(`"if" does not hold: the key %.200q has another value`, e.key)
	}
	return nil
}

func (a *API) update(ctx context.Context, c *call) error {
	if err := refusePreconditions(c.header); err != nil {
		return err
	}
	request, err := parse[updateRequest](c.takeBody(), c.memory)
	if err != nil {
		return err
	}
	if err := checkLabel(request.Label); err != nil {
		return err
	}
	expected, err := request.expectations(c.encoding)
	if err != nil {
		return err
	}
	writes, err := request.decode(c.encoding, c.memory)
	if err != nil {
		return err
	}
	attempts := 0
	reply, err := a.updateIf(ctx, func(tx *client.Tx) error {
		attempts++
		tx.SetLabel(request.Label)
		return a.checkAll(ctx, c, tx, expected, attempts > 1)
	}, writes)
	return answer(c, reply, err)
}

// checkAll stops at the first expectation that is not met. So tx keeps no more
// than the body's own values, and one round of others.
func (a *API) checkAll(ctx context.Context, c *call, tx *client.Tx, expected []expectation, mayAwaitTurn bool) error {
	for round := range slices.Chunk(expected, a.round) {
		keys := make([][]byte, len(round))
		for i, e := range round {
			keys[i] = e.key
		}
		release, err := a.admitAnswer(ctx, c, len(keys), mayAwaitTurn)
		if err != nil {
			return err
		}
		values, err := tx.GetMany(ctx, keys...)
		if release(); err != nil {
			return err
		}
		for i, e := range round {
			if unmet := e.check(values[i]); unmet != nil {
				return unmet
			}
		}
		mayAwaitTurn = false
	}
	return nil
}

// updateIf commits writes if check, in the same transaction, finds nothing unmet.
func (a *API) updateIf(ctx context.Context, check func(*client.Tx) error, writes writeSet) (commitReply, error) {
	db, err := a.connect(ctx)
	if err != nil {
		return commitReply{}, err
	}
	var (
		last    *client.Tx
		deleted int
	)
	err = db.Update(ctx, func(tx *client.Tx) (err error) {
		last = tx
		if err = check(tx); err == nil {
			deleted, err = writes.apply(ctx, tx)
		}
		return err
	})
	if err != nil {
		return commitReply{}, err
	}
	return writes.reply(last, deleted), nil
}
