package datafile

import (
	"errors"

	"github.com/sgtdb/sgt/internal/disk/pages"
)

// View is the file as one transaction left it. The bytes that it returns last only as long as it does.
type View struct {
	state                    *state
	keys, history, overtaken chain
	chunks                   tree
	known                    *[]generation // all of them, once a read has needed them
}

// tree is a bucket, for reading.
type tree struct {
	name   string
	state  *state
	vet    bool
	shared *pages.Cursor
}

// view returns a View, which checks the whole of each page that it reads if vet is set.
func (s *state) view(vet bool) *View {
	open := func(name string) tree { return tree{name: name, state: s, vet: vet} }
	return &View{state: s, keys: chain{open(keysBucket)}, history: chain{open(historyBucket)}, overtaken: chain{open(overtakenBucket)}, chunks: open(chunksBucket)}
}

func (t *tree) bucket() *pages.Bucket {
	b := t.state.buckets[t.name]
	if b == nil {
		panic(errors.New("its buckets cannot be found"))
	}
	return b
}

func (t *tree) newCursor() *pages.Cursor {
	if t.vet {
		return t.bucket().Vetter()
	}
	return t.bucket().Cursor()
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

// Holes returns where the file may lack versions.
func (v *View) Holes() Holes { return v.state.totals.Holes }

// HoledAt returns a position after which no version that a hole has swallowed was written.
func (v *View) HoledAt() uint64 { return v.state.totals.HoledAt }
