package datafile

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"

	"github.com/sgtdb/sgt/internal/disk/pages"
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
// seq and the deleted bit as one varint, then the value. Such records have no links,
// so only a rebuild can tell what a damaged one has cost.
func unseal1(under, sealed []byte) Version {
	if !sumMatches(under, sealed) {
		panic(errors.New(badChecksum))
	}
	v := decodeVersion(sealed[crc32.Size:])
	v.Deleted, v.large = v.large, false
	return v
}

func oldPrefix1(key []byte) []byte {
	hash := sha256.Sum256(key)
	hash[0] = wire.SlotOf(key)
	return hash[:16]
}

func readHead1(entries map[string][]byte) head {
	h := head{format: firstFormat, checkpoint: new(wire.Checkpoint), totals: &wire.FileTotals{Migrating: true}}
	if h.checkpoint.UnmarshalVTUnsafe(bytes.Clone(unseal1([]byte(checkpointKey), entries[checkpointKey]).Value)) != nil {
		panic(errHead)
	}
	return h
}

// beginMigration changes the format first, so that an older sgt refuses the file
// from here on.
func (f *File) beginMigration(h head) error {
	s, err := writeHead(f.db, f.pages, h)
	if err == nil {
		f.publish(s)
	}
	return err
}

// migrate finishes what beginMigration began.
func (f *File) migrate() error {
	if f.now.Load().totals.Migrating && f.Migrating != nil {
		f.Migrating()
	}
	for repaired := false; f.now.Load().totals.Migrating; {
		err := f.Update((*Txn).migrate)
		if again := repaired && f.broken.Load() != nil; f.IsDamage(err) && !again {
			repaired, err = f.broken.Load() != nil, f.Repair(func() error { return nil })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// migrate moves as many keys as t has room for.
func (t *Txn) migrate() {
	keep := Keeper{NewRetention(t.checkpoint.Floor, t.checkpoint.Pins), t.checkpoint.Applied}
	current := t.writer(&tree{name: currentBucket1, state: t.state, vet: true})
	old := t.writer(&tree{name: oldBucket1, state: t.state, vet: true})
	c, inOld := current.tree.newCursor(), old.tree.newCursor()
	key, sealed := c.First()
	if key == nil {
		old.tree.bucket().Vet() // bbolt is about to walk it
		t.totals.Migrating = false
		t.check(t.tx.DeleteBucket([]byte(currentBucket1)))
		t.check(t.tx.DeleteBucket([]byte(oldBucket1)))
		return
	}
	for room := true; key != nil && room; room = !t.Full() {
		if !t.migrateOld(&old, inOld, key, keep) {
			return // the key stays, for the rest of its old versions
		}
		t.editKey(key, func(Version) Version { return unseal1(key, sealed) })
		current.delete(key)
		key, sealed = c.Next()
	}
}

// migrateOld moves old versions of key while t has room, and reports whether that was all.
// It checks the records on both sides too, since a damaged key can have taken one there.
func (t *Txn) migrateOld(old *writer, c *pages.Cursor, key []byte, keep Keeper) (done bool) {
	prefix := oldPrefix1(key)
	c.Seek(prefix)
	if under, sealed := c.Prev(); under != nil {
		unseal1(under, sealed)
	}
	for moved := 0; ; moved++ {
		under, sealed := c.Next()
		if under == nil {
			return true
		}
		v := unseal1(under, sealed)
		if !bytes.HasPrefix(under, prefix) {
			return true
		}
		if moved > 0 && t.Full() {
			return false
		}
		until := v.Seq
		v.Seq = binary.BigEndian.Uint64(under[len(prefix):])
		t.Retire(key, v, until, keep)
		old.delete(under)
		t.putBytes += 3 * len(sealed) // for its neighbours in its page
	}
}
