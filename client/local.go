package client

import (
	"encoding/binary"
	"slices"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

// local is the values that a transaction has got or written.
type local struct {
	entries map[string]entry
	written []string
	// inOrder has the writes too, from the first scan on.
	inOrder *btree.Map[string, []byte]
}

type entry struct {
	value   []byte // nil if absent
	written bool
}

func (l *local) get(key []byte) (entry, bool) {
	e, ok := l.entries[string(key)]
	return e, ok
}

func (l *local) set(key string, e entry) {
	if l.entries == nil {
		l.entries = map[string]entry{}
	}
	l.entries[key] = e
}

func (l *local) remember(key, value []byte) { l.set(string(key), entry{value: value}) }

func (l *local) write(key, value []byte, first bool) {
	name := string(key)
	l.set(name, entry{value, true})
	if first {
		l.written = append(l.written, name)
	}
	if l.inOrder != nil {
		l.inOrder.Set(name, value)
	}
}

// ordered returns the writes so far, which later ones do not change.
func (l *local) ordered() *btree.Map[string, []byte] {
	if l.inOrder == nil {
		l.inOrder = new(btree.Map[string, []byte])
		for _, key := range l.written {
			l.inOrder.Set(key, l.entries[key].value)
		}
	}
	return l.inOrder.Copy()
}

// writes returns the records of a commit request, in key order.
func (l *local) writes() []byte {
	slices.Sort(l.written)
	size := 0
	for _, key := range l.written {
		size += len(key) + len(l.entries[key].value) + 2*binary.MaxVarintLen16
	}
	records := make([]byte, 0, size)
	for _, key := range l.written {
		value := l.entries[key].value
		records = wire.AppendRecord(records, wire.Record{Key: []byte(key), Value: value, Deleted: value == nil})
	}
	return records
}
