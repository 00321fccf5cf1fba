package client

import (
	"context"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// Commit makes the transaction's writes durable and visible, all or none. A
// transaction that only reads must commit too, to know that it was serializable.
// After any error but ErrUnknownOutcome, nothing was written.
func (tx *Tx) Commit(ctx context.Context) error {
	if err := tx.usable(); err != nil {
		return err
	}
	defer tx.Rollback() // for a commit that got no answer
	writes := tx.takeWrites()
	if len(writes.records) == 0 && tx.checks == 0 || tx.frozen != nil || tx.readCommitted {
		return nil
	}
	if writes.err != nil {
		tx.failure = tx.answer(ctx, writes.err)
		return tx.failure
	}
	tx.failure = tx.recordScan()
	for withBases := false; tx.failure == nil && !tx.ended; withBases = true {
		tx.failure = tx.offer(ctx, writes, withBases)
	}
	return tx.failure
}

// offer sends the commit once. The transaction goes on only if the leader lacks a
// value to add to.
func (tx *Tx) offer(ctx context.Context, writes *writeSet, withBases bool) error {
	c := &call{request: wire.Request{Op: wire.Op_OP_COMMIT, Writes: writes.records, Modes: writes.modes}, hasTurn: tx.history.strategy.turn != nil}
	if withBases {
		reader := tx.db.Begin()
		defer reader.Rollback()
		if err := readBases(ctx, reader, &c.request); err != nil {
			return err
		}
	}
	if deadline, ok := ctx.Deadline(); ok {
		c.deadline, c.queuedAt = deadline, time.Now()
	}
	if err := tx.send(ctx, c); err != nil {
		return err
	}
	if err := tx.await(ctx, c); err != nil {
		return err
	}
	tx.position = c.reply.Seq
	return nil
}

// Position returns the place of the transaction in the history once it has
// committed a write, and otherwise 0. Later commits have higher ones. After Update,
// it is that of the last transaction that fn was given. While a cluster is being
// upgraded from 0.1, it may be 0 for a write too.
func (tx *Tx) Position() uint64 { return tx.position }

func (tx *Tx) takeWrites() *writeSet {
	if tx.writes.records == nil {
		tx.writes = tx.local.drain()
	}
	return &tx.writes
}
