package store

import (
	"slices"
	"strings"
	"sync"
	"unsafe"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// versionOverhead is the heap that a version in a table takes beside its bytes.
const versionOverhead = 144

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

type version struct {
	datafile.Version
	older *version
}

func (r *row) oldestFirst(buffer []*datafile.Version) []*datafile.Version {
	for v := r.newest; v != nil; v = v.older {
		buffer = append(buffer, &v.Version)
	}
	slices.Reverse(buffer)
	return buffer
}

func newTable(keys int) *table {
	return &table{byKey: make(map[string]*row, keys), rows: make([]*row, 0, keys)}
}

// add keeps the bytes of key and v, which must never change.
func (t *table) add(key []byte, v datafile.Version) {
	t.bytes += len(key) + len(v.Value) + versionOverhead
	if known := t.byKey[string(key)]; known != nil {
		known.newest = &version{v, known.newest}
		return
	}
	added := &row{key: asString(key), first: version{Version: v}}
	added.newest = &added.first
	t.byKey[added.key], t.rows = added, append(t.rows, added)
}

// versionAt returns nil if t has no version of key up to position.
func (t *table) versionAt(key []byte, position uint64) *datafile.Version {
	known := t.byKey[string(key)]
	if known == nil {
		return nil
	}
	for v := known.newest; v != nil; v = v.older {
		if v.Seq <= position {
			return &v.Version
		}
	}
	return nil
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
