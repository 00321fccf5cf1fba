package datafile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/wire"
)

// A format is a version of the layout of the buckets:
//
//	meta       the format, a wire.Checkpoint, the wire.FileTotals and a wire.FileSpare
//	keys       a chain: key -> its newest version, unless that is a delete
//	history    a chain: historyKey -> an overwritten version
//	overtaken  a chain, during a copy: key -> the seq of its first write since that began
//	chunks     number -> a piece of a large value
//
// A file has the lowest that fits it, so that an older sgt opens all that it can.
const (
	firstFormat  = 1 // see migrate.go
	plainFormat  = 2
	holedFormat  = 3 // its totals list holes, whose keys a reader of format 2 would call absent
	newestFormat = holedFormat
)

const (
	metaBucket      = "meta"
	keysBucket      = "keys"
	historyBucket   = "history"
	overtakenBucket = "overtaken"
	chunksBucket    = "chunks"

	checkpointKey = "checkpoint"
	formatKey     = "format"
	spareKey      = "spare"
	totalsKey     = "totals"

	pageBytes = 4096
)

var (
	chainNames  = []string{keysBucket, historyBucket, overtakenBucket}
	bucketNames = slices.Concat(chainNames, []string{chunksBucket, metaBucket})
)

// head is the contents of the bucket meta.
type head struct {
	format     byte
	checkpoint *wire.Checkpoint
	totals     *wire.FileTotals
	firstLinks []uint32 // of chainNames; nil if they are not known
}

// reached returns the position after which the file has no write.
func (h *head) reached() uint64 { return max(h.checkpoint.Applied, h.checkpoint.Reached) }

// message is what the meta bucket holds, apart from the format.
type message interface {
	MarshalVT() ([]byte, error)
	UnmarshalVTUnsafe([]byte) error
}

// write makes the buckets that tx lacks, and stores h. It must be the last change in tx.
func (h *head) write(tx *bolt.Tx) error {
	if h.format = plainFormat; len(h.totals.Holes) > 0 {
		h.format = holedFormat
	}
	for _, name := range bucketNames {
		if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
			return err
		}
	}
	h.firstLinks = nil
	for _, name := range chainNames {
		h.firstLinks = append(h.firstLinks, uint32(tx.Bucket([]byte(name)).Sequence()))
	}
	meta := tx.Bucket([]byte(metaBucket))
	put := func(key string, m message) error {
		body, err := m.MarshalVT()
		return cmp.Or(err, meta.Put([]byte(key), record{key: []byte(key), body: body}.seal()))
	}
	spare := &wire.FileSpare{Transaction: uint64(tx.ID()), Format: uint32(h.format), Checkpoint: h.checkpoint, Totals: h.totals, FirstLinks: h.firstLinks}
	return cmp.Or(meta.Put([]byte(formatKey), []byte{h.format}), put(checkpointKey, h.checkpoint), put(totalsKey, h.totals), put(spareKey, spare))
}

// metaIntact reports whether this is an entry of the bucket meta, as it was written.
func metaIntact(key, value []byte) bool {
	return string(key) == formatKey && len(value) == 1 || sumMatches(key, value)
}

var errHead = errors.New("its bucket meta cannot be read")

// readHead decodes the entries of the bucket meta, as this transaction of bbolt's left
// them. If it needed the spare, whole is false. It panics if that does not help either.
func readHead(entries map[string][]byte, transaction uint64) (h head, whole bool, err error) {
	get := func(key string, m message) bool {
		r, ok := tryUnseal([]byte(key), entries[key])
		return ok && m.UnmarshalVTUnsafe(bytes.Clone(r.body)) == nil
	}
	h = head{checkpoint: new(wire.Checkpoint), totals: new(wire.FileTotals)}
	if len(entries[formatKey]) == 1 {
		h.format = entries[formatKey][0]
	}
	hasCheckpoint, hasTotals, spare := get(checkpointKey, h.checkpoint), get(totalsKey, h.totals), new(wire.FileSpare)
	whole = true
	switch {
	case get(spareKey, spare) && spare.Transaction == transaction && (!hasCheckpoint || h.checkpoint.EqualVT(spare.Checkpoint)):
		whole = hasCheckpoint && hasTotals && uint32(h.format) == spare.Format
		h = head{byte(spare.Format), cmp.Or(spare.Checkpoint, new(wire.Checkpoint)), cmp.Or(spare.Totals, new(wire.FileTotals)), spare.FirstLinks}
	case h.format > newestFormat:
	case h.format == firstFormat && !hasTotals:
		h = readHead1(entries)
	case h.format < plainFormat || !hasCheckpoint || !hasTotals:
		panic(errHead)
	}
	if h.format > newestFormat {
		return h, false, fmt.Errorf("it has format %d and this sgt reads format %d; upgrade sgt", h.format, newestFormat)
	}
	return h, whole, nil
}
