// Package pages reads a bbolt file without trusting it.
//
// bbolt has checksums for its two meta pages only. A damaged page number can send it
// round a loop or to an old copy of a page, and a damaged count can make it free pages
// that are in use. So this package does the reading, and vets the pages that bbolt is
// about to change. Like bbolt it reports damage by a panic, which disk.Guard catches.
package pages

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// Places in bbolt's pages. Numbers are in the machine's byte order.
const (
	headBytes    = 16 // id, kind, count of elements, count of further pages
	elementBytes = 16 // branch: offset, key size, child; leaf: flags, offset, key size, value size
	bucketBytes  = 16 // root page and sequence; a small bucket's only page follows

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketFlag   = 0x01

	// maxDepth is beyond any tree, since a branch has at least two children.
	maxDepth = 64
)

var native = binary.NativeEndian

// page is a branch or a leaf. Its id is 0 if it lies within its bucket's entry.
type page struct {
	id     uint64
	bytes  []byte
	branch bool
	count  int
}

func broken(id uint64, how string) error { return fmt.Errorf("page %d %s", id, how) }

func kindOf(b []byte) uint16     { return native.Uint16(b[8:]) }
func countOf(b []byte) int       { return int(native.Uint16(b[10:])) }
func overflowOf(b []byte) uint64 { return uint64(native.Uint32(b[12:])) }

// parsePage checks only the header.
func parsePage(id uint64, b []byte) page {
	if len(b) < headBytes || native.Uint64(b) != id || kindOf(b) != branchPage && kindOf(b) != leafPage {
		panic(broken(id, "has a bad header"))
	}
	p := page{id, b, kindOf(b) == branchPage, countOf(b)}
	if p.tableEnd() > int64(len(b)) || p.branch && p.count == 0 {
		panic(broken(id, "has a bad header"))
	}
	return p
}

func (p *page) tableEnd() int64 { return headBytes + elementBytes*int64(p.count) }

// extent is where an element says that its key and value lie.
type extent struct{ start, keyBytes, valueBytes int64 }

func (e extent) end() int64 { return e.start + e.keyBytes + e.valueBytes }

func (p *page) element(i int) []byte { return p.bytes[headBytes+i*elementBytes:][:elementBytes] }

func (p *page) extent(i int) extent {
	e, at := p.element(i), int64(headBytes+i*elementBytes)
	if p.branch {
		return extent{at + int64(native.Uint32(e)), int64(native.Uint32(e[4:])), 0}
	}
	return extent{at + int64(native.Uint32(e[4:])), int64(native.Uint32(e[8:])), int64(native.Uint32(e[12:]))}
}

// cut returns nil for an extent that cannot be.
func (p *page) cut(e extent) (key, value []byte) {
	if e.start < 0 || e.keyBytes <= 0 || e.valueBytes < 0 || e.end() > int64(len(p.bytes)) {
		return nil, nil
	}
	middle := e.start + e.keyBytes
	return p.bytes[e.start:middle:middle], p.bytes[middle:e.end():e.end()]
}

func (p *page) entry(i int) (key, value []byte) {
	if key, value = p.cut(p.extent(i)); key == nil {
		panic(broken(p.id, "has an entry beyond its end"))
	}
	return key, value
}

func (p *page) key(i int) []byte {
	key, _ := p.entry(i)
	return key
}

func (p *page) child(i int) uint64 { return native.Uint64(p.element(i)[8:]) }

// search returns the index of the first key from this one on.
func (p *page) search(key []byte) int {
	low, high := 0, p.count
	for low < high {
		if middle := (low + high) / 2; bytes.Compare(p.key(middle), key) < 0 {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// childFor returns the index of the child of a branch in which key belongs.
func (p *page) childFor(key []byte) int {
	i := p.search(key)
	if i > 0 && (i == p.count || !bytes.Equal(p.key(i), key)) {
		return i - 1
	}
	return i
}

// vet checks all that bbolt relies on when it changes p. The keys must lie before
// high, unless that is nil, and a leaf's elements must have these flags.
func (p *page) vet(pageBytes int, high []byte, flags uint32) {
	end := p.tableEnd()
	var last []byte
	for i := range p.count {
		e, key := p.extent(i), p.key(i)
		if e.start != end || !p.branch && native.Uint32(p.element(i)) != flags {
			panic(broken(p.id, "has a bad table of entries"))
		}
		if bytes.Compare(last, key) >= 0 || high != nil && bytes.Compare(key, high) >= 0 {
			panic(broken(p.id, "has keys that are out of order"))
		}
		end, last = e.end(), key
	}
	if spare := int64(len(p.bytes)) - end; spare >= int64(pageBytes) || p.id == 0 && spare != 0 {
		panic(broken(p.id, "is longer than its entries"))
	}
}
