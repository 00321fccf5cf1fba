package storage

import (
	"unsafe"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

// versionOverhead is the heap that a version in a table takes beside its bytes.
const versionOverhead = 96

// table holds the writes that are not on disk yet, in key order.
type table struct {
	newest btree.Map[string, *version]
	bytes  int
}

// add keeps r's bytes, which must never change.
func (t *table) add(seq uint64, r wire.Record) {
	v := &version{seq: seq, value: r.Value, deleted: r.Deleted}
	v.older, _ = t.newest.Set(asString(r.Key), v)
	t.bytes += len(r.Key) + len(r.Value) + versionOverhead
}

// versionAt returns nil if t has no version of key up to position.
func (t *table) versionAt(key []byte, position uint64) *version {
	v, _ := t.newest.Get(asString(key))
	for v != nil && v.seq > position {
		v = v.older
	}
	return v
}

// keys returns a cursor over t's keys from the near end of span on. The cursor
// gives nil at the end of t.
func (t *table) keys(span *wire.Span, reverse bool) func() []byte {
	it := t.newest.Iter()
	var ok bool
	step := it.Next
	switch {
	case !reverse:
		ok = it.Seek(asString(span.Start))
	case len(span.End) > 0 && it.Seek(asString(span.End)):
		ok, step = it.Prev(), it.Prev
	default:
		it = t.newest.Iter()
		ok, step = it.Last(), it.Prev
	}
	return func() []byte {
		if !ok {
			return nil
		}
		key := asBytes(it.Key())
		ok = step()
		return key
	}
}

// Keys are neither copied nor changed on their way from the feed to the disk.
func asString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
func asBytes(s string) []byte  { return unsafe.Slice(unsafe.StringData(s), len(s)) }
