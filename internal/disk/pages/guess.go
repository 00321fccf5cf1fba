package pages

import (
	"bytes"
	"runtime/debug"
)

// A page says most things twice: its entries follow its table without a gap, so each
// offset can be had from the sizes, and the count from the first offset. These
// functions use that to read a page in which one of those numbers is wrong.

// maxGuessedBytes is beyond any page of a file that is salvaged, and bounds a damaged size.
const maxGuessedBytes = 8 << 20

// attempt reports whether f ran to its end. A sector that cannot be read is a memory fault.
func attempt(f func()) (ok bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { ok = recover() == nil }()
	f()
	return true
}

// guessPage makes what it can of the bytes from a page's start on.
func guessPage(id uint64, b []byte) page {
	b = b[:min(len(b), maxGuessedBytes)]
	leaf, branch := page{id, b, false, countOf(b)}, page{id, b, true, countOf(b)}
	if leaf.count == 0 && (len(b) < headBytes+elementBytes || leaf.extent(0).keyBytes == 0) {
		if id != 0 && kindOf(b) != leafPage {
			panic(broken(id, "is empty"))
		}
		return leaf
	}
	fits := func(p page) bool { return p.extent(0).start == p.tableEnd() }
	p := leaf
	switch kind := kindOf(b); {
	case kind == leafPage && fits(leaf):
	case fits(branch):
		return branch
	case fits(leaf):
	case kind == branchPage:
		p = branch
	case kind != leafPage:
		panic(broken(id, "has a bad header"))
	}
	if first := p.extent(0); !fits(p) && !p.countIsRight() {
		p.count = int((first.start - headBytes) / elementBytes)
	}
	if p.count <= 0 || p.tableEnd() > int64(len(b)) {
		panic(broken(id, "has a bad header"))
	}
	return p
}

// confine keeps a wrong offset from leading into another page, where an old copy of the
// same entry may well lie. If the offsets agree, it is the header that may be wrong.
func (p *page) confine(pageBytes int) {
	for i := range p.count {
		if p.extent(i).start != p.startAfter(i) {
			p.bytes = p.bytes[:min((overflowOf(p.bytes)+1)*uint64(pageBytes), uint64(len(p.bytes)))]
			break
		}
	}
	if p.tableEnd() > int64(len(p.bytes)) {
		panic(broken(p.id, "has a bad header"))
	}
}

// countIsRight decides between the count and the first offset, which disagree.
func (p *page) countIsRight() bool {
	if len(p.bytes) < headBytes+2*elementBytes {
		return p.count == 1
	}
	first, second := p.extent(0), p.extent(1)
	if p.count == 1 {
		return second.start != first.end()
	}
	return second.start == p.tableEnd()+first.keyBytes+first.valueBytes
}

// startAfter returns where entry i starts, by the entry before it.
func (p *page) startAfter(i int) int64 {
	if i == 0 {
		return p.tableEnd()
	}
	return p.extent(i - 1).end()
}

// guessEntry returns the reading of entry i that intact accepts, or else the plain one.
func (p *page) guessEntry(i, pageBytes int, intact func(key, value []byte) bool) (key, value []byte) {
	stated := p.extent(i)
	if key, value = p.cut(stated); key != nil && intact(key, value) {
		return key, value
	}
	var end int64
	if i+1 < p.count {
		end = p.extent(i + 1).start
	} else { // the rest of a page is zeros
		size := min((overflowOf(p.bytes)+1)*uint64(pageBytes), uint64(len(p.bytes)))
		end = int64(len(bytes.TrimRight(p.bytes[:size], "\x00")))
	}
	size := end - stated.start
	for _, e := range []extent{
		{p.startAfter(i), stated.keyBytes, stated.valueBytes},
		{stated.start, size - stated.valueBytes, stated.valueBytes},
		{stated.start, stated.keyBytes, size - stated.keyBytes},
	} {
		if key, value := p.cut(e); key != nil && intact(key, value) {
			return key, value
		}
	}
	return key, value
}

// resembles reports whether key i of a branch is the first of child, but for one wrong
// byte, size or offset. A page of another bucket is unlikely to pass.
func (p *page) resembles(i int, child *page) bool {
	if child.count == 0 {
		return false
	}
	ours, theirs := p.extent(i), child.extent(0)
	size := min(ours.keyBytes, theirs.keyBytes)
	for _, starts := range [][2]int64{{ours.start, theirs.start}, {p.startAfter(i), child.tableEnd()}} {
		a, _ := p.cut(extent{starts[0], size, 0})
		b, _ := child.cut(extent{starts[1], size, 0})
		if size == 0 || a != nil && b != nil && differences(a, string(b)) <= 1 {
			return true
		}
	}
	return false
}

// guessBucket returns the entry of the bucket with this name in the top page, up to
// the end of that, or nil. One byte of the name may be wrong.
func (p *page) guessBucket(name string) (entry []byte, inline bool) {
	for i := range p.count {
		stated := p.extent(i)
		for _, start := range []int64{stated.start, p.startAfter(i)} {
			key, rest := p.cut(extent{start, int64(len(name)), int64(len(p.bytes)-len(name)) - start})
			if wrong := differences(key, name); len(rest) < bucketBytes+headBytes || wrong > 1 || wrong == 1 && stated.keyBytes != int64(len(name)) {
				continue
			}
			noRoot, long := native.Uint64(rest) == 0, stated.valueBytes > bucketBytes
			if noRoot != long { // the third witness decides
				noRoot = native.Uint64(rest[bucketBytes:]) == 0 && kindOf(rest[bucketBytes:]) == leafPage
			}
			return rest, noRoot
		}
	}
	return nil, false
}

func differences(key []byte, name string) (n int) {
	for i, b := range key {
		if b != name[i] {
			n++
		}
	}
	return n
}
