package sequencer

import (
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// baseBytes estimates the heap of a followed key, beside the key.
	baseBytes = 160
	// fewBaseBytes are followed even when the table is full. They cost about what
	// their transaction does.
	fewBaseBytes = 2 << 10
)

// bases follows the keys that clients are reading in order to add to them. A key
// that is written meanwhile has its value here, however briefly the cache keeps
// it. So one round of reading is always enough.
type bases struct {
	byKey map[string]*base
	bytes int
}

type base struct {
	key     string
	users   int
	written bool
	value   []byte // nil if deleted; cut, but enough to tell that it is no number
}

// following is the keys that one transaction has had followed.
type following struct {
	table *bases
	keys  []*base
}

// follow follows nothing if the keys are many and the table is over limit.
func (b *bases) follow(keys [][]byte, limit int) following {
	size, _ := wire.ClaimBytes(keys, nil)
	if b.bytes > limit && size+baseBytes*len(keys) > fewBaseBytes {
		return following{}
	}
	if b.byKey == nil {
		b.byKey = map[string]*base{}
	}
	f := following{table: b}
	for _, key := range keys {
		followed := b.byKey[string(key)]
		if followed == nil {
			followed = &base{key: string(key)}
			b.byKey[followed.key], b.bytes = followed, b.bytes+baseBytes+len(key)
		}
		followed.users++
		f.keys = append(f.keys, followed)
	}
	return f
}

func (f *following) end() {
	for _, followed := range f.keys {
		followed.users--
		if followed.users == 0 {
			delete(f.table.byKey, followed.key)
			f.table.bytes -= baseBytes + len(followed.key)
		}
	}
	*f = following{}
}

// write takes in a decided write.
func (b *bases) write(r wire.Record) {
	followed := b.byKey[string(r.Key)]
	if followed == nil {
		return
	}
	followed.written, followed.value = true, nil
	if !r.Deleted {
		followed.value = append([]byte{}, r.Value[:min(len(r.Value), wire.MaxNumberBytes+1)]...)
	}
}

// get returns the last write of key since it has been followed, if there was one.
func (b *bases) get(key []byte) (_ wire.Record, written bool) {
	followed := b.byKey[string(key)]
	if followed == nil || !followed.written {
		return wire.Record{}, false
	}
	return wire.Record{Key: key, Value: followed.value, Deleted: followed.value == nil}, true
}
