package storage

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/wire"
)

// Format 1 has two buckets beside meta:
//
//	current  key -> its newest version, which may be a delete
//	old      oldPrefix and seq -> an overwritten version, with the overwriter's
//	         seq in place of its own; or, with seq 0, a marker for a delete
//
// The migration moves the keys within the file, so it needs little more space.
// Each transaction leaves every key in one format or the other.
const (
	currentBucket1 = "current"
	oldBucket1     = "old"
)

// unseal1 reads a record of format 1: a checksum of the key and the rest, then the
// seq and the deleted bit as one varint, then the value.
func unseal1(under, sealed []byte) version {
	if len(sealed) <= crc32.Size || binary.BigEndian.Uint32(sealed) != checksum(under, sealed[crc32.Size:]) {
		panic(errChecksum)
	}
	v := decodeVersion(sealed[crc32.Size:])
	v.deleted, v.large = v.large, false
	return v
}

func oldPrefix1(key []byte) []byte {
	hash := sha256.Sum256(key)
	hash[0] = wire.SlotOf(key)
	return hash[:16]
}

// beginMigration changes the format first, so that an older sgt refuses the file
// from here on.
func beginMigration(tx *bolt.Tx) error {
	cp, key := new(wire.Checkpoint), []byte(checkpointKey)
	if err := cp.UnmarshalVTUnsafe(unseal1(key, tx.Bucket([]byte(metaBucket)).Get(key)).value); err != nil {
		return err
	}
	return create(tx, cp, &wire.FileTotals{Migrating: true})
}

// migrate finishes what beginMigration began.
func (d *dataFile) migrate(cp *wire.Checkpoint) (err error) {
	for err == nil && d.totals.Load().Migrating {
		err = d.update(func(t *txn) { t.migrate(cp) })
	}
	return err
}

// migrate moves as many keys as t has room for.
func (t *txn) migrate(cp *wire.Checkpoint) {
	keep := keeper{newRetention(cp.Floor, cp.Pins), cp.Applied}
	current, old := t.bucket(currentBucket1), t.bucket(oldBucket1)
	var moved, movedOld [][]byte // deleting under a cursor can skip a key
	c := current.Cursor()
	key, sealed := c.First()
	if key == nil {
		t.totals.Migrating = false
		t.check(t.tx.DeleteBucket([]byte(currentBucket1)))
		t.check(t.tx.DeleteBucket([]byte(oldBucket1)))
		return
	}
	for ; key != nil && !t.full(); key, sealed = c.Next() {
		first := len(movedOld)
		movedOld = t.migrateOld(old, key, movedOld, keep)
		if len(movedOld) > first && t.full() {
			break // the key stays, for the rest of its old versions
		}
		t.editKey(key, func(version) version { return unseal1(key, sealed) })
		moved = append(moved, key)
		t.putBytes += putBytes(len(key))
	}
	for _, key := range moved {
		current.delete(key)
	}
	for _, under := range movedOld {
		old.delete(under)
	}
}

// migrateOld moves old versions of key while t has room, and adds their keys to moved.
func (t *txn) migrateOld(old *bucket, key []byte, moved [][]byte, keep keeper) [][]byte {
	prefix, c := oldPrefix1(key), old.Cursor()
	for under, sealed := c.Seek(prefix); bytes.HasPrefix(under, prefix) && !t.full(); under, sealed = c.Next() {
		v := unseal1(under, sealed)
		until := v.seq
		v.seq = binary.BigEndian.Uint64(under[len(prefix):])
		t.retire(key, v, until, keep)
		moved = append(moved, under)
		t.putBytes += t.nodeBytes() + 3*len(sealed) // for its page, and its neighbours there
	}
	return moved
}
