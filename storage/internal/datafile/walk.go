package datafile

import (
	"bytes"
	"math"

	"github.com/sgtdb/sgt/internal/disk/pages"
	"github.com/sgtdb/sgt/internal/wire"
)

// Walk visits in order the keys of the file that a reader at some position may
// see: the present ones, and those of the generations from that position on.
type Walk struct {
	view    *View
	reverse bool
	present *cursor
	past    []pastKey // of the generations that have keys left
	Key     []byte    // nil at the end
}

// pastKey is the key of a generation that a walk will come to next.
type pastKey struct {
	generation
	key []byte
}

// Walk starts at the near end of span. It does not stop at the far end, but reads
// ahead only up to there, and for about so many keys.
func (v *View) Walk(span *wire.Span, reverse bool, position uint64, keys int) *Walk {
	near, far := span.Start, span.End
	if reverse {
		near, far = far, near
	}
	w := &Walk{view: v, reverse: reverse, present: v.keys.cursor(pages.Course{Entries: keys, Reverse: reverse, End: far})}
	if reverse {
		w.present.seekBefore(near)
	} else {
		w.present.seek(near)
	}
	for _, g := range v.generations(keptByPin(position)) {
		bound := historyKey(g, near, 0)
		if reverse && len(near) == 0 {
			bound = (g + 1).start()
		}
		w.addPast(g, bound)
	}
	w.settle()
	return w
}

// addPast finds the key of g that comes next beyond bound.
func (w *Walk) addPast(g generation, bound []byte) {
	c := w.view.history.lookup()
	if w.reverse {
		c.seekBefore(bound)
	} else {
		c.seek(bound)
	}
	if c.at.key != nil && generationOf(c.at.key) == g {
		w.past = append(w.past, pastKey{g, keyOf(c.at.key)})
	}
}

// Nearer returns whichever key a scan meets first, where nil is none.
func Nearer(a, b []byte, reverse bool) []byte {
	if a == nil || b != nil && (bytes.Compare(b, a) < 0) != reverse {
		return b
	}
	return a
}

func (w *Walk) settle() {
	w.Key = w.present.at.key
	for _, p := range w.past {
		w.Key = Nearer(w.Key, p.key, w.reverse)
	}
}

// Next moves on to the next key.
func (w *Walk) Next() {
	beyond, step := uint64(math.MaxUint64), w.present.next
	if w.reverse {
		beyond, step = 0, w.present.prev
	}
	if bytes.Equal(w.Key, w.present.at.key) {
		step()
	}
	past := w.past
	w.past = past[:0]
	for _, p := range past {
		if bytes.Equal(p.key, w.Key) {
			w.addPast(p.generation, historyKey(p.generation, p.key, beyond))
		} else {
			w.past = append(w.past, p)
		}
	}
	w.settle()
}

// VersionAt returns what the key held at position, and whether it still does.
func (w *Walk) VersionAt(position uint64) (v Version, newest bool) {
	if bytes.Equal(w.Key, w.present.at.key) {
		if v := w.view.keys.version(w.present.at); v.Seq <= position {
			return v, true
		}
	}
	for _, p := range w.past {
		if p.generation >= keptByPin(position) && bytes.Equal(p.key, w.Key) {
			if v, ok := w.view.oldVersion(p.generation, w.Key, position); ok {
				return v, false
			}
		}
	}
	return Absent, false
}
