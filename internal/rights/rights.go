// Package rights says which keys a tenant may read and write. It has no I/O, clock
// or goroutine.
package rights

import (
	"bytes"
	"slices"
)

// Rights are those of one tenant. The zero value allows nothing.
type Rights struct {
	Tenant      string
	Read, Write [][]byte // prefixes; what may be written may be read too
}

// MayRead reports whether key may be read.
func (r Rights) MayRead(key []byte) bool { return under(r.Read, key) || r.MayWrite(key) }

// MayWrite reports whether key may be written.
func (r Rights) MayWrite(key []byte) bool { return under(r.Write, key) }

// MayReadRange reports whether all keys from start up to end may be read. End is
// excluded, and empty for no bound. A range without keys is judged by its start.
func (r Rights) MayReadRange(start, end []byte) bool { return covered(start, end, r.Read, r.Write) }

// MayWriteRange is MayReadRange for writing.
func (r Rights) MayWriteRange(start, end []byte) bool { return covered(start, end, r.Write) }

func under(prefixes [][]byte, key []byte) bool {
	return slices.ContainsFunc(prefixes, func(prefix []byte) bool { return bytes.HasPrefix(key, prefix) })
}

// covered walks from prefix to prefix, since each may begin where another ends.
func covered(start, end []byte, lists ...[][]byte) bool {
	for {
		prefix, found := shortestPrefix(start, lists)
		if !found {
			return false
		}
		start = after(prefix)
		if start == nil || len(end) > 0 && bytes.Compare(start, end) >= 0 {
			return true
		}
	}
}

func shortestPrefix(key []byte, lists [][][]byte) (shortest []byte, found bool) {
	for _, prefixes := range lists {
		for _, prefix := range prefixes {
			if bytes.HasPrefix(key, prefix) && (!found || len(prefix) < len(shortest)) {
				shortest, found = prefix, true
			}
		}
	}
	return shortest, found
}

// after returns the first key above all that begin with prefix, or nil if there is none.
func after(prefix []byte) []byte {
	for i, b := range slices.Backward(prefix) {
		if b != 0xff {
			return append(prefix[:i:i], b+1)
		}
	}
	return nil
}
