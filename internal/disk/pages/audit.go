package pages

import "math"

// claims has a bit for each page that is accounted for.
type claims []uint64

func newClaims(pages uint64) claims {
	c := make(claims, pages/64+1)
	c.add(0) // the meta pages
	c.add(1)
	return c
}

func (c claims) has(id uint64) bool { return id/64 < uint64(len(c)) && c[id/64]&(1<<(id%64)) != 0 }
func (c claims) add(id uint64)      { c[id/64] |= 1 << (id % 64) }

type audit struct {
	*Snapshot
	claimed claims
}

// Audit checks that each page is either free or has one place in one tree, so that a
// write cannot land on a page that is in use. It reads hardly any leaves, unless the
// file has no list of free pages: bbolt then walks all of it, in a goroutine in which
// damage ends the process.
func (s *Snapshot) Audit() {
	a := audit{s, newClaims(s.pages())}
	for i := 0; i < len(s.free); i += 8 {
		id := native.Uint64(s.free[i:])
		if a.claim(id, 0); i > 0 && id < native.Uint64(s.free[i-8:]) {
			panic(broken(s.meta.freelist(), "lists the free pages out of order"))
		}
	}
	for _, b := range append([]*Bucket{s.top()}, s.buckets...) {
		c := &Cursor{bucket: b, vetted: map[uint64]bool{}}
		if !s.ListsFreePages() {
			c.Expect(Course{Entries: math.MaxInt})
		}
		c.First()
		depth := len(c.path)
		c.path = c.path[:1]
		a.tree(c, depth)
	}
	if !s.ListsFreePages() {
		return
	}
	a.claim(s.meta.freelist(), overflowOf(s.from(s.meta.freelist())))
	for id := range s.pages() {
		if a.claimed.has(id) {
			continue
		}
		if leaf := s.page(id - 1); overflowOf(leaf.bytes) == 0 { // one that was not read may go on here
			panic(broken(id, "is neither free nor in use"))
		}
		a.claim(id, overflowOf(s.from(id-1))-1)
	}
}

func (a audit) claim(first, further uint64) {
	for i := range further + 1 {
		if a.from(first + i); a.claimed.has(first + i) {
			panic(broken(first+i, "is used twice"))
		}
		a.claimed.add(first + i)
	}
}

// tree claims the page at the end of c's path, and those below it.
func (a audit) tree(c *Cursor, depth int) {
	p, level := c.last().page, len(c.path)
	if clear(c.vetted); p.id != 0 {
		a.claim(p.id, overflowOf(p.bytes))
	}
	if p.branch != (level < depth) {
		panic(broken(p.id, "is not where it belongs"))
	}
	for i := 0; p.branch && i < p.count; i++ {
		if level+1 == depth && a.ListsFreePages() {
			a.claim(p.child(i), 0)
			continue
		}
		c.path = c.path[:level]
		c.last().index = i
		c.descend()
		a.tree(c, depth)
	}
}
