package storage

import (
	"bytes"
	"math"

	"github.com/sgtdb/sgt/internal/wire"
)

// walk visits in order the keys of the file that a reader at some position may
// see: the present ones, and those of the generations from that position on.
type walk struct {
	t       *txn
	reverse bool
	present *cursor
	past    []pastKey // of the generations that have keys left
	key     []byte    // nil at the end
}

// pastKey is the key of a generation that a walk will come to next.
type pastKey struct {
	generation
	key []byte
}

// walk starts at the near end of span. It does not stop at the far end.
func (t *txn) walk(span *wire.Span, reverse bool, position uint64) *walk {
	w := &walk{t: t, reverse: reverse, present: t.keys.cursor()}
	near := span.Start
	if reverse {
		near = span.End
		w.present.seekBefore(near)
	} else {
		w.present.seek(near)
	}
	for _, g := range t.generations(keptByPin(position)) {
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
func (w *walk) addPast(g generation, bound []byte) {
	c := w.t.history.cursor()
	if w.reverse {
		c.seekBefore(bound)
	} else {
		c.seek(bound)
	}
	if c.at.key != nil && generationOf(c.at.key) == g {
		w.past = append(w.past, pastKey{g, keyOf(c.at.key)})
	}
}

// nearer returns whichever key a scan meets first, where nil is none.
func nearer(a, b []byte, reverse bool) []byte {
	if a == nil || b != nil && (bytes.Compare(b, a) < 0) != reverse {
		return b
	}
	return a
}

func (w *walk) settle() {
	w.key = w.present.at.key
	for _, p := range w.past {
		w.key = nearer(w.key, p.key, w.reverse)
	}
}

func (w *walk) next() {
	beyond, step := uint64(math.MaxUint64), w.present.next
	if w.reverse {
		beyond, step = 0, w.present.prev
	}
	if bytes.Equal(w.key, w.present.at.key) {
		step()
	}
	past := w.past
	w.past = past[:0]
	for _, p := range past {
		if bytes.Equal(p.key, w.key) {
			w.addPast(p.generation, historyKey(p.generation, p.key, beyond))
		} else {
			w.past = append(w.past, p)
		}
	}
	w.settle()
}

// versionAt returns what the key held at position, and whether it still does.
func (w *walk) versionAt(position uint64) (v version, newest bool) {
	if bytes.Equal(w.key, w.present.at.key) {
		if v := decodeVersion(w.present.at.body); v.seq <= position {
			return v, true
		}
	}
	for _, p := range w.past {
		if p.generation >= keptByPin(position) && bytes.Equal(p.key, w.key) {
			if v, ok := w.t.oldVersion(p.generation, w.key, position); ok {
				return v, false
			}
		}
	}
	return absent, false
}
