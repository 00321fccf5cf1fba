package datafile

import (
	"encoding/binary"
	"errors"
	"slices"
)

// Version is what the commit Seq wrote to a key. The value of one that comes from the
// file must be read with View.AppendValue, unless it is Small.
type Version struct {
	Seq     uint64
	Value   []byte
	Deleted bool
	large   bool   // Value is a reference to chunks in the file
	place   *place // of the record, if it is large
}

// Absent is the version of a key that does not exist.
var Absent = Version{Deleted: true}

var errMalformed = errors.New("a record is malformed")

// Small reports whether v.Value is the value itself.
func (v Version) Small() bool { return !v.large }

// encode returns v.Seq and the large bit as one varint, and then the value. The
// file holds no deleted versions.
func (v Version) encode() []byte {
	tag := v.Seq << 1
	if v.large {
		tag |= 1
	}
	return append(binary.AppendUvarint(make([]byte, 0, binary.MaxVarintLen64+len(v.Value)), tag), v.Value...)
}

// decodeVersion returns a version that points into body, which is nil for an absent key.
func decodeVersion(body []byte) Version {
	if body == nil {
		return Absent
	}
	tag, n := binary.Uvarint(body)
	if n <= 0 {
		panic(errMalformed)
	}
	return Version{Seq: tag >> 1, large: tag&1 != 0, Value: body[n:]}
}

// Retention says which old versions a reader may still ask for: those current
// at a pin, or at any position from the horizon on.
type Retention struct {
	Horizon uint64
	Pins    []uint64 // ascending
}

// NewRetention takes pins in any order.
func NewRetention(horizon uint64, pins []uint64) Retention {
	return Retention{horizon, slices.Compact(slices.Sorted(slices.Values(pins)))}
}

// Pinned reports whether there is a pin at position.
func (r Retention) Pinned(position uint64) bool {
	_, found := slices.BinarySearch(r.Pins, position)
	return found
}

// lastPin returns the latest pin from seq up to, but not including, until.
func (r Retention) lastPin(seq, until uint64) (pin uint64, found bool) {
	if i, _ := slices.BinarySearch(r.Pins, until); i > 0 && r.Pins[i-1] >= seq {
		return r.Pins[i-1], true
	}
	return 0, false
}

// Equal is false for nil.
func (r Retention) Equal(other *Retention) bool {
	return other != nil && r.Horizon == other.Horizon && slices.Equal(r.Pins, other.Pins)
}
