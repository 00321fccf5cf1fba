package datafile

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

// chain is a bucket that proves its answers. bbolt has no checksums for data, so
// each record has one, over its key and its bytes. That cannot show a record that
// is missing or out of reach, so each record also has a link: a hash of the next
// key. The bucket's sequence number is the link to the first. A key is absent
// only if the records on both sides of it are whole, and linked to each other.
type chain struct{ tree }

// record is an entry of a chain. One without a key stands for either end.
type record struct {
	key, body []byte
	link      uint32
}

const recordHead = 2 * crc32.Size

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// place is a key in a chain.
type place struct {
	chain string
	key   []byte
}

// flaw is damage to the records at or next to a place. Any other is to the file's structure.
type flaw struct {
	place
	cause string
	state *state // in which it was found
}

func (f *flaw) Error() string { return f.cause }

func (p place) flaw(cause string) *flaw {
	return &flaw{place: place{p.chain, bytes.Clone(p.key)}, cause: cause}
}

const (
	badChecksum = "a record does not match its checksum"
	badLink     = "a record is missing or out of place"
	badValue    = "a large value does not match its checksum"
)

func checksum(key, body []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, body)
}

func linkTo(key []byte) uint32 {
	if key == nil {
		return 0
	}
	return crc32.Checksum(key, castagnoli) | 1
}

// seal returns the checksum, the link and the body.
func (r record) seal() []byte {
	sealed := make([]byte, crc32.Size, recordHead+len(r.body))
	sealed = append(binary.BigEndian.AppendUint32(sealed, r.link), r.body...)
	binary.BigEndian.PutUint32(sealed, checksum(r.key, sealed[crc32.Size:]))
	return sealed
}

// sumMatches checks a record of any format.
func sumMatches(key, sealed []byte) bool {
	return key != nil && len(sealed) > crc32.Size && binary.BigEndian.Uint32(sealed) == checksum(key, sealed[crc32.Size:])
}

// split returns a record that points into its arguments, without checking it.
func split(key, sealed []byte) (r record, ok bool) {
	if len(sealed) < recordHead {
		return record{key: key}, false
	}
	return record{key, sealed[recordHead:], binary.BigEndian.Uint32(sealed[crc32.Size:])}, true
}

func tryUnseal(key, sealed []byte) (r record, intact bool) {
	r, ok := split(key, sealed)
	return r, ok && sumMatches(key, sealed)
}

// start returns the record that stands before the first.
func (c *chain) start() record { return record{link: uint32(c.bucket().Sequence)} }

// version decodes a record of c, or returns Absent for none.
func (c *chain) version(r record) Version {
	v := decodeVersion(r.body)
	if v.large {
		v.place = &place{c.name, r.key}
	}
	return v
}
