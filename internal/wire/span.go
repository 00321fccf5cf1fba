package wire

import "bytes"

// Empty reports whether no key lies in s.
func (s *Span) Empty() bool {
	return len(s.GetEnd()) > 0 && bytes.Compare(s.Start, s.End) >= 0
}

// Contains reports whether key lies in s.
func (s *Span) Contains(key []byte) bool {
	return bytes.Compare(key, s.Start) >= 0 && (len(s.End) == 0 || bytes.Compare(key, s.End) < 0)
}

// Bytes is what s adds to the size of a transaction.
func (s *Span) Bytes() int { return len(s.GetStart()) + len(s.GetEnd()) }

// Within returns the part of s that lies in other.
func (s *Span) Within(other *Span) *Span {
	part := &Span{Start: s.Start, End: s.End}
	if bytes.Compare(part.Start, other.Start) < 0 {
		part.Start = other.Start
	}
	if len(part.End) == 0 || len(other.End) > 0 && bytes.Compare(part.End, other.End) > 0 {
		part.End = other.End
	}
	return part
}
