package load

import (
	"context"
	"errors"
	"fmt"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/trace"
)

// The most attempts that conflicts alone may cost. A View's last one reads a snapshot.
const (
	maxViewAttempts   = 3
	maxUpdateAttempts = 5
)

// errAnswer is how a body says what it has found, as "not found" would. Its reads
// must hold as those of a commit do.
var errAnswer = errors.New("that is the answer")

// body is what a transaction does.
type body func(context.Context, *attempt) error

// tally is how a call of Update or View went.
type tally struct {
	attempts  int
	disturbed bool // an attempt failed for another reason than a conflict
}

func (t tally) within(limit int, what string) error {
	if t.attempts > limit && !t.disturbed {
		return fmt.Errorf("conflicts cost %s %d attempts, and the limit is %d", what, t.attempts, limit)
	}
	return nil
}

// update runs fn by db.Update, which must outlast every fault.
func (l *Load) update(ctx context.Context, db *client.DB, fn body) (tally, error) {
	return l.retried(ctx, db, false, fn)
}

// view is the same for db.View.
func (l *Load) view(ctx context.Context, db *client.DB, fn body) (tally, error) {
	return l.retried(ctx, db, true, fn)
}

func (l *Load) retried(run context.Context, db *client.DB, readOnly bool, fn body) (t tally, err error) {
	ctx, cancel := context.WithTimeout(run, patience)
	defer cancel()
	call, name := db.Update, "an Update"
	if readOnly {
		call, name = db.View, "a View"
	}
	var a *attempt
	began := l.Now() // the cluster may start an attempt before it is handed to fn
	err = call(ctx, func(tx *client.Tx) error {
		if a != nil && !l.retire(ctx, a) {
			t.disturbed = true
		}
		a = follow(tx, l.Now)
		a.Began = began
		if t.attempts++; readOnly && t.attempts >= maxViewAttempts { // it commits as it opens, and has then read every key
			a.Committing, a.Vague = began, []string{""}
		}
		err := fn(ctx, a)
		began = l.Now()
		if (err == nil || errors.Is(err, errAnswer)) && a.Committing == 0 {
			a.Committing = began
		}
		return err
	})
	if errors.Is(err, errAnswer) {
		err = nil
	}
	if a != nil {
		l.finish(ctx, a, err)
	}
	l.expect(Errors, err == nil || run.Err() != nil, "%s failed: %w", name, err)
	return t, err
}

// retire records an attempt that is run again, and reports whether a conflict ended it.
func (l *Load) retire(ctx context.Context, a *attempt) bool {
	a.Ended, a.Outcome = l.Now(), trace.Aborted
	_, failure := a.tx.GetMany(ctx) // a transaction that has ended repeats why
	if conflict := new(client.ConflictError); errors.As(failure, &conflict) {
		a.Cycle = conflict.Cycle
	}
	l.keep(a.Txn)
	return a.Cycle != nil
}
