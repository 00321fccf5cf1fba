package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/bulk"
	"github.com/sgtdb/sgt/internal/ops/longscan"
	"github.com/sgtdb/sgt/internal/wire"
)

// ErrNotEmpty is returned, with nothing changed, for a cluster that has keys
// where the backup's belong.
var ErrNotEmpty = errors.New("the cluster is not empty")

// Verify reads a whole backup, and says what it holds. An error from progress stops it.
func Verify(from io.Reader, progress func(bulk.Progress) error) (Summary, error) {
	return readBlocks(from, func(_ []bulk.Record, done Summary) error { return progress(done.Progress) })
}

// Target is a cluster to restore into.
type Target struct {
	bulk.Cluster
	Force bool // write over a cluster that has keys
	// Skip, unless it is nil, moves the cluster's position on.
	Skip func(context.Context, *wire.SkipRequest) error
}

// Restore writes the keys of a backup that has been verified, a block to a
// transaction. It deletes nothing, and running it again does no harm. After an
// error that matches bulk.ErrIncomplete, the cluster may hold a part of the backup.
func (t Target) Restore(ctx context.Context, from io.Reader, verified Summary, progress func(bulk.Progress)) error {
	if err := t.renumber(ctx, verified); err != nil {
		return err
	}
	load := &bulk.Load{Cluster: t.Cluster, Name: "restore", File: verified.Inventory}
	if !t.Force { // in the first transaction itself, so that of two restores at once only one goes on
		load.Check = func(ctx context.Context, tx *client.Tx) error { return requireEmpty(ctx, tx, verified.Prefix) }
	}
	if verified.Keys == 0 {
		return load.Write(ctx, nil)
	}
	again, err := readBlocks(from, func(block []bulk.Record, done Summary) error {
		err := load.Write(ctx, block)
		if err == nil {
			progress(done.Progress)
		}
		return err
	})
	if err == nil && again.sum != verified.sum {
		err = errors.New("the file changed after it was verified")
	}
	return load.Outcome(ctx, err)
}

// renumber takes a cluster that replaces the backup's past all positions of that one,
// which programs keep for watches and as fencing tokens. Such a cluster is empty, or
// is younger than the backup and is given all of it.
func (t Target) renumber(ctx context.Context, backup Summary) error {
	if t.Skip == nil {
		return nil
	}
	return longscan.Do(ctx, t.Patience, func(ctx context.Context) error {
		taken := backup.Taken.Add(time.Second) // it is rounded down
		request := &wire.SkipRequest{Position: wire.FreshPosition(time.Now())}
		err := t.DB.View(ctx, func(tx *client.Tx) error { return requireEmpty(ctx, tx, nil) })
		if errors.Is(err, client.ErrDenied) { // a tenant restores into a cluster that goes on
			return nil
		}
		if errors.Is(err, ErrNotEmpty) {
			request.IfYoungerMs, err = time.Since(taken).Milliseconds(), nil
			if !t.Force || len(backup.Prefix) > 0 || request.IfYoungerMs <= 0 {
				return nil
			}
		}
		if err != nil {
			return err
		}
		return t.Skip(ctx, request)
	})
}

func requireEmpty(ctx context.Context, tx *client.Tx, prefix []byte) error {
	r := client.Prefix(prefix)
	r.Limit = 1
	for kv, err := range tx.Scan(ctx, r) {
		switch {
		case err != nil:
			return err
		case len(prefix) > 0:
			return fmt.Errorf("%w under the backup's prefix %.60q: it has the key %.60q", ErrNotEmpty, prefix, kv.Key)
		}
		return fmt.Errorf("%w: its first key is %.60q", ErrNotEmpty, kv.Key)
	}
	return nil
}
