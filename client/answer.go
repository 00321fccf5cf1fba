package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
)

// answer ends tx with err in place of its writes. err may tell of what tx has read,
// so it is handed on only once the reads have committed. Otherwise the result is
// why they have not, and has nothing of err.
func (tx *Tx) answer(ctx context.Context, err error) error {
	switch {
	case !tx.hasRead(), tx.isOnlyFailure(err):
		return err
	case tx.failure != nil:
		return tx.failure
	case tx.ended: // by a Rollback, which asks for no check
		return err
	}
	return cmp.Or(tx.commitReads(ctx), err)
}

func (tx *Tx) hasRead() (read bool) {
	tx.db.leader.edit(func() { read = tx.history.start != nil })
	return read
}

// isOnlyFailure reports whether err says no more than that a call of tx was not
// served. Such an error is no answer, and need not wait for the cluster.
func (tx *Tx) isOnlyFailure(err error) bool {
	if cause := errors.Unwrap(err); cause != nil {
		return tx.isOnlyFailure(cause)
	}
	if joined, ok := err.(interface{ Unwrap() []error }); ok && len(joined.Unwrap()) > 0 {
		return !slices.ContainsFunc(joined.Unwrap(), func(part error) bool { return !tx.isOnlyFailure(part) })
	}
	return slices.ContainsFunc([]error{tx.failure, ErrUnavailable, ErrClosed, ErrTxDone, context.Canceled, context.DeadlineExceeded},
		func(failure error) bool { return errors.Is(failure, err) })
}

// commitReads commits tx without its writes. It keeps them for a retry's turn.
func (tx *Tx) commitReads(ctx context.Context) error {
	dropped := *tx.takeWrites()
	defer func() { tx.writes = dropped }()
	tx.writes, tx.bytes = writeSet{records: []byte{}}, 0 // or the last scan might not fit
	return tx.Commit(ctx)
}
