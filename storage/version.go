package storage

import (
	"encoding/binary"
	"errors"
	"slices"
)

// version is what the commit seq wrote to a key.
type version struct {
	seq     uint64
	value   []byte
	deleted bool
	large   bool     // value is a reference to chunks in the file
	older   *version // in memory only
}

var absent = version{deleted: true}

var errMalformed = errors.New("a record is malformed")

// encode returns v.seq and the large bit as one varint, and then the value. The
// file holds no deleted versions.
func (v version) encode() []byte {
	tag := v.seq << 1
	if v.large {
		tag |= 1
	}
	return append(binary.AppendUvarint(make([]byte, 0, binary.MaxVarintLen64+len(v.value)), tag), v.value...)
}

// decodeVersion returns a version that points into body, which is nil for an absent key.
func decodeVersion(body []byte) version {
	if body == nil {
		return absent
	}
	tag, n := binary.Uvarint(body)
	if n <= 0 {
		panic(errMalformed)
	}
	return version{seq: tag >> 1, large: tag&1 != 0, value: body[n:]}
}

// retention says which old versions a reader may still ask for: those current
// at a pin, or at any position from the horizon on.
type retention struct {
	horizon uint64
	pins    []uint64 // ascending
}

func newRetention(horizon uint64, pins []uint64) retention {
	return retention{horizon, slices.Compact(slices.Sorted(slices.Values(pins)))}
}

func (r retention) pinned(position uint64) bool {
	_, found := slices.BinarySearch(r.pins, position)
	return found
}

// lastPin returns the latest pin from seq up to, but not including, until.
func (r retention) lastPin(seq, until uint64) (pin uint64, found bool) {
	if i, _ := slices.BinarySearch(r.pins, until); i > 0 && r.pins[i-1] >= seq {
		return r.pins[i-1], true
	}
	return 0, false
}

func (r retention) equal(other *retention) bool {
	return other != nil && r.horizon == other.horizon && slices.Equal(r.pins, other.pins)
}
