package datafile

import (
	"bytes"
	"cmp"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/wire"
)

// Txn is one change to the file. Its View shows the file as it was before. The keys
// that it writes must ascend, and the bytes that it is given must last until it ends.
type Txn struct {
	*View
	head
	tx    *bolt.Tx
	edits struct{ keys, history, overtaken *editor }

	chunkWriter writer
	nextChunk   uint64 // 0 until it is needed

	limit      int
	putBytes   int
	filings    []filing
	filedBytes int
	mirror     *compaction // nil unless one is under way
	err        error
}

func newTxn(before *View, tx *bolt.Tx, limit int, mirror *compaction) *Txn {
	s := before.state
	t := &Txn{View: before, head: s.head, tx: tx, limit: limit, mirror: mirror}
	t.totals = s.totals.CloneVT()
	t.edits.keys, t.edits.history, t.edits.overtaken = t.editor(&t.keys), t.editor(&t.history), t.editor(&t.overtaken)
	t.chunkWriter = t.writer(&t.chunks)
	t.chunkWriter.bolt.FillPercent = 1 // they are only appended
	s.buckets[metaBucket].Vet()
	return t
}

// check remembers the first error, for the end of the transaction.
func (t *Txn) check(err error) { t.err = cmp.Or(t.err, err) }

// putBytes is the heap for an entry of this size: its bytes, their copy in a
// page, and bbolt's note of it.
func putBytes(size int) int { return 2*size + 128 }

// nodeBytes is the most heap for a page that a transaction changes. bbolt does not
// split a page of four entries, so long keys make for large pages.
func (t *Txn) nodeBytes() int { return 3*pageBytes + 5*int(t.totals.LongestKey) }

// Full reports whether t should take no more.
func (t *Txn) Full() bool {
	stats := t.tx.Stats()
	return int(stats.GetNodeCount())*t.nodeBytes()+t.putBytes+t.filedBytes >= t.limit
}

// SetCheckpoint stores cp, which must not change afterwards. Holes end with the data of their slots.
func (t *Txn) SetCheckpoint(cp *wire.Checkpoint) {
	t.checkpoint = cp
	t.totals.Holes = Holes(t.totals.Holes).Only(wire.SlotsOf(cp.Present))
}

// finish makes the edits that have waited.
func (t *Txn) finish() error {
	t.settleHistory()
	for _, e := range []*editor{t.edits.keys, t.edits.history, t.edits.overtaken} {
		e.finish()
	}
	t.totals.Keys += uint64(t.edits.keys.added - t.edits.keys.removed)
	return cmp.Or(t.err, t.write(t.tx))
}

// editKey is editor.edit for the newest version of a key.
func (t *Txn) editKey(key []byte, change func(Version) Version) {
	t.totals.LongestKey = max(t.totals.LongestKey, uint64(len(key)))
	t.edits.keys.edit(key, func(old record) []byte { return t.store(change(decodeVersion(old.body))) })
}

// Write stores versions of key, the oldest first, and returns those that t has no
// room for. It skips what a flush that was cut off has stored already.
func (t *Txn) Write(key []byte, versions []*Version, keep Keeper) []*Version {
	t.Found(key, versions[0].Seq)
	t.editKey(key, func(last Version) Version {
		for room := true; room; room = len(versions) > 0 && !t.Full() {
			if v := versions[0]; v.Seq > last.Seq {
				t.Retire(key, last, v.Seq, keep)
				last = *v
			}
			versions = versions[1:]
		}
		return last
	})
	return versions
}

// Overtake tells a copy that what it brings for key held only until seq.
func (t *Txn) Overtake(key []byte, seq uint64) {
	t.edits.overtaken.edit(key, func(earlier record) []byte {
		if earlier.key != nil {
			return earlier.body
		}
		return Version{Seq: seq}.encode()
	})
}

// Backfill stores the last version of key that a copy brings.
func (t *Txn) Backfill(key []byte, v Version, keep Keeper) {
	c := t.overtaken.lookup()
	if until := c.find(key); until.key != nil {
		t.Retire(key, v, decodeVersion(until.body).Seq, keep)
	} else {
		t.editKey(key, func(Version) Version { return v })
	}
}

// These three work from a key on, which is empty at first. They return where to go on, or nil at the end.

// PurgeKeys drops the newest versions in these slots.
func (t *Txn) PurgeKeys(from []byte, slots wire.Slots) []byte {
	return t.purge(t.edits.keys, from, func(key []byte) bool { return slots.Has(wire.SlotOf(key)) })
}

// PurgeHistory drops the overwritten versions in these slots.
func (t *Txn) PurgeHistory(from []byte, slots wire.Slots) []byte {
	return t.purge(t.edits.history, from, func(under []byte) bool { return slots.Has(wire.SlotOf(keyOf(under))) })
}

// ForgetOvertaken drops the notes that Overtake has made.
func (t *Txn) ForgetOvertaken(from []byte) []byte {
	return t.purge(t.edits.overtaken, from, func([]byte) bool { return true })
}

// purgeKeys is how many keys one transaction looks at.
const purgeKeys = 1 << 16

func (t *Txn) purge(e *editor, from []byte, doomed func(key []byte) bool) []byte {
	at := e.chain.cursor(toTheEnd)
	r := at.seek(from)
	for examined := 0; r.key != nil && examined < purgeKeys && (examined == 0 || !t.Full()); r, examined = at.next(), examined+1 {
		if doomed(r.key) {
			e.edit(r.key, func(old record) []byte {
				t.drop(decodeVersion(old.body))
				return nil
			})
		}
	}
	return bytes.Clone(r.key)
}
