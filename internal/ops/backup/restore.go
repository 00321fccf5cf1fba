package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/longscan"
)

var (
	// ErrNotEmpty is returned, with nothing changed, for a cluster that has keys.
	ErrNotEmpty = errors.New("the cluster is not empty")

	// ErrIncomplete is matched by an error after which the cluster may hold a
	// part of the backup.
	ErrIncomplete = errors.New("the restore is incomplete")
)

// Target is a cluster to restore into.
type Target struct {
	DB       *client.DB
	Patience time.Duration // for each transaction
	Force    bool          // write over a cluster that has keys
}

// Restore writes f's keys, a block to a transaction. It deletes nothing, and
// running it again does no harm.
func (t Target) Restore(ctx context.Context, f *File, progress func(Summary)) error {
	if f.Keys == 0 {
		return t.write(ctx, nil, true)
	}
	var written int64
	again, err := readBlocks(io.NewSectionReader(f.data, 0, f.Bytes), func(keys []client.KeyValue, done Summary) error {
		if err := t.write(ctx, keys, written == 0); err != nil {
			return err
		}
		written = done.Keys
		progress(done)
		return nil
	})
	if err == nil && again.sum != f.sum {
		err = errors.New("the file changed after it was verified")
	}
	if err != nil && (written > 0 || errors.Is(err, client.ErrUnknownOutcome)) {
		if ctx.Err() != nil {
			err = errors.New("interrupted")
		}
		return fmt.Errorf("%w, with at least %d of %d keys written: %w", ErrIncomplete, written, f.Keys, err)
	}
	return err
}

// write checks for other keys in the first transaction itself, so that of two
// restores at once only one goes on.
func (t Target) write(ctx context.Context, keys []client.KeyValue, first bool) error {
	return longscan.Do(ctx, t.Patience, func(ctx context.Context) error {
		return t.DB.Update(ctx, func(tx *client.Tx) error {
			if first && !t.Force {
				if err := requireEmpty(ctx, tx); err != nil {
					return err
				}
			}
			for _, kv := range keys {
				if err := tx.Put(kv.Key, kv.Value); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

func requireEmpty(ctx context.Context, tx *client.Tx) error {
	for kv, err := range tx.Scan(ctx, client.Range{Limit: 1}) {
		if err == nil {
			err = fmt.Errorf("%w: its first key is %.60q", ErrNotEmpty, kv.Key)
		}
		return err
	}
	return nil
}
