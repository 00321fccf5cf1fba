// Package replay runs schedules on a store and reports what each operation did.
package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/theory/precedence"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// maxOutcomeBytes bounds the results of one schedule, since each of its scans
// can repeat all that it wrote.
const maxOutcomeBytes = 64 << 20

// Outcomes runs each schedule in r on an empty store, and writes a line of
// outcomes for it to w. The store is Fresh(db).
// It stops at the first error, after the lines of the schedules before it.
func Outcomes(ctx context.Context, w io.Writer, r io.Reader, db *client.DB) error {
	for line, err := range schedule.Lines(r) {
		if err != nil {
			return err
		}
		results, err := Run(ctx, Fresh(db), line.Schedule)
		if err != nil {
			return fmt.Errorf("line %d: %w", line.Number, err)
		}
		if _, err := fmt.Fprintln(w, results); err != nil {
			return err
		}
	}
	return nil
}

// Fresh returns an empty store in db's cluster, or in memory if db is nil.
func Fresh(db *client.DB) Store {
	if db == nil {
		return Memory()
	}
	return inCluster(db)
}

// The outcomes other than values and the items of scans.
const (
	Absent    = "0"
	Done      = "ok"
	Committed = "C"
	Aborted   = "A"
	Skipped   = "-" // the transaction had finished
)

// Result is what an operation did.
type Result struct {
	Outcome string
	Cycle   precedence.Cycle // behind an abort, if the store gave one
}

// Results has a Result for each operation of a schedule.
type Results []Result

// String gives the outcomes, separated by spaces.
func (results Results) String() string {
	outcomes := make([]string, len(results))
	for i, r := range results {
		outcomes[i] = r.Outcome
	}
	return strings.Join(outcomes, " ")
}

// Run runs s on store, which must be new. Whatever happens, it then rolls back
// the unfinished transactions and closes the store. Only a conflict is an
// outcome: any other failure is an error.
func Run(ctx context.Context, store Store, s schedule.Schedule) (results Results, err error) {
	r := runner{store: store, txns: map[int]Txn{}}
	defer func() {
		for _, t := range r.txns {
			if t != nil {
				t.Rollback()
			}
		}
		err = errors.Join(err, store.Close(ctx))
	}()
	results = make(Results, len(s))
	size := 0
	for i, op := range s {
		if results[i], err = r.step(ctx, op); err != nil {
			return nil, fmt.Errorf("operation %d, %s: %w", i+1, op, err)
		}
		if size += len(results[i].Outcome); size > maxOutcomeBytes {
			return nil, fmt.Errorf("the outcomes pass the limit of %d MiB at operation %d", maxOutcomeBytes>>20, i+1)
		}
	}
	return results, nil
}

type runner struct {
	store Store
	txns  map[int]Txn // nil once finished
}

func (r *runner) step(ctx context.Context, op schedule.Op) (Result, error) {
	if err := ctx.Err(); err != nil {
		return Result{}, err
	}
	t, begun := r.txns[op.Txn]
	if !begun {
		t = r.store.Begin(op.Txn)
		r.txns[op.Txn] = t
	}
	if t == nil {
		return Result{Outcome: Skipped}, nil
	}
	outcome, err := apply(ctx, t, op)
	if conflict, ok := errors.AsType[*Conflict](err); ok {
		r.txns[op.Txn] = nil
		return Result{Aborted, conflict.Cycle}, nil
	}
	if err == nil && (op.Kind == schedule.Commit || op.Kind == schedule.Rollback) {
		r.txns[op.Txn] = nil
	}
	return Result{Outcome: outcome}, err
}

func apply(ctx context.Context, t Txn, op schedule.Op) (string, error) {
	switch op.Kind {
	case schedule.Read:
		value, found, err := t.Get(ctx, op.Key)
		if !found {
			value = Absent
		}
		return value, err
	case schedule.Scan:
		items, err := t.Scan(ctx, op.Key, op.End)
		pairs := make([]string, len(items))
		for i, item := range items {
			pairs[i] = item.Key + "=" + item.Value
		}
		return "[" + strings.Join(pairs, ",") + "]", err
	case schedule.Write:
		return Done, t.Put(op.Key, op.Value)
	case schedule.Delete:
		return Done, t.Delete(op.Key)
	case schedule.Commit:
		return Committed, t.Commit(ctx)
	case schedule.Rollback:
		t.Rollback()
		return Done, nil
	}
	return "", errors.New("unknown operation")
}
