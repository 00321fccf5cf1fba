package pages

import "bytes"

// Cursor walks a bucket. It checks the way to each page, but not the entries there:
// they need checksums of their own. A nil key stands for either end, from where the
// cursor can step back.
type Cursor struct {
	// Waited is called each time that the disk has brought a page. It may be nil.
	Waited func()

	bucket *Bucket
	path   []place
	room   [4]place // for the path in most trees

	course Course
	asked  int // of the leaves ahead

	// Only a vetter has these.
	vetted, surrounded map[uint64]bool
}

// place is an element of a page. In a leaf it may lie just beyond either end.
type place struct {
	page
	index int
}

// Cursor returns a cursor that has yet to be placed.
func (b *Bucket) Cursor() *Cursor { return &Cursor{bucket: b} }

// Vetter returns a cursor that checks the whole of each page that it enters.
// bbolt can then safely put a key where Seek has been.
func (b *Bucket) Vetter() *Cursor {
	return &Cursor{bucket: b, vetted: map[uint64]bool{}, surrounded: map[uint64]bool{}}
}

// Vet checks all of b's pages.
func (b *Bucket) Vet() { b.Vetter().All(func(_, _ []byte) bool { return true }) }

func (c *Cursor) last() *place { return &c.path[len(c.path)-1] }

func (c *Cursor) start() {
	if c.path == nil {
		c.path = c.room[:0]
	}
	c.path = c.path[:0]
	if c.bucket.root != 0 {
		c.load(c.bucket.root)
	}
	c.enter(c.bucket.rootPage())
}

func (c *Cursor) enter(p page) {
	if c.vetted != nil && !c.vetted[p.id] {
		p.vet(c.bucket.s.pageBytes, c.bound(), c.bucket.flags)
		c.vetted[p.id] = true
	}
	c.path = append(c.path, place{page: p})
}

// bound returns the first key beyond the child that the path leads to, or nil.
func (c *Cursor) bound() []byte {
	for i := len(c.path) - 1; i >= 0; i-- {
		if at := &c.path[i]; at.index+1 < at.count {
			return at.key(at.index + 1)
		}
	}
	return nil
}

// descend enters the child that the path leads to. bbolt files each page under its first key.
func (c *Cursor) descend() {
	at := c.last()
	id := at.child(at.index)
	waited := c.load(id)
	child := c.bucket.s.page(id)
	if len(c.path) == maxDepth || child.count == 0 || !bytes.Equal(child.key(0), at.key(at.index)) {
		panic(broken(child.id, "is not where it belongs"))
	}
	c.enter(child)
	switch {
	case child.branch:
	case c.asked > 0:
		c.asked--
	case waited:
		c.readAhead()
	}
}

// descendAlong goes down to a leaf by the near edges, for a walk in this direction.
func (c *Cursor) descendAlong(direction int) {
	for c.last().branch {
		c.descend()
		if at := c.last(); direction < 0 {
			at.index = at.count - 1
		}
	}
}

func (c *Cursor) entry() (key, value []byte) {
	if at := c.last(); at.index >= 0 && at.index < at.count {
		return at.entry(at.index)
	}
	return nil, nil
}

// First moves to the first entry.
func (c *Cursor) First() (key, value []byte) {
	c.start()
	c.descendAlong(1)
	return c.entry()
}

// Last moves to the last entry.
func (c *Cursor) Last() (key, value []byte) {
	c.start()
	c.last().index = c.last().count - 1
	c.descendAlong(-1)
	return c.entry()
}

// Seek moves to the first entry from this key on.
func (c *Cursor) Seek(from []byte) (key, value []byte) {
	c.find(from)
	if at := c.last(); at.index == at.count {
		at.index--
		return c.Next()
	}
	return c.entry()
}

// find goes to the leaf in which key belongs.
func (c *Cursor) find(key []byte) {
	for c.start(); c.last().branch; c.descend() {
		c.last().index = c.last().childFor(key)
	}
	c.last().index = c.last().search(key)
}

// Next moves to the following entry.
func (c *Cursor) Next() (key, value []byte) { return c.step(1) }

// Prev moves to the entry before.
func (c *Cursor) Prev() (key, value []byte) { return c.step(-1) }

func (c *Cursor) step(direction int) (key, value []byte) {
	for depth := len(c.path); depth > 0; depth-- {
		if at := &c.path[depth-1]; at.index+direction >= 0 && at.index+direction < at.count {
			at.index += direction
			c.path = c.path[:depth]
			c.descendAlong(direction)
			return c.entry()
		}
	}
	at := c.last()
	at.index = min(max(at.index+direction, -1), at.count)
	return nil, nil
}

// VetDelete has a vetter check the pages that bbolt changes to delete key, and
// those on both sides, with which it may merge them.
func (c *Cursor) VetDelete(key []byte) {
	c.find(key)
	leaf, depth := c.last().id, len(c.path)
	if c.surrounded[leaf] {
		return
	}
	for level := 1; level < depth; level++ {
		for _, direction := range []int{-1, 1} {
			c.path = c.path[:level]
			at := c.last()
			if at.index += direction; at.index >= 0 && at.index < at.count {
				c.descendAlong(direction)
			}
			c.find(key)
		}
	}
	c.surrounded[leaf] = true
}

// All yields the entries from the first on.
func (c *Cursor) All(yield func(key, value []byte) bool) {
	for key, value := c.First(); key != nil && yield(key, value); {
		key, value = c.Next()
	}
}
