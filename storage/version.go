package storage

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// version is what the commit seq wrote to a key.
type version struct {
	seq     uint64
	value   []byte
	deleted bool
	older   *version // in memory only
}

var absent = version{deleted: true}

// retention says which old versions a reader may still ask for: those current
// at a pin, or at any position from the horizon on.
type retention struct {
	horizon uint64
	pins    []uint64
}

// needs reports whether a version that was current from seq up to, but not
// including, until must be kept.
func (r retention) needs(seq, until uint64) bool {
	return until > r.horizon || slices.ContainsFunc(r.pins, func(pin uint64) bool { return seq <= pin && pin < until })
}

func (r retention) equal(other retention) bool {
	return r.horizon == other.horizon && slices.Equal(r.pins, other.pins)
}

var (
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)
	errChecksum = errors.New("a record does not match its checksum")
)

// seal encodes v for the bbolt key under: a checksum of both, then v.seq and
// the deleted bit as one varint, then the value.
func seal(under []byte, v version) []byte {
	tag := v.seq << 1
	if v.deleted {
		tag |= 1
	}
	record := make([]byte, crc32.Size, crc32.Size+binary.MaxVarintLen64+len(v.value))
	record = append(binary.AppendUvarint(record, tag), v.value...)
	binary.BigEndian.PutUint32(record, checksum(under, record[crc32.Size:]))
	return record
}

// unseal returns a version that points into record.
func unseal(under, record []byte) (version, error) {
	if len(record) <= crc32.Size || binary.BigEndian.Uint32(record) != checksum(under, record[crc32.Size:]) {
		return absent, errChecksum
	}
	tag, n := binary.Uvarint(record[crc32.Size:])
	if n <= 0 {
		return absent, errChecksum
	}
	return version{seq: tag >> 1, deleted: tag&1 != 0, value: record[crc32.Size+n:]}, nil
}

// mustUnseal reports damage as bbolt does, by a panic that disk.Guard catches.
func mustUnseal(under, record []byte) version {
	v, err := unseal(under, record)
	if err != nil {
		panic(err)
	}
	return v
}

func checksum(key, body []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, body)
}

// An old version is filed under its slot, a hash of its key, and its seq. The
// key itself would not do: one key can be the prefix of another.
const oldPrefixLen = 16

func oldKey(key []byte, seq uint64) []byte {
	hash := sha256.Sum256(key)
	hash[0] = wire.SlotOf(key)
	return binary.BigEndian.AppendUint64(hash[:oldPrefixLen], seq)
}

func oldSeq(oldKey []byte) uint64 { return binary.BigEndian.Uint64(oldKey[oldPrefixLen:]) }
