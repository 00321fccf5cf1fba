package datafile

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"

	"github.com/sgtdb/sgt/internal/disk/pages"
	"github.com/sgtdb/sgt/internal/wire"
)

// bbolt rewrites a whole leaf for any change to it, and a leaf has at least two
// values, however large. So a large value is cut into numbered chunks in a bucket
// of their own. They fill single pages, which any later write can use again.
const (
	InlineBytes = 1300 // three to a page
	ChunkBytes  = 996  // four to a page
)

// reference is what a record holds in place of a large value.
type reference struct {
	First    uint64 // chunk
	Bytes    uint32
	Checksum uint32
}

const referenceBytes = 16

func (r reference) encode() []byte {
	b := binary.BigEndian.AppendUint64(make([]byte, 0, referenceBytes), r.First)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, r.Bytes), r.Checksum)
}

func decodeReference(b []byte) reference {
	if len(b) != referenceBytes {
		panic(errMalformed)
	}
	return reference{binary.BigEndian.Uint64(b), binary.BigEndian.Uint32(b[8:]), binary.BigEndian.Uint32(b[12:])}
}

func (r reference) chunks() uint64 { return (uint64(r.Bytes) + ChunkBytes - 1) / ChunkBytes }

func chunkKey(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

// Size returns the length of v's value, wherever that is.
func (v Version) Size() int {
	if v.large {
		return int(decodeReference(v.Value).Bytes)
	}
	return len(v.Value)
}

// store returns the body of a record for v, or nil for a delete.
func (t *Txn) store(v Version) []byte {
	if v.Deleted {
		return nil
	}
	if !v.large && len(v.Value) > InlineBytes {
		ref := reference{t.firstFreeChunk(), uint32(len(v.Value)), crc32.Checksum(v.Value, castagnoli)}
		for chunk := range slices.Chunk(v.Value, ChunkBytes) {
			t.chunkWriter.put(chunkKey(t.nextChunk), chunk)
			t.nextChunk++
		}
		t.check(t.chunkWriter.bolt.SetSequence(t.nextChunk))
		v.Value, v.large = ref.encode(), true
	}
	return v.encode()
}

// firstFreeChunk does not rely on the bucket's sequence alone, which has no checksum.
func (t *Txn) firstFreeChunk() uint64 {
	if t.nextChunk == 0 {
		t.nextChunk = t.chunks.bucket().Sequence
		if last, _ := t.chunks.newCursor().Last(); last != nil {
			t.nextChunk = max(t.nextChunk, binary.BigEndian.Uint64(last)+1)
		}
	}
	return t.nextChunk
}

// drop frees the chunks of a version that is going, if it has any.
func (t *Txn) drop(v Version) {
	if !v.large {
		return
	}
	ref := decodeReference(v.Value)
	for i := range ref.chunks() {
		t.chunkWriter.delete(chunkKey(ref.First + i))
	}
}

// AppendValue adds the value of version to b.
func (v *View) AppendValue(b []byte, version Version) []byte {
	b, ok := v.tryAppendValue(b, version)
	if !ok {
		panic(version.place.flaw(badValue))
	}
	return b
}

func (v *View) tryAppendValue(b []byte, version Version) (_ []byte, intact bool) {
	if !version.large {
		return append(b, version.Value...), true
	}
	ref, start := decodeReference(version.Value), len(b)
	b = slices.Grow(b, int(ref.Bytes))
	c := v.chunks.sharedCursor()
	c.Expect(v.courseFrom(ref))
	for _, chunk := c.Seek(chunkKey(ref.First)); len(chunk) > 0 && len(chunk) <= ChunkBytes; _, chunk = c.Next() {
		if b = append(b, chunk...); len(b)-start >= int(ref.Bytes) {
			return b, crc32.Checksum(b[start:], castagnoli) == ref.Checksum
		}
	}
	return b, false
}

// courseFrom reaches beyond ref if v reads values in the order in which they were written.
func (v *View) courseFrom(ref reference) pages.Course {
	const stride = 8 // a scan skips the values of other slots
	last := v.lastChunk
	v.lastChunk = ref.First
	if last != 0 && last < ref.First && ref.First-last <= stride*ref.chunks() {
		return toTheEnd
	}
	return pages.Course{Entries: math.MaxInt, End: chunkKey(ref.First + ref.chunks())}
}

// AppendRecord adds key and the value of version to a run of records.
func (v *View) AppendRecord(records, key []byte, version Version) []byte {
	if version.large {
		version.Value = v.AppendValue(nil, version)
	}
	return wire.AppendRecord(records, wire.Record{Key: key, Value: version.Value, Deleted: version.Deleted})
}
