package workload

import (
	"context"
	"fmt"
	"time"
)

const (
	loadBatch = 2000
	// auditBatch keys fit one transaction. A bank that is no larger is audited
	// at one instant, which is exact even while another process moves its money.
	auditBatch = 250_000
)

// Load creates the keys that are missing, and reports how many are done. Keys
// of an earlier run stay as they are, so several runs can share a table. Each
// batch has the time given by patience.
func (w *Workload) Load(ctx context.Context, store Store, patience time.Duration, progress func(keys int)) (err error) {
	initial := appendNumber(nil, initialValue)
	if w.total == countsCommits {
		initial = appendNumber(nil, 0)
	}
	for from := 0; from < w.keys; from += loadBatch {
		keys := w.batch(from, loadBatch)
		err := commitWithin(ctx, store, patience, Txn{keys, func(values [][]byte) (missing []Pair, _ error) {
			for i, value := range values {
				if value == nil {
					missing = append(missing, Pair{keys[i], initial})
				}
			}
			return missing, nil
		}})
		if err != nil {
			return fmt.Errorf("loading %s: %w", w.name, err)
		}
		progress(from + len(keys))
	}
	if w.total == countsCommits {
		w.expected, err = w.sum(ctx, store, patience)
	}
	return err
}

// Audit is the sum of a bank's accounts, or of the counters.
type Audit struct {
	Total    int64 `json:"total"`
	Expected int64 `json:"expected_total"`
	Verified bool  `json:"verified"`
}

// Audit returns nil for a workload that has no total to keep. If the total is
// wrong, it returns both the audit and ErrCheckFailed.
func (w *Workload) Audit(ctx context.Context, store Store, patience time.Duration) (*Audit, error) {
	if w.total == unknown {
		return nil, nil
	}
	total, err := w.sum(ctx, store, patience)
	if err != nil {
		return nil, err
	}
	audit := &Audit{Total: total, Expected: w.expected, Verified: total == w.expected}
	switch {
	case audit.Verified:
		return audit, nil
	case w.total == countsCommits:
		return audit, fmt.Errorf("%w: the count under %s is %d, not %d; it is wrong unless another run was counting too", ErrCheckFailed, w.prefix, total, w.expected)
	}
	return audit, fmt.Errorf("%w: the accounts under %s hold %d in total, not %d", ErrCheckFailed, w.prefix, total, w.expected)
}

func (w *Workload) sum(ctx context.Context, store Store, patience time.Duration) (total int64, _ error) {
	for from := 0; from < w.keys; from += auditBatch {
		keys, before := w.batch(from, auditBatch), total
		err := commitWithin(ctx, store, patience, Txn{keys, func(values [][]byte) ([]Pair, error) {
			total = before
			for i, value := range values {
				n, err := number(keys[i], value)
				if err != nil {
					return nil, err
				}
				total += n
			}
			return nil, nil
		}})
		if err != nil {
			return 0, fmt.Errorf("adding up the total: %w", err)
		}
	}
	return total, nil
}

func (w *Workload) batch(from, size int) [][]byte {
	keys := make([][]byte, min(size, w.keys-from))
	for i := range keys {
		keys[i] = w.appendKey(nil, from+i)
	}
	return keys
}

func commitWithin(ctx context.Context, store Store, patience time.Duration, txn Txn) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := store.Commit(ctx, txn)
	return err
}
