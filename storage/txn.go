package storage

import (
	"bytes"
	"cmp"
	"errors"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/wire"
)

// txnBytes is the heap at which a transaction is full. bbolt builds there every
// page that a transaction changes, so the bytes written say little about it.
const txnBytes = 48 << 20

// txn is the file within one bbolt transaction.
type txn struct {
	tx                       *bolt.Tx
	meta, chunks             *bucket
	keys, history, overtaken *chain
	known                    *[]generation // all of them, once a read has needed them

	// For writes only.
	totals     *wire.FileTotals
	limit      int
	putBytes   int
	filings    []filing
	filedBytes int
	mirror     *compaction // nil unless one is under way
	err        error
}

// bucket passes every change through its transaction's accounts.
type bucket struct {
	*bolt.Bucket
	name string
	t    *txn
}

func newTxn(tx *bolt.Tx) *txn {
	t := &txn{tx: tx}
	t.keys, t.history, t.chunks = &chain{bucket: t.bucket(keysBucket)}, &chain{bucket: t.bucket(historyBucket)}, t.bucket(chunksBucket)
	if tx.Writable() {
		t.meta, t.overtaken = t.bucket(metaBucket), &chain{bucket: t.bucket(overtakenBucket)}
		t.chunks.FillPercent = 1 // they are only appended
	}
	return t
}

func (t *txn) bucket(name string) *bucket {
	b := t.tx.Bucket(asBytes(name))
	if b == nil {
		panic(errors.New("it has no bucket named " + name))
	}
	return &bucket{b, name, t}
}

// check remembers the first error, for the end of the transaction.
func (t *txn) check(err error) { t.err = cmp.Or(t.err, err) }

// putBytes is the heap for an entry of this size: its bytes, their copy in a
// page, and bbolt's note of it.
func putBytes(size int) int { return 2*size + 128 }

// nodeBytes is the most heap for a page that a transaction changes. bbolt does not
// split a page of four entries, so long keys make for large pages.
func (t *txn) nodeBytes() int { return 3*pageBytes + 5*int(t.totals.LongestKey) }

func (t *txn) full() bool {
	stats := t.tx.Stats()
	return int(stats.GetNodeCount())*t.nodeBytes()+t.putBytes+t.filedBytes >= t.limit
}

func (b *bucket) put(key, value []byte) {
	b.t.putBytes += putBytes(len(key) + len(value))
	b.t.check(b.Put(key, value))
	b.t.mirror.note(b.name, key, value)
}

func (b *bucket) delete(key []byte) {
	b.t.check(b.Delete(key))
	b.t.mirror.note(b.name, key, nil)
}

func (b *bucket) setSequence(n uint64) { b.t.check(b.SetSequence(n)) }

// message is what the meta bucket holds, apart from the format.
type message interface {
	MarshalVT() ([]byte, error)
	UnmarshalVTUnsafe([]byte) error
}

func (t *txn) putMeta(key string, m message) {
	body, err := m.MarshalVT()
	t.check(err)
	t.meta.put(asBytes(key), record{key: asBytes(key), body: body}.seal())
}

func getMeta(meta *bolt.Bucket, key string, m message) error {
	return m.UnmarshalVTUnsafe(bytes.Clone(unseal(asBytes(key), meta.Get(asBytes(key))).body))
}

// finish makes the edits that have waited.
func (t *txn) finish() error {
	t.settleHistory()
	for _, c := range []*chain{t.keys, t.history, t.overtaken} {
		c.finish()
	}
	t.totals.Keys += uint64(t.keys.added - t.keys.removed)
	t.putMeta(totalsKey, t.totals)
	return t.err
}

// editKey is chain.edit for the newest version of a key.
func (t *txn) editKey(key []byte, change func(version) version) {
	t.totals.LongestKey = max(t.totals.LongestKey, uint64(len(key)))
	t.keys.edit(key, func(body []byte) []byte { return t.store(change(decodeVersion(body))) })
}

// write stores versions of key, the oldest first, and returns those that t has no
// room for. It skips what a flush that was cut off has stored already.
func (t *txn) write(key []byte, versions []*version, keep keeper) []*version {
	t.editKey(key, func(last version) version {
		for room := true; room; room = len(versions) > 0 && !t.full() {
			if v := versions[0]; v.seq > last.seq {
				t.retire(key, last, v.seq, keep)
				last = *v
			}
			versions = versions[1:]
		}
		return last
	})
	return versions
}
