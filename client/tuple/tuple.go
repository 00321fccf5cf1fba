// Package tuple makes keys from lists of values, in FoundationDB's tuple encoding.
// The keys sort as their tuples do, part by part, and no part can run into the next.
//
// Parts of different kinds sort in the order of this table:
//
//	Pack takes             Unpack returns
//	nil                    nil
//	[]byte                 []byte
//	string, in UTF-8       string
//	[]any, a nested tuple  []any
//	any integer, *big.Int  the first of int64, uint64 and *big.Int that it fits
//	float32                float32
//	float64                float64
//	bool                   bool
//	[16]byte, a UUID       [16]byte
//
// Pack also takes types that are defined as one of these.
package tuple

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"slices"
	"unicode/utf8"

	"github.com/sgtdb/sgt/client"
)

// The byte that begins a part.
const (
	codeNil      = 0x00
	codeBytes    = 0x01
	codeString   = 0x02
	codeNested   = 0x05
	codeNegative = 0x0b // a long integer, whose length follows
	codeZero     = 0x14 // plus or minus the length of a short integer
	codePositive = 0x1d
	codeFloat32  = 0x20
	codeFloat64  = 0x21
	codeFalse    = 0x26
	codeTrue     = 0x27
	codeUUID     = 0x30
)

const (
	terminator = 0x00 // of bytes, a string or a nested tuple
	escape     = 0xff // follows a zero that is no terminator

	shortInteger = 8 // bytes
	maxDepth     = 100
)

var (
	errTooDeep = fmt.Errorf("tuples are nested more than %d deep", maxDepth)
	errNotUTF8 = errors.New("a string is not UTF-8; binary data belongs in a []byte")
)

// Pack returns the key of a tuple.
func Pack(parts ...any) ([]byte, error) {
	key := []byte{}
	for i, part := range parts {
		var err error
		key, err = appendPart(key, part, 0)
		if err != nil {
			return nil, fmt.Errorf("part %d of the tuple: %w", i, err)
		}
	}
	return key, nil
}

// Range returns the range of all longer tuples that begin with parts.
func Range(parts ...any) (client.Range, error) {
	key, err := Pack(parts...)
	if err != nil {
		return client.Range{}, err
	}
	return client.Range{Start: append(slices.Clone(key), codeNil), End: append(key, escape)}, nil
}

func appendPart(key []byte, part any, depth int) ([]byte, error) {
	if n, ok := part.(*big.Int); ok && n != nil {
		return appendInteger(key, n)
	}
	v := reflect.ValueOf(part)
	switch kind := v.Kind(); {
	case part == nil && depth > 0:
		return append(key, codeNil, escape), nil
	case part == nil:
		return append(key, codeNil), nil
	case v.CanInt():
		return appendInteger(key, big.NewInt(v.Int()))
	case v.CanUint():
		return appendInteger(key, new(big.Int).SetUint64(v.Uint()))
	case kind == reflect.String && !utf8.ValidString(v.String()):
		return nil, errNotUTF8
	case kind == reflect.String:
		return appendEscaped(append(key, codeString), []byte(v.String())), nil
	case kind == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		return appendEscaped(append(key, codeBytes), v.Bytes()), nil
	case kind == reflect.Float32:
		return appendFloat(append(key, codeFloat32), binary.BigEndian.AppendUint32(nil, math.Float32bits(as[float32](v)))), nil
	case kind == reflect.Float64:
		return appendFloat(append(key, codeFloat64), binary.BigEndian.AppendUint64(nil, math.Float64bits(v.Float()))), nil
	case kind == reflect.Bool && v.Bool():
		return append(key, codeTrue), nil
	case kind == reflect.Bool:
		return append(key, codeFalse), nil
	case v.CanConvert(reflect.TypeFor[[16]byte]()):
		id := as[[16]byte](v)
		return append(append(key, codeUUID), id[:]...), nil
	case v.CanConvert(reflect.TypeFor[[]any]()):
		return appendNested(key, as[[]any](v), depth+1)
	}
	return nil, fmt.Errorf("a %T cannot be packed; use nil, []byte, string, an integer, a float, bool, [16]byte or []any", part)
}

// as converts a value that is known to be a T underneath.
func as[T any](v reflect.Value) T {
	converted, _ := reflect.TypeAssert[T](v.Convert(reflect.TypeFor[T]()))
	return converted
}

func appendNested(key []byte, parts []any, depth int) (_ []byte, err error) {
	if depth > maxDepth {
		return nil, errTooDeep
	}
	key = append(key, codeNested)
	for _, part := range parts {
		key, err = appendPart(key, part, depth)
		if err != nil {
			return nil, err
		}
	}
	return append(key, terminator), nil
}

func appendEscaped(key, data []byte) []byte {
	for _, b := range data {
		key = append(key, b)
		if b == terminator {
			key = append(key, escape)
		}
	}
	return append(key, terminator)
}

func appendInteger(key []byte, n *big.Int) ([]byte, error) {
	digits := n.Bytes()
	size := len(digits)
	switch {
	case size > math.MaxUint8:
		return nil, fmt.Errorf("an integer of %d bytes, and the limit is %d", size, math.MaxUint8)
	case size <= shortInteger:
		key = append(key, byte(codeZero+n.Sign()*size))
	case n.Sign() > 0:
		key = append(key, codePositive, byte(size))
	default:
		key = append(key, codeNegative, ^byte(size))
	}
	if n.Sign() < 0 {
		invert(digits)
	}
	return append(key, digits...), nil
}

const signBit = 0x80

// appendFloat makes the bytes of an IEEE 754 number sort as the number does.
func appendFloat(key, bits []byte) []byte {
	if bits[0]&signBit == 0 {
		bits[0] ^= signBit
	} else {
		invert(bits)
	}
	return append(key, bits...)
}

func invert(data []byte) {
	for i := range data {
		data[i] = ^data[i]
	}
}
