package client

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// A transaction of up to searchedKeys needs no index.
	searchedKeys = 16
	// Small keys and values share allocations of chunkBytes.
	chunkBytes = 192
)

// local is the values that a transaction has got or written.
type local struct {
	entries []entry
	index   map[string]int
	chunk   []byte
	adds    map[string]addend // they come on top of the entries
	// inOrder has the writes too, from the first scan on.
	inOrder *btree.Map[string, []byte]
}

type entry struct {
	key, value []byte // the value is nil if the key is absent
	modified   uint64 // of the value that was read
	written    bool
	mode       wire.Mode
}

// keep returns a copy of b that is not nil.
func (l *local) keep(b []byte) []byte {
	if len(b) == 0 || len(b) > chunkBytes/2 {
		return append([]byte{}, b...)
	}
	if len(b) > cap(l.chunk)-len(l.chunk) {
		l.chunk = make([]byte, 0, chunkBytes)
	}
	l.chunk = append(l.chunk, b...)
	return slices.Clip(l.chunk[len(l.chunk)-len(b):])
}

// keepValue returns a copy that is nil only if the key is absent.
func (l *local) keepValue(r wire.Record) []byte {
	if r.Deleted {
		return nil
	}
	return l.keep(r.Value)
}

// find returns nil for an unknown key. The result is valid until the next add.
func (l *local) find(key []byte) *entry {
	if l.index != nil {
		if i, ok := l.index[string(key)]; ok {
			return &l.entries[i]
		}
		return nil
	}
	for i := range l.entries {
		if bytes.Equal(l.entries[i].key, key) {
			return &l.entries[i]
		}
	}
	return nil
}

// add takes over key, which must be unknown.
func (l *local) add(key, value []byte) *entry {
	if l.entries = append(l.entries, entry{key: key, value: value}); len(l.entries) > searchedKeys {
		if l.index == nil {
			l.index = map[string]int{}
		}
		for i := len(l.index); i < len(l.entries); i++ {
			l.index[string(l.entries[i].key)] = i
		}
	}
	return &l.entries[len(l.entries)-1]
}

// write changes e, which find gave for r's key.
func (l *local) write(e *entry, r wire.Record, mode wire.Mode) {
	delete(l.adds, string(r.Key))
	if e == nil {
		e = l.add(l.keep(r.Key), nil)
	}
	if e.value, e.written, e.mode = l.keepValue(r), true, mode; l.inOrder != nil {
		l.inOrder.Set(string(e.key), e.value)
	}
}

// ordered returns the writes so far, which later ones do not change.
func (l *local) ordered() *btree.Map[string, []byte] {
	if l.inOrder == nil {
		l.inOrder = new(btree.Map[string, []byte])
		for _, e := range l.entries {
			if e.written {
				l.inOrder.Set(string(e.key), e.value)
			}
		}
	}
	return l.inOrder.Copy()
}

// writeSet is the writes of a commit request, in key order.
type writeSet struct {
	records, modes []byte
	err            error // an add to one of the transaction's own writes cannot be made
}

// drain empties l.
func (l *local) drain() (set writeSet) {
	set.err = l.enterAdds()
	writes := slices.DeleteFunc(l.entries, func(e entry) bool { return !e.written })
	*l = local{}
	slices.SortFunc(writes, func(a, b entry) int { return bytes.Compare(a.key, b.key) })
	size, plain := 0, true
	for _, e := range writes {
		size, plain = size+len(e.key)+len(e.value)+2*binary.MaxVarintLen16, plain && e.mode == wire.Plain
	}
	set.records = make([]byte, 0, size)
	for _, e := range writes {
		set.records = wire.AppendRecord(set.records, wire.Record{Key: e.key, Value: e.value, Deleted: e.value == nil})
		if !plain {
			set.modes = wire.AppendMode(set.modes, e.mode)
		}
	}
	return set
}

// enterAdds turns each add into a write: of the sum if the transaction wrote the
// key first, and otherwise of the addend, for the leader.
func (l *local) enterAdds() (first error) {
	for key, a := range l.adds {
		e := l.find([]byte(key))
		if e == nil {
			e = l.add([]byte(key), nil)
		}
		if !e.written {
			e.value, e.written, e.mode = nil, true, wire.Adding
		}
		var err error
		e.value, err = a.onto(e.key, e.value)
		first = cmp.Or(first, err)
	}
	return first
}
