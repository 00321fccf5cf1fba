package storage

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// bbolt rewrites a whole leaf for any change to it, and a leaf has at least two
// values, however large. So a large value is cut into numbered chunks in a bucket
// of their own. They fill single pages, which any later write can use again.
const (
	inlineBytes = 1300 // three to a page
	chunkBytes  = 996  // four to a page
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

func chunkKey(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

// size returns the length of v's value, wherever that is.
func (v version) size() int {
	if v.large {
		return int(decodeReference(v.value).Bytes)
	}
	return len(v.value)
}

// store returns the body of a record for v, or nil for a delete.
func (t *txn) store(v version) []byte {
	if v.deleted {
		return nil
	}
	if !v.large && len(v.value) > inlineBytes {
		n := t.chunks.Sequence()
		ref := reference{n, uint32(len(v.value)), crc32.Checksum(v.value, castagnoli)}
		for chunk := range slices.Chunk(v.value, chunkBytes) {
			t.chunks.put(chunkKey(n), chunk)
			n++
		}
		t.chunks.setSequence(n)
		v.value, v.large = ref.encode(), true
	}
	return v.encode()
}

// drop frees the chunks of a version that is going, if it has any.
func (t *txn) drop(v version) {
	if !v.large {
		return
	}
	ref := decodeReference(v.value)
	for i := range (ref.Bytes + chunkBytes - 1) / chunkBytes {
		t.chunks.delete(chunkKey(ref.First + uint64(i)))
	}
}

var errValue = errors.New("a large value does not match its checksum")

// appendValue adds v's value to b.
func (t *txn) appendValue(b []byte, v version) []byte {
	if !v.large {
		return append(b, v.value...)
	}
	ref, start := decodeReference(v.value), len(b)
	b = slices.Grow(b, int(ref.Bytes))
	c := t.chunks.Cursor()
	for _, chunk := c.Seek(chunkKey(ref.First)); len(b)-start < int(ref.Bytes); _, chunk = c.Next() {
		if len(chunk) == 0 || len(chunk) > chunkBytes {
			panic(errValue)
		}
		b = append(b, chunk...)
	}
	if crc32.Checksum(b[start:], castagnoli) != ref.Checksum {
		panic(errValue)
	}
	return b
}

// appendRecord adds key and v's value to a run of records.
func (t *txn) appendRecord(records, key []byte, v version) []byte {
	if v.large {
		v.value = t.appendValue(nil, v)
	}
	return wire.AppendRecord(records, wire.Record{Key: key, Value: v.value, Deleted: v.deleted})
}
