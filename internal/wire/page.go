package wire

import (
	"bytes"
	"slices"
)

// Direction lets a scan be written once for both ways. A scan moves from one
// bound to the next; a bound lies between keys, just before the key of its bytes.
type Direction struct{ Reverse bool }

// Between returns the span from near to far.
func (d Direction) Between(near, far []byte) *Span {
	if d.Reverse {
		return &Span{Start: far, End: near}
	}
	return &Span{Start: near, End: far}
}

// Bounds is the opposite of Between.
func (d Direction) Bounds(s *Span) (near, far []byte) {
	if d.Reverse {
		return s.End, s.Start
	}
	return s.Start, s.End
}

// Past returns the bound just beyond key.
func (d Direction) Past(key []byte) []byte {
	if d.Reverse {
		return bytes.Clone(key)
	}
	return append(slices.Clip(key), 0)
}

// Query asks for the first page of a span.
type Query struct {
	Direction
	Span         *Span
	Limit, Bytes int
	ValueBytes   int // longer values may be omitted
	KeysOnly     bool
}

// Page is all the keys in a span, in the order of a scan.
type Page struct {
	Direction
	Span  *Span // it is replaced, never changed
	Items []Item
}

// EndAt shortens p's span to end with key, if that lies within it.
func (p *Page) EndAt(key []byte) {
	if p.Span.Contains(key) {
		near, _ := p.Bounds(p.Span)
		p.Span = p.Between(near, p.Past(key))
	}
}

// Keep shortens p to its first n items, of which there must be one.
func (p *Page) Keep(n int) {
	if n <= len(p.Items) {
		p.Items = p.Items[:n]
		p.EndAt(p.Items[n-1].Key)
	}
}

// Sort orders p's items, and of two with one key drops the later.
func (p *Page) Sort() {
	slices.SortStableFunc(p.Items, func(a, b Item) int {
		if p.Reverse {
			return bytes.Compare(b.Key, a.Key)
		}
		return bytes.Compare(a.Key, b.Key)
	})
	p.Items = slices.CompactFunc(p.Items, func(a, b Item) bool { return bytes.Equal(a.Key, b.Key) })
}

// Trim drops the items that p does not show: the deleted, and those outside its span.
func (p *Page) Trim() {
	p.Items = slices.DeleteFunc(p.Items, func(item Item) bool { return item.Deleted || !p.Span.Contains(item.Key) })
}
