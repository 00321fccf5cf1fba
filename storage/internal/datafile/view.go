package datafile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"github.com/sgtdb/sgt/internal/disk/pages"
)

// View is the file as one transaction left it. The bytes that it returns last only as long as it does.
type View struct {
	state                    *state
	keys, history, overtaken chain
	chunks                   tree
	known                    *[]generation // all of them, once a read has needed them

	op        *operation
	asked     int    // of the keys that come next
	lastChunk uint64 // where the last large value began
}

// toTheEnd is the course of a pass over a whole bucket.
var toTheEnd = pages.Course{Entries: math.MaxInt}

// tree is a bucket, for reading.
type tree struct {
	name   string
	state  *state
	op     *operation
	vet    bool
	shared *pages.Cursor
}

// view returns a View, which checks the whole of each page that it reads if vet is set.
func (s *state) view(op *operation, vet bool) *View {
	open := func(name string) tree { return tree{name: name, state: s, op: op, vet: vet} }
	return &View{state: s, op: op, keys: chain{open(keysBucket)}, history: chain{open(historyBucket)}, overtaken: chain{open(overtakenBucket)}, chunks: open(chunksBucket)}
}

func (t *tree) bucket() *pages.Bucket {
	b := t.state.buckets[t.name]
	if b == nil {
		panic(errors.New("its buckets cannot be found"))
	}
	return b
}

func (t *tree) newCursor() *pages.Cursor {
	open := t.bucket().Cursor
	if t.vet {
		open = t.bucket().Vetter
	}
	c := open()
	c.Waited = t.op.gotPage
	return c
}

// sharedCursor is for those who are done with it before they call anything else.
func (t *tree) sharedCursor() *pages.Cursor {
	if t.shared == nil {
		t.shared = t.newCursor()
	}
	return t.shared
}

// Newest returns the last version of key, or Absent if that is a delete.
func (v *View) Newest(key []byte) Version {
	c := v.keys.lookup()
	return v.keys.version(c.find(key))
}

// Expect lets the disk fetch the pages of many keys side by side, once v has had to
// wait for one. Call it before each key of a list, with the count of those that are
// left. key(0) is the next, and nil stands for one that needs no lookup.
func (v *View) Expect(left int, key func(i int) []byte) {
	if !v.op.waited {
		return
	}
	v.asked = max(v.asked-1, 0)
	for most := min(left, v.state.pages.Depth()); v.asked < most; v.asked++ {
		if next := key(v.asked); next != nil {
			v.ask(next)
		}
	}
}

// ask has the disk begin on the record of key or, if that is in memory, on its large value.
func (v *View) ask(key []byte) {
	found, sealed := v.keys.sharedCursor().Ask(key)
	if len(sealed) > recordHead+binary.MaxVarintLen64+referenceBytes || !bytes.Equal(found, key) {
		return
	}
	r, intact := tryUnseal(key, sealed)
	if !intact {
		return
	}
	if version := decodeVersion(r.body); version.large {
		v.chunks.sharedCursor().Ask(chunkKey(decodeReference(version.Value).First))
	}
}

// Holes returns where the file may lack versions.
func (v *View) Holes() Holes { return v.state.totals.Holes }

// HoledAt returns a position after which no version that a hole has swallowed was written.
func (v *View) HoledAt() uint64 { return v.state.totals.HoledAt }
