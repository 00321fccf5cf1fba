package httpapi

import (
	"context"
	"net/http"
	"regexp"
	"time"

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

func (a *API) begin(ctx context.Context, c *call) error {
	request, err := parse[beginRequest](c.takeBody(), c.memory)
	if err != nil {
		return err
	}
	if request.Label != nil {
		if err := checkLabel(*request.Label); err != nil {
			return err
		}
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
	return answer(c, beginReply{t.id}, a.add(ctx, t))
}

func checkLabel(label string) error {
	if len(label) > wire.MaxLabelBytes {
		return tooLarge.because("too large: a label of %d bytes, and the limit is %d", len(label), wire.MaxLabelBytes)
	}
	return nil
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
	last := a.txns.find(request.RetryOf, callerOf(ctx))
	if last == nil || last.caller != callerOf(ctx) { // or its client has been closed since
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
	if err := refusePreconditions(c.header); err != nil {
		return err
	}
	request, err := parse[commitRequest](c.takeBody(), c.memory)
	if err != nil {
		return err
	}
	writes, err := request.decode(c.encoding, c.memory)
	if err != nil {
		return err
	}
	sum := writes.digest()
	t, err := a.acquire(ctx, c)
	if err != nil {
		return err
	}
	if t.tx != nil && t.readOnly && !writes.empty() {
		a.txns.release(t)
		return badRequest.because("the transaction is read-only, and cannot write")
	}
	if t.tx != nil {
		t.writes = sum
		for _, w := range writes.writes {
			t.claimable += entryBytes + len(w.key)
		}
		for _, r := range writes.ranges {
			t.claimable += scanBytes + len(r.Start) + len(r.End)
		}
		t.body = c.memory.handOver()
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
	return answer(c, t.reply, nil)
}

func (a *API) finish(t *txn, writes writeSet) {
	defer a.txns.release(t)
	ctx, cancel := context.WithTimeout(a.ctx, commitTimeout)
	defer cancel()
	deleted, err := writes.apply(ctx, t.tx)
	if err == nil {
		err = t.tx.Commit(ctx)
	}
	if err != nil {
		t.claimable += deleted * scanBytes // a guess, as their keys are not known here
		a.txns.end(t, problemOf(err))
		return
	}
	t.reply = writes.reply(t.tx, deleted)
	a.txns.end(t, nil)
}
