package storage

import (
	"encoding/binary"
	"errors"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
)

func seal1(under []byte, v version) []byte {
	v.large = v.deleted
	body := v.encode()
	return append(binary.BigEndian.AppendUint32(nil, checksum(under, body)), body...)
}

// writeFormat1 stores all of w's versions. The fixtures of package node have files
// that a release wrote.
func (w *world) writeFormat1(path string) {
	db, err := bolt.Open(path, 0o600, disk.BoltOptions())
	w.must(err)
	w.must(db.Update(func(tx *bolt.Tx) error {
		put := func(bucket string, key, value []byte) {
			b, err := tx.CreateBucketIfNotExists([]byte(bucket))
			w.must(errors.Join(err, b.Put(key, value)))
		}
		putOld := func(key []byte, seq uint64, v version) {
			under := binary.BigEndian.AppendUint64(oldPrefix1(key), seq)
			put(oldBucket1, under, seal1(under, v))
		}
		newest := map[string]version{}
		for _, c := range w.commits {
			r, _, _ := wire.CutRecord(c.Writes)
			if old, ok := newest[string(r.Key)]; ok {
				putOld(r.Key, old.seq, version{seq: c.Seq, value: old.value, deleted: old.deleted})
			}
			if r.Deleted {
				putOld(r.Key, c.Seq, version{value: r.Key, deleted: true})
			}
			newest[string(r.Key)] = version{seq: c.Seq, value: r.Value, deleted: r.Deleted}
			put(currentBucket1, r.Key, seal1(r.Key, newest[string(r.Key)]))
		}
		all := wire.AllSlots().Bytes()
		cp, err := (&wire.Checkpoint{Applied: w.position(), Floor: w.horizon, Epoch: 1, Pins: w.pins, Held: all, Present: all}).MarshalVT()
		put(metaBucket, []byte(formatKey), []byte{1})
		put(metaBucket, []byte(checkpointKey), seal1([]byte(checkpointKey), version{value: cp}))
		return err
	}))
	w.must(db.Close())
}

func TestAMigrationCanStopAfterAnyTransaction(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		w, path := newWorld(t, seed), filepath.Join(t.TempDir(), "data.db")
		for range 60 {
			w.step()
		}
		w.writeFormat1(path)
		steps := 0
		for migrating := true; migrating; steps++ {
			d, cp, err := openDisk(path, true)
			w.must(err)
			d.txnBytes = 4 * pageBytes * (1 + int(seed))
			w.must(d.update(func(tx *txn) {
				if format := tx.meta.Get([]byte(formatKey)); format[0] != fileFormat {
					t.Error("the release of format 1 would open a file that is half migrated")
				}
				tx.migrate(cp)
			}))
			migrating = d.totals.Load().Migrating
			w.must(d.db.Close())
		}
		if steps < 5 {
			t.Fatalf("it took only %d transactions", steps)
		}
		s := w.open(path)
		w.verify(s, w.horizon)
		w.verifyCollected(s)
	}
}
