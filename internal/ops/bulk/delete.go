package bulk

import (
	"context"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/longscan"
)

// maxDeletes bounds a batch of short keys, since other commits wait for it.
const maxDeletes = 4096

// Delete deletes the keys that have a prefix when it begins, and returns their
// number. It lists them from a snapshot, so writers can neither abort it nor keep
// it going for ever.
func (c Cluster) Delete(ctx context.Context, prefix []byte, progress func(deleted int64)) (deleted int64, err error) {
	defer func() { err = outcome(ctx, err, "deletion", deleted, "keys deleted") }()
	var (
		batch [][]byte
		size  int
	)
	flush := func() error {
		err := c.update(ctx, "del --prefix", func(_ context.Context, tx *client.Tx) error {
			for _, key := range batch {
				if err := tx.Delete(key); err != nil {
					return err
				}
			}
			return nil
		})
		if err == nil {
			deleted, batch, size = deleted+int64(len(batch)), batch[:0], 0
		}
		return err
	}
	snapshot, err := longscan.Open(ctx, c.Patience, c.DB, client.Prefix(prefix))
	if err != nil {
		return 0, err
	}
	defer snapshot.Close()
	for key, err := range longscan.Scan(ctx, c.Patience, snapshot.Keys, client.Prefix(prefix)) {
		if err != nil {
			return deleted, err
		}
		if size >= BatchBytes || len(batch) == maxDeletes {
			if err := flush(); err != nil {
				return deleted, err
			}
			progress(deleted)
		}
		batch, size = append(batch, key), size+len(key)
	}
	err = flush()
	return deleted, err
}
