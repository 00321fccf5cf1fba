package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
)

// commitTimeout is how long a commit goes on, whoever is waiting for it.
const commitTimeout = 5 * time.Minute

type beginReply struct {
	ID string `json:"id"`
}

type commitRequest struct {
	Put    map[string]*string `json:"put"`
	Delete []*string          `json:"delete"`
}

type commitReply struct {
	Committed bool `json:"committed"`
}

func (a *API) begin(ctx context.Context, c *call) error {
	if _, err := parse[struct{}](c.body); err != nil {
		return err
	}
	db, err := a.connect(ctx)
	if err != nil {
		return err
	}
	tx := db.Begin()
	id := tx.ID()
	return answer(c, beginReply{id}, a.txns.add(tx, a.memory))
}

// rollback succeeds only if the transaction has certainly not committed.
func (a *API) rollback(ctx context.Context, c *call) error {
	t, err := a.txns.acquire(ctx, c.name)
	if err != nil {
		return err
	}
	defer a.txns.release(t)
	switch {
	case t.tx != nil:
		a.txns.end(t, rolledBack.because("the transaction was rolled back"))
	case t.failure == nil, t.failure.kind == unknownOutcome:
		return t.ended()
	}
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}

func (a *API) commit(ctx context.Context, c *call) error {
	writes, err := parseCommit(c.body, c.encoding)
	if err != nil {
		return err
	}
	sum := digest(writes)
	t, err := a.txns.acquire(ctx, c.name)
	if err != nil {
		return err
	}
	if t.tx != nil {
		t.writes = sum
		c.memory.move(&t.memory)
		go a.finish(t, writes) // with the turn, and whether or not the caller stays
		if err := t.await(ctx); err != nil {
			return err
		}
	}
	defer a.txns.release(t)
	switch {
	case t.failure != nil:
		return t.failure
	case t.writes != sum:
		return otherCommit.because("the transaction has committed with other writes; these were not applied")
	}
	return answer(c, commitReply{true}, nil)
}

func (a *API) finish(t *txn, writes []wire.Record) {
	defer a.txns.release(t)
	ctx, cancel := context.WithTimeout(a.ctx, commitTimeout)
	defer cancel()
	var failure *problem
	if err := apply(ctx, t.tx, writes); err != nil {
		failure = problemOf(err)
	}
	a.txns.end(t, failure)
}

func apply(ctx context.Context, tx *client.Tx, writes []wire.Record) (err error) {
	for _, w := range writes {
		if w.Deleted {
			err = tx.Delete(w.Key)
		} else {
			err = tx.Put(w.Key, w.Value)
		}
		if err != nil {
			return err
		}
	}
	return tx.Commit(ctx)
}

// parseCommit returns valid writes in key order, one for each key.
func parseCommit(body []byte, enc encoding) ([]wire.Record, error) {
	request, err := parse[commitRequest](body)
	if err != nil {
		return nil, err
	}
	deleted, err := enc.decodeKeys(request.Delete, "delete")
	if err != nil {
		return nil, err
	}
	slices.SortFunc(deleted, bytes.Compare)
	var writes []wire.Record
	for _, key := range slices.CompactFunc(deleted, bytes.Equal) {
		writes = append(writes, wire.Record{Key: key, Deleted: true})
	}
	for k, v := range request.Put {
		key, keyErr := enc.decode(&k, "put")
		value, valueErr := enc.decode(v, "put")
		w := wire.Record{Key: key, Value: value}
		if err := cmp.Or(keyErr, valueErr, wire.CheckRecord(w)); err != nil {
			return nil, err
		}
		writes = append(writes, w)
	}
	slices.SortFunc(writes, func(a, b wire.Record) int { return bytes.Compare(a.Key, b.Key) })
	for i := 1; i < len(writes); i++ {
		switch before, w := writes[i-1], writes[i]; {
		case !bytes.Equal(before.Key, w.Key):
		case before.Deleted || w.Deleted:
			return nil, badRequest.because("the key %.200q is both put and deleted", w.Key)
		default: // base64 may differ in its line breaks
			return nil, badRequest.because("the key %.200q is put twice", w.Key)
		}
	}
	return writes, nil
}

// digest tells a resent commit from another, however its JSON is laid out.
func digest(writes []wire.Record) [sha256.Size]byte {
	h := sha256.New()
	for _, w := range writes {
		fmt.Fprintln(h, len(w.Key), len(w.Value), w.Deleted)
		h.Write(w.Key)
		h.Write(w.Value)
	}
	return [sha256.Size]byte(h.Sum(nil))
}
