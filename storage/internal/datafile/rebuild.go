package datafile

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/disk/pages"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// brokenSuffix names an empty file, by which the next start knows that the structure is broken.
	brokenSuffix = ".broken"
	// AsideSuffix names a broken file that may have more than could be salvaged.
	AsideSuffix = ".damaged"
)

// rebuild replaces a broken file with one that has all of its intact records, and
// holes for the rest. Reads go on in the old one meanwhile.
func (f *File) rebuild(proceed func() error) error {
	if err := cmp.Or(f.failed, f.abandonCompaction(errors.New("its file is damaged"))); err != nil {
		return err
	}
	if _, err := os.Stat(f.Path + brokenSuffix); err != nil {
		if err := disk.WriteFile(f.Path+brokenSuffix, nil); err != nil {
			return err
		}
	}
	if err := proceed(); err != nil {
		return err
	}
	next, err := f.createNext()
	if err != nil {
		return err
	}
	s := f.now.Load()
	b := &builder{head: s.head, file: f, from: s.salvage(s.names()...), next: next, proceed: proceed}
	b.totals = s.totals.CloneVT()
	if b.build(); b.err == nil && len(b.totals.Holes) > 0 {
		if err := os.Link(f.Path, f.Path+AsideSuffix); !errors.Is(err, fs.ErrExist) { // an earlier one has more
			b.err = cmp.Or(err, disk.SyncFolderOf(f.Path))
		}
	}
	if b.err != nil {
		return errors.Join(b.err, f.discardNext(next))
	}
	if err := f.replace(next, b.head); err != nil {
		return err
	}
	return disk.Remove(f.Path + brokenSuffix)
}

// builder fills the next file.
type builder struct {
	head
	file    *File
	from    *pages.Salvage
	next    *bolt.DB
	proceed func() error

	entries []entry // for the next transaction
	bytes   int
	err     error
}

func (b *builder) build() {
	if b.format != firstFormat {
		b.totals.Keys = b.chain(keysBucket)
		b.chain(historyBucket)
		b.chunks()
	}
	if b.totals.Migrating {
		b.bucket1(currentBucket1, func(span *wire.Span) { b.loseKeys(span, 0, wire.AllSlots().Bytes()) })
		b.bucket1(oldBucket1, func(*wire.Span) { b.losePast(new(wire.Span), wire.AllSlots().Bytes()) })
	}
}

// put reports whether to go on.
func (b *builder) put(bucket string, key, value []byte) bool {
	b.entries = append(b.entries, entry{key, value})
	if b.bytes += putBytes(len(key) + len(value)); b.bytes >= b.file.TxnBytes {
		b.commit(bucket, 0)
	}
	return b.err == nil
}

func (b *builder) commit(bucket string, sequence uint64) {
	defer b.file.Writes.begin().end()
	entries := b.entries
	if b.entries, b.bytes = nil, 0; b.err != nil {
		return
	}
	if b.err = cmp.Or(b.proceed(), b.file.beforeWrite()); b.err != nil {
		return
	}
	b.err = b.next.Update(func(tx *bolt.Tx) error { return fill(tx, bucket, entries, sequence) })
}

// fill adds entries, which ascend, to a bucket of a new file.
func fill(tx *bolt.Tx, bucket string, entries []entry, sequence uint64) error {
	b, err := tx.CreateBucketIfNotExists([]byte(bucket))
	if err != nil {
		return err
	}
	b.FillPercent = 1
	for _, e := range entries {
		err = cmp.Or(err, b.Put(e.key, e.sealed))
	}
	return cmp.Or(err, b.SetSequence(sequence))
}

// chain copies the intact records of a chain, links them again, and counts them.
func (b *builder) chain(name string) (records uint64) {
	var first uint32
	g := gap{before: record{link: b.firstLink(name, b.from.Sequence(name))}}
	closeGap := func(after record) bool {
		if b.firstLinks == nil && g.before.key == nil && len(g.junk) > 0 {
			g.before.link |= 1 // a sequence of 0 would say that nothing is lost, and is not to be trusted
		}
		b.noteLosses(name, &g, after.key)
		before := g.before
		before.link, g = linkTo(after.key), gap{before: after}
		if before.key == nil {
			first = before.link
			return true
		}
		records++
		return b.put(name, before.key, before.seal())
	}
	for key, sealed := range b.from.Entries(name, sumMatches) {
		if r, ok := tryUnseal(key, sealed); !ok || bytes.Compare(key, g.before.key) <= 0 {
			g.add(key, sealed)
		} else if !closeGap(r) {
			return records
		}
	}
	closeGap(record{})
	b.commit(name, uint64(first))
	return records
}

// chunks copies those that are in order. The values that use them show whether they are right.
func (b *builder) chunks() {
	var last []byte
	var held entry // until the next shows whether its number is too high
	pass := func(next []byte) bool {
		if held.key == nil || bytes.Compare(last, next) < 0 && bytes.Compare(next, held.key) <= 0 {
			return true
		}
		last = held.key
		return b.put(chunksBucket, held.key, held.sealed)
	}
	likely := func(key, chunk []byte) bool { return len(key) == numberBytes && len(chunk) <= ChunkBytes }
	for key, chunk := range b.from.Entries(chunksBucket, likely) {
		if !likely(key, chunk) || bytes.Compare(key, last) <= 0 {
			continue
		}
		if !pass(key) {
			return
		}
		held = entry{key, chunk}
	}
	pass(nil)
	sequence := b.from.Sequence(chunksBucket)
	if last != nil {
		sequence = max(sequence, binary.BigEndian.Uint64(last)+1)
	}
	b.commit(chunksBucket, sequence)
}

// bucket1 copies the intact records of a bucket of format 1, and tells lose where others were.
func (b *builder) bucket1(name string, lose func(*wire.Span)) {
	var last []byte
	lost := false
	for key, sealed := range b.from.Entries(name, sumMatches) {
		if !sumMatches(key, sealed) || bytes.Compare(key, last) <= 0 {
			lost = true
			continue
		}
		if lost {
			lose(between(last, key))
		}
		if last, lost = key, false; !b.put(name, key, sealed) {
			return
		}
	}
	if lost {
		lose(between(last, nil))
	}
	b.commit(name, 0)
}
