// Package bulk reads, writes and deletes more keys than one transaction holds,
// and handles the files that they go to and come from.
package bulk

import (
	"context"
	"iter"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/longscan"
)

// BatchBytes is the size at which a batch of keys becomes a transaction.
const BatchBytes = 256 << 10

// Record is a key with all that the cluster keeps for it.
type Record struct {
	Key, Value []byte
	TTL        time.Duration // the time left, or 0 if the key does not expire
}

// Records is a series that ends at its first error.
type Records = iter.Seq2[Record, error]

// Progress is how far a pass over a file has come.
type Progress struct {
	Keys     int64
	Expiring int64 // how many of them have a TTL
	Bytes    int64 // of the file
}

// Count adds a record.
func (p *Progress) Count(r Record) {
	if p.Keys++; r.TTL > 0 {
		p.Expiring++
	}
}

// Cluster is a connection, with a limit on each wait for it.
type Cluster struct {
	DB       *client.DB
	Patience time.Duration
}

// Contents is the keys with one prefix, as they were at one moment.
type Contents struct {
	Prefix   []byte
	Taken    time.Time
	Position uint64
	Expires  bool    // some record has a TTL
	Records  Records // in key order
}

// Read takes a snapshot of the keys with a prefix, which lasts until use returns.
func (c Cluster) Read(ctx context.Context, prefix []byte, use func(Contents) error) error {
	var (
		snap *client.Snapshot
		ttls map[string]time.Duration
	)
	r, taken := client.Prefix(prefix), time.Now()
	err := longscan.Do(ctx, c.Patience, func(ctx context.Context) (err error) {
		snap, ttls, err = c.DB.SnapshotWithTTLs(ctx, r)
		return err
	})
	if err != nil {
		return err
	}
	defer snap.Close()
	records := func(yield func(Record, error) bool) {
		for kv, err := range longscan.Scan(ctx, c.Patience, snap.Scan, r) {
			if !yield(Record{kv.Key, kv.Value, ttls[string(kv.Key)]}, err) {
				return
			}
		}
	}
	return use(Contents{Prefix: prefix, Taken: taken, Position: snap.Position(), Expires: len(ttls) > 0, Records: records})
}

func (c Cluster) update(ctx context.Context, label string, fn func(context.Context, *client.Tx) error) error {
	return longscan.Do(ctx, c.Patience, func(ctx context.Context) error {
		return c.DB.Update(ctx, func(tx *client.Tx) error {
			tx.SetLabel(label)
			return fn(ctx, tx)
		})
	})
}
