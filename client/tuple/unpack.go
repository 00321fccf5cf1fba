package tuple

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"unicode/utf8"
)

var errCutOff = errors.New("it ends in the middle of a part")

// Unpack returns the parts of a key that Pack has made. They share no memory with it.
func Unpack(key []byte) ([]any, error) {
	d, parts := decoder{rest: key}, []any{}
	for len(d.rest) > 0 && d.err == nil {
		parts = append(parts, d.part(0))
	}
	if d.err != nil {
		return nil, fmt.Errorf("the key %.200q is not a tuple: %w", key, d.err)
	}
	return parts, nil
}

// decoder keeps its first error. What it returns from then on means nothing.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

// take returns a copy of the next n bytes.
func (d *decoder) take(n int) []byte {
	if n > len(d.rest) {
		d.fail(errCutOff)
	}
	taken := make([]byte, n)
	d.rest = d.rest[copy(taken, d.rest):]
	return taken
}

// skip passes over prefix, if that comes next.
func (d *decoder) skip(prefix ...byte) (found bool) {
	d.rest, found = bytes.CutPrefix(d.rest, prefix)
	return found
}

func (d *decoder) part(depth int) any {
	code := int(d.take(1)[0])
	switch code {
	case codeNil:
		return nil
	case codeBytes:
		return d.escaped()
	case codeString:
		text := d.escaped()
		if !utf8.Valid(text) {
			d.fail(errNotUTF8)
		}
		return string(text)
	case codeNested:
		return d.nested(depth + 1)
	case codeNegative:
		return d.integer(-int(^d.take(1)[0]))
	case codePositive:
		return d.integer(int(d.take(1)[0]))
	case codeFloat32:
		return math.Float32frombits(binary.BigEndian.Uint32(d.float(4)))
	case codeFloat64:
		return math.Float64frombits(binary.BigEndian.Uint64(d.float(8)))
	case codeFalse, codeTrue:
		return code == codeTrue
	case codeUUID:
		return [16]byte(d.take(16))
	}
	if codeNegative < code && code < codePositive {
		return d.integer(code - codeZero)
	}
	d.fail(fmt.Errorf("a part has the unknown type %#02x", code))
	return nil
}

func (d *decoder) escaped() []byte {
	data := []byte{}
	for d.err == nil {
		switch {
		case d.skip(terminator, escape):
			data = append(data, terminator)
		case d.skip(terminator):
			return data
		default:
			data = append(data, d.take(1)...)
		}
	}
	return nil
}

func (d *decoder) nested(depth int) []any {
	if depth > maxDepth {
		d.fail(errTooDeep)
	}
	parts := []any{}
	for d.err == nil {
		switch {
		case d.skip(codeNil, escape):
			parts = append(parts, nil)
		case d.skip(terminator):
			return parts
		default:
			parts = append(parts, d.part(depth))
		}
	}
	return nil
}

// integer takes a size that has the sign of the number.
func (d *decoder) integer(size int) any {
	digits, n := d.take(max(size, -size)), new(big.Int)
	if size < 0 {
		invert(digits)
		n.Neg(n.SetBytes(digits))
	} else {
		n.SetBytes(digits)
	}
	switch {
	case n.IsInt64():
		return n.Int64()
	case n.IsUint64():
		return n.Uint64()
	}
	return n
}

func (d *decoder) float(size int) []byte {
	bits := d.take(size)
	if bits[0]&signBit != 0 {
		bits[0] ^= signBit
	} else {
		invert(bits)
	}
	return bits
}
