// Package backup writes a cluster's keys to a file and back. docs/backup.md
// defines the format.
package backup

import (
	"encoding/binary"
	"hash/crc32"
	"io"
	"iter"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	magic   = "\x89SGTBAK\n"
	version = 1

	// A block is closed once it has blockBytes. It is restored as one transaction.
	blockBytes    = 256 << 10
	maxBlockBytes = blockBytes + wire.MaxKeyBytes + wire.MaxValueBytes + 2*binary.MaxVarintLen32
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Summary describes a backup, or its part so far.
type Summary struct {
	Taken time.Time
	Keys  int64
	Bytes int64 // of the file
	sum   uint32
}

// add takes in a section's bytes. Checksums stay out of the sum: a CRC that
// runs over its own value can forget all that came before.
func (s *Summary) add(data []byte) {
	s.Bytes += int64(len(data))
	s.sum = crc32.Update(s.sum, castagnoli, data)
}

type writer struct {
	Summary
	to  io.Writer
	err error
}

// section writes parts and the checksum of all sections so far.
func (w *writer) section(parts ...[]byte) {
	for _, part := range parts {
		w.add(part)
	}
	w.Bytes += crc32.Size
	for _, part := range append(parts, be32(w.sum)) {
		if w.err == nil {
			_, w.err = w.to.Write(part)
		}
	}
}

func be32(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }
func be64(n int64) []byte  { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

// Write writes keys, which must ascend, as a backup. After an error, what it
// has written lacks the end that makes it one.
func Write(to io.Writer, taken time.Time, keys iter.Seq2[client.KeyValue, error], progress func(Summary)) (Summary, error) {
	w := &writer{to: to, Summary: Summary{Taken: time.Unix(taken.Unix(), 0).UTC()}}
	w.section([]byte(magic), be32(version))
	w.section(be64(taken.Unix()))
	var block []byte
	flush := func() {
		w.section(be32(uint32(len(block))), block)
		block = block[:0]
		progress(w.Summary)
	}
	for kv, err := range keys {
		if err != nil {
			return w.Summary, err
		}
		block = appendField(appendField(block, kv.Key), kv.Value)
		if w.Keys++; len(block) >= blockBytes {
			flush()
		}
		if w.err != nil {
			return w.Summary, w.err
		}
	}
	if len(block) > 0 {
		flush()
	}
	w.section(be32(0), be64(w.Keys))
	return w.Summary, w.err
}

func appendField(block, field []byte) []byte {
	return append(binary.AppendUvarint(block, uint64(len(field))), field...)
}

func cutField(block []byte) (field, rest []byte, ok bool) {
	size, n := binary.Uvarint(block)
	if n <= 0 || size > uint64(len(block)-n) {
		return nil, nil, false
	}
	return block[n:][:size], block[n:][size:], true
}
