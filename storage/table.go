package storage

import (
	"slices"
	"strings"
	"sync"
	"unsafe"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

// versionOverhead is the heap that a version in a table takes beside its bytes.
const versionOverhead = 128

// table holds the writes that are not on disk yet. Only scans pay for keeping
// them in order.
type table struct {
	byKey map[string]*row
	rows  []*row // in the order of their first writes
	bytes int

	ordering sync.Mutex // scans share the store's lock
	inOrder  btree.Set[string]
}

// row is the versions of one key, the newest first.
type row struct {
	key    string
	newest *version
	first  version // spares most keys an allocation
}

func newTable(keys int) *table {
	return &table{byKey: make(map[string]*row, keys), rows: make([]*row, 0, keys)}
}

// add keeps r's bytes, which must never change.
func (t *table) add(seq uint64, r wire.Record) {
	t.bytes += len(r.Key) + len(r.Value) + versionOverhead
	if known := t.byKey[string(r.Key)]; known != nil {
		known.newest = &version{seq: seq, value: r.Value, deleted: r.Deleted, older: known.newest}
		return
	}
	added := &row{key: asString(r.Key), first: version{seq: seq, value: r.Value, deleted: r.Deleted}}
	added.newest = &added.first
	t.byKey[added.key], t.rows = added, append(t.rows, added)
}

// versionAt returns nil if t has no version of key up to position.
func (t *table) versionAt(key []byte, position uint64) *version {
	known := t.byKey[string(key)]
	if known == nil {
		return nil
	}
	v := known.newest
	for v != nil && v.seq > position {
		v = v.older
	}
	return v
}

// sorted returns the rows of a table that no longer changes.
func (t *table) sorted() []*row {
	rows := slices.Clone(t.rows)
	slices.SortFunc(rows, func(a, b *row) int { return strings.Compare(a.key, b.key) })
	return rows
}

// keys returns a cursor over t's keys from the near end of span on. The cursor
// gives nil at the end of t.
func (t *table) keys(span *wire.Span, reverse bool) func() []byte {
	t.ordering.Lock()
	for _, added := range t.rows[t.inOrder.Len():] {
		t.inOrder.Insert(added.key)
	}
	t.ordering.Unlock()

	it := t.inOrder.Iter()
	var ok bool
	step := it.Next
	switch {
	case !reverse:
		ok = it.Seek(asString(span.Start))
	case len(span.End) > 0 && it.Seek(asString(span.End)):
		ok, step = it.Prev(), it.Prev
	default:
		it = t.inOrder.Iter()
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
