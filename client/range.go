package client

import (
	"bytes"
	"fmt"

	"github.com/sgtdb/sgt/internal/wire"
)

// Range is the keys from Start up to, but not including, End. An empty Start or
// End is no bound, so the zero Range is everything.
type Range struct {
	Start, End []byte
	Limit      int  // of keys; 0 is no limit
	Reverse    bool // from the last key to the first
}

// KeyValue is a key that a scan found.
type KeyValue struct{ Key, Value []byte }

// Prefix returns the range of the keys that begin with prefix.
func Prefix(prefix []byte) Range {
	r := Range{Start: bytes.Clone(prefix)}
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			r.End = append(bytes.Clone(prefix[:i]), prefix[i]+1)
			break
		}
	}
	return r
}

// After returns the rest of r beyond key, in r's direction and with its Limit: the
// next page, if key was the last of this one. For an empty key it returns r.
func (r Range) After(key []byte) Range {
	switch {
	case len(key) == 0:
	case !r.Reverse && bytes.Compare(key, r.Start) >= 0:
		r.Start = wire.Direction{}.Past(key)
	case r.Reverse && (len(r.End) == 0 || bytes.Compare(key, r.End) < 0):
		r.End = bytes.Clone(key)
	}
	return r
}

func (r Range) span() (*wire.Span, error) {
	if r.Limit < 0 {
		return nil, fmt.Errorf("a limit of %d: use 0 for none", r.Limit)
	}
	span := &wire.Span{Start: bytes.Clone(r.Start), End: bytes.Clone(r.End)}
	return span, wire.CheckSpan(span)
}

// valueOf returns a copy that is nil only if the key is absent.
func valueOf(r wire.Record) []byte {
	if r.Deleted {
		return nil
	}
	return append([]byte{}, r.Value...)
}
