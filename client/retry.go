package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// strategy is what an attempt does differently because of earlier ones. The zero
// value is a first attempt. docs/transactions.md explains the steps.
type strategy struct {
	retries  uint32
	oneRead  bool       // commit with the first read, which is the only one
	lookBack bool       // read as of the start
	freeze   bool       // commit at the first read, as a snapshot does
	turn     *wire.Turn // never changed, as requests share it

	conflicts int
	age       uint64 // the durable position when the first attempt to conflict started
	runMs     uint32 // of the longest attempt
}

// Retry rolls tx back, and returns the next attempt at the same work, as Update
// and View make it. Unlike a transaction from Begin, that is sure to get through
// in a few attempts, however busy its keys are. It keeps tx's label.
func (tx *Tx) Retry() *Tx {
	tx.Rollback()
	next := tx.db.Begin()
	next.readOnly = tx.readOnly
	tx.db.leader.edit(func() { next.history.label, next.history.strategy = tx.history.label, tx.history.strategy })
	if tx.failure != nil {
		next.history.strategy.escalate(tx)
	}
	return next
}

// escalate learns from tx, which has failed. The session no longer changes its history.
func (s *strategy) escalate(tx *Tx) {
	s.retries, s.oneRead = s.retries+1, false
	if tx.readOnly {
		s.lookBack, s.freeze = s.retries == 1, s.retries > 1
		return
	}
	conflict, ok := errors.AsType[*ConflictError](tx.failure)
	if !ok || len(conflict.Cycle) == 0 {
		return
	}
	if s.conflicts++; s.conflicts == 1 {
		s.age = tx.history.start.GetStable()
	}
	s.runMs = max(s.runMs, tx.runMs)
	writes := tx.writtenKeys()
	grows := s.conflicts > 1 || len(writes) == 0
	if len(writes) == 0 { // it did not get that far this time
		writes = s.turn.GetWrites()
	}
	s.turn = &wire.Turn{Age: s.age, RunMs: s.runMs, Grows: grows}
	for _, read := range tx.history.reads {
		for _, key := range read.Keys {
			// To lose a key that it reads and writes is a certain abort.
			if _, written := slices.BinarySearchFunc(writes, key, bytes.Compare); written || s.turn.Grows {
				s.turn.Reads = append(s.turn.Reads, key)
			}
		}
		if read.Span != nil && s.turn.Grows {
			s.turn.Spans = append(s.turn.Spans, read.Span)
		}
	}
	s.turn.Reads, s.turn.Writes = append(s.turn.Reads, conflict.Cycle[0].Key), writes
	s.turn = fitted(s.turn)
}

// fitted returns a copy of t that is within the limits, and holds on to no values.
// Reads widen to one span. Writes only save needless attempts, so they are cut.
func fitted(t *wire.Turn) *wire.Turn {
	if _, fit := wire.ClaimBytes(t.Reads, t.Spans); !fit {
		t.Reads, t.Spans = nil, []*wire.Span{wire.Cover(t.Reads, t.Spans)}
	}
	for _, fit := wire.ClaimBytes(t.Writes, nil); !fit; _, fit = wire.ClaimBytes(t.Writes, nil) {
		t.Writes = t.Writes[:len(t.Writes)/2]
	}
	return t.CloneVT()
}

// writtenKeys returns the keys that tx wrote, in order.
func (tx *Tx) writtenKeys() (keys [][]byte) {
	for w := range wire.Records(tx.takeWrites().records) {
		keys = append(keys, w.Key)
	}
	return keys
}

// runUntilDone runs fn in tx and its retries.
func (tx *Tx) runUntilDone(ctx context.Context, fn func(*Tx) error) error {
	if err := expired(ctx); err != nil {
		return err
	}
	var lost losses
	for ; ; tx = tx.Retry() {
		err := tx.run(ctx, fn)
		if err == nil {
			return nil
		}
		lost.add(tx.failure)
		// Only this transaction's own failure counts, however fn reported it.
		if !retryable(tx.failure) {
			return lost.explain(ctx, err)
		}
		if !tx.mayTakeTurn {
			wake.Sleep(ctx, backoff(lost.attempts-1, tx.failure))
		}
		switch {
		case ctx.Err() == nil:
		case errors.Is(tx.failure, ctx.Err()):
			return lost.explain(ctx, tx.failure)
		default:
			return lost.explain(ctx, fmt.Errorf("%w after %d attempts; the last one: %w", ctx.Err(), lost.attempts, tx.failure))
		}
	}
}

func (tx *Tx) run(ctx context.Context, fn func(*Tx) error) error {
	defer tx.Rollback()
	if err := fn(tx); err != nil {
		return tx.answer(ctx, err)
	}
	return tx.Commit(ctx)
}

// losses are the failed attempts of one Update or View.
type losses struct {
	attempts, conflicts int
	lastConflict        error
}

func (l *losses) add(failure error) {
	if l.attempts++; errors.Is(failure, ErrConflict) {
		l.conflicts, l.lastConflict = l.conflicts+1, failure
	}
}

// explain adds the conflicts to an error that the end of ctx caused, since they
// are where the time went.
func (l *losses) explain(ctx context.Context, err error) error {
	if l.conflicts == 0 || ctx.Err() == nil || !errors.Is(err, ctx.Err()) || errors.Is(err, ErrConflict) {
		return err
	}
	last := l.lastConflict
	if errors.Is(err, ErrUnknownOutcome) { // ErrConflict would promise that nothing was committed
		last = errors.New(last.Error())
	}
	return fmt.Errorf("%w; before that, %d of %d attempts aborted, the last with a %w", err, l.conflicts, l.attempts, last)
}

// backoff returns a random pause, so that those who collided part ways.
func backoff(attempt int, cause error) time.Duration {
	first, longest := 20*time.Millisecond, 500*time.Millisecond
	if errors.Is(cause, ErrConflict) {
		first, longest = time.Millisecond, 128*time.Millisecond
	}
	return rand.N(min(first<<min(attempt, 16), longest))
}
