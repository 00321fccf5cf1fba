package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
)

// commitTimeout is how long a commit goes on, whoever is waiting for it.
const commitTimeout = 5 * time.Minute

type beginRequest struct {
	Label    *string `json:"label"`
	ReadOnly *bool   `json:"read_only"`
	RetryOf  string  `json:"retry_of"`
}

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
	request, err := parse[beginRequest](c.body, c.memory)
	if err != nil {
		return err
	}
	if request.Label != nil && len(*request.Label) > wire.MaxLabelBytes {
		return tooLarge.because("too large: a label of %d bytes, and the limit is %d", len(*request.Label), wire.MaxLabelBytes)
	}
	db, err := a.connect(ctx)
	if err != nil {
		return err
	}
	t, err := a.retry(ctx, request)
	switch {
	case err != nil:
		return err
	case t != nil:
	case request.ReadOnly != nil && *request.ReadOnly:
		t = &txn{tx: db.BeginView(), readOnly: true}
	default:
		t = &txn{tx: db.Begin()}
	}
	if request.Label != nil {
		t.tx.SetLabel(*request.Label)
	}
	t.id, t.source = t.tx.ID(), t.tx
	return answer(c, beginReply{t.id}, a.txns.add(t, a.memory))
}

var txnID = regexp.MustCompile(`^[0-9a-f]{16}-[0-9]+$`)

// retry returns the next attempt of a transaction, or nil for a first attempt.
// That is also what a caller gets who comes from another node.
func (a *API) retry(ctx context.Context, request beginRequest) (*txn, error) {
	if request.RetryOf == "" {
		return nil, nil
	}
	if !txnID.MatchString(request.RetryOf) {
		return nil, badRequest.because(`"retry_of" holds %.60q, which is not the id of a transaction`, request.RetryOf)
	}
	last := a.txns.find(request.RetryOf)
	if last == nil {
		return nil, nil
	}
	if err := last.await(ctx); err != nil {
		return nil, err
	}
	defer a.txns.release(last)
	if request.ReadOnly != nil && *request.ReadOnly != last.readOnly {
		return nil, badRequest.because(`"read_only" must be as in the attempt that is retried`)
	}
	if err := a.abandon(last); err != nil {
		return nil, err
	}
	return &txn{tx: last.next.Retry(), readOnly: last.readOnly, claimable: last.claimable, mayAwaitTurn: !last.readOnly}, nil
}

// abandon returns nil if t has certainly not committed, and never will.
func (a *API) abandon(t *txn) error {
	switch {
	case t.snapshot != nil:
		a.txns.end(t, rolledBack.because("the snapshot was closed"))
	case t.tx != nil:
		a.txns.end(t, rolledBack.because("the transaction was rolled back"))
	case t.failure == nil, t.failure.kind == unknownOutcome:
		return t.ended()
	}
	return nil
}

// rollback succeeds only if the transaction has certainly not committed. It
// also closes a snapshot.
func (a *API) rollback(ctx context.Context, c *call) error {
	t, err := a.acquire(ctx, c)
	if err != nil {
		return err
	}
	defer a.txns.release(t)
	if err := a.abandon(t); err != nil {
		return err
	}
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}

func (a *API) commit(ctx context.Context, c *call) error {
	writes, err := parseCommit(c.body, c.encoding, c.memory)
	if err != nil {
		return err
	}
	sum := digest(writes)
	t, err := a.acquire(ctx, c)
	if err != nil {
		return err
	}
	if t.tx != nil && t.readOnly && len(writes) > 0 {
		a.txns.release(t)
		return badRequest.because("the transaction is read-only, and cannot put or delete")
	}
	if t.tx != nil {
		t.writes = sum
		for _, w := range writes {
			t.claimable += entryBytes + len(w.Key)
		}
		c.memory.move(&t.memory)
		go a.finish(t, writes) // with the lock, and whether or not the caller stays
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
func parseCommit(body []byte, enc encoding, memory *account) ([]wire.Record, error) {
	request, err := parse[commitRequest](body, memory)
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
