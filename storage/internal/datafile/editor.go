package datafile

import (
	"bytes"

	bolt "go.etcd.io/bbolt"
)

// writer passes every change to a bucket through its transaction's accounts.
type writer struct {
	t    *Txn
	tree *tree
	bolt *bolt.Bucket
}

func (t *Txn) writer(of *tree) writer { return writer{t, of, t.tx.Bucket([]byte(of.name))} }

// put needs one of the tree's cursors to have been where key belongs, and so to have vetted the way.
func (w *writer) put(key, value []byte) {
	w.t.putBytes += putBytes(len(key) + len(value))
	w.t.check(w.bolt.Put(key, value))
	w.t.mirror.note(w.tree.name, key, value)
}

func (w *writer) delete(key []byte) {
	w.tree.sharedCursor().VetDelete(key)
	w.t.check(w.bolt.Delete(key))
	w.t.mirror.note(w.tree.name, key, nil)
}

// store writes a record of a chain, which may be the one that stands before the first.
func (w *writer) store(r record) {
	if r.key == nil {
		w.t.check(w.bolt.SetSequence(uint64(r.link)))
	} else {
		w.put(r.key, r.seal())
	}
}

// editor changes a chain. It reads the chain as it was before the transaction, so the
// keys of its edits must ascend.
type editor struct {
	writer
	chain *chain

	// tail is the last record up to the key that was last changed. It is written
	// when the edits move on, so a run of new keys costs one put each.
	tail    record
	changed []byte
	dirty   bool
	// If inGap is set, the chain had no record after changed and before gapEnd, or none at all if that is nil.
	inGap  bool
	gapEnd []byte

	added, removed int
	addedInRuns    int // straight after another added key
}

func (t *Txn) editor(c *chain) *editor { return &editor{writer: t.writer(&c.tree), chain: c} }

// edit replaces the record under key, or the zero record, with the body that change
// makes of it. A nil body removes it.
func (e *editor) edit(key []byte, change func(old record) []byte) {
	at := e.chain.lookup()
	var old, before record
	sameGap := e.inGap && (e.gapEnd == nil || bytes.Compare(key, e.gapEnd) < 0)
	if !sameGap {
		old, e.inGap = at.find(key), false
	}
	body := change(old)
	if bytes.Equal(body, old.body) {
		return
	}
	if old.key != nil && body != nil {
		e.settle()
		e.tail, e.changed, e.dirty = record{key, body, old.link}, key, true
		return
	}
	if !sameGap {
		e.gapEnd = at.at.key
		if before = at.prev(); e.changed == nil || bytes.Compare(before.key, e.changed) > 0 {
			e.settle()
			e.tail = before
		}
	}
	e.changed, e.dirty = key, true
	if body == nil {
		e.tail.link = old.link
		e.delete(key)
		e.removed++
		return
	}
	if e.added++; sameGap {
		e.addedInRuns++
	}
	added := record{key, body, e.tail.link}
	e.tail.link = linkTo(key)
	e.store(e.tail)
	e.tail, e.inGap = added, true
}

func (e *editor) settle() {
	if e.dirty {
		e.store(e.tail)
	}
	e.dirty = false
}

// finish ends the edits. Pages are filled if the new keys came in runs. Scattered
// keys would split full pages again at once, so bbolt's half-full ones suit them.
func (e *editor) finish() {
	e.settle()
	if e.addedInRuns > e.added*3/4 {
		e.bolt.FillPercent = 0.95
	}
}
