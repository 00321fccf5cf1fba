package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

func seal1(under []byte, v datafile.Version) []byte {
	tag := v.Seq << 1
	if v.Deleted {
		tag |= 1
	}
	body := append(binary.AppendUvarint(nil, tag), v.Value...)
	return append(binary.BigEndian.AppendUint32(nil, crc32.Checksum(slices.Concat(under, body), crc32.MakeTable(crc32.Castagnoli))), body...)
}

func oldPrefix1(key []byte) []byte {
	hash := sha256.Sum256(key)
	hash[0] = wire.SlotOf(key)
	return hash[:16]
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
		putOld := func(key []byte, seq uint64, v datafile.Version) {
			under := binary.BigEndian.AppendUint64(oldPrefix1(key), seq)
			put("old", under, seal1(under, v))
		}
		newest := map[string]datafile.Version{}
		for _, c := range w.commits {
			r, _, _ := wire.CutRecord(c.Writes)
			if old, ok := newest[string(r.Key)]; ok {
				putOld(r.Key, old.Seq, datafile.Version{Seq: c.Seq, Value: old.Value, Deleted: old.Deleted})
			}
			if r.Deleted {
				putOld(r.Key, c.Seq, datafile.Version{Value: r.Key, Deleted: true})
			}
			newest[string(r.Key)] = datafile.Version{Seq: c.Seq, Value: r.Value, Deleted: r.Deleted}
			put("current", r.Key, seal1(r.Key, newest[string(r.Key)]))
		}
		all := wire.AllSlots().Bytes()
		cp, err := (&wire.Checkpoint{Applied: w.position(), Floor: w.horizon, Epoch: 1, Pins: w.pins, Held: all, Present: all}).MarshalVT()
		put("meta", []byte("format"), []byte{1})
		put("meta", []byte("checkpoint"), seal1([]byte("checkpoint"), datafile.Version{Value: cp}))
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
		for err := error(syscall.EIO); err != nil; steps++ {
			var s *Store
			writes, small := 0, shares
			small.Txn = 16 << 10 * (1 + int(seed))
			s, err = Open(Config{Name: "s", Path: path, Shares: small, File: datafile.Options{BeforeWrite: func() error {
				if writes++; writes > 1 {
					return syscall.EIO
				}
				return nil
			}}})
			if err == nil {
				w.must(s.Close())
			} else if !errors.Is(err, syscall.EIO) || w.formatOf(path) != 2 {
				t.Fatalf("the release of format 1 would open a file that is half migrated, or: %v", err)
			}
		}
		if steps < 5 {
			t.Fatalf("it took only %d transactions", steps)
		}
		s := w.open(path)
		w.verify(s, w.horizon)
		w.verifyCollected(s)
	}
}

func (w *world) formatOf(path string) (format byte) {
	db, err := bolt.Open(path, 0, &bolt.Options{ReadOnly: true})
	w.must(err)
	w.must(errors.Join(db.View(func(tx *bolt.Tx) error {
		format = tx.Bucket([]byte("meta")).Get([]byte("format"))[0]
		return nil
	}), db.Close()))
	return format
}

func TestAMigrationGoesPastADamagedRecord(t *testing.T) {
	t.Parallel()
	w, dir := newWorld(t, 1), t.TempDir()
	for range 60 {
		w.step()
	}
	w.pins = append(w.pins, w.position())
	w.writeFormat1(filepath.Join(dir, "sibling"))
	good, err := os.ReadFile(filepath.Join(dir, "sibling"))
	w.must(err)
	sibling := w.open(filepath.Join(dir, "sibling"))
	key := []byte("abcdefgh\x00")
	for part, at := range map[string]int{
		"key":         bytes.Index(good, key), // which puts it out of order
		"value":       bytes.Index(good, key) + len(key) + 4,
		"old version": bytes.Index(good, oldPrefix1(key)) + 28,
		"old key":     bytes.Index(good, oldPrefix1(key)) + 15,
	} {
		file, path := bytes.Clone(good), filepath.Join(dir, part)
		file[at] ^= 0x10
		w.must(os.WriteFile(path, file, 0o600))
		s := w.open(path)
		if len(s.File.Damage().Holes) == 0 {
			t.Fatalf("the damaged %s has left no hole", part)
		}
		w.verifyHonest(s)
		w.mend(s, sibling)
		w.verify(s, w.position())
	}
}
