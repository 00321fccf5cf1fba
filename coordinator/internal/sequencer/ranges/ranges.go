// Package ranges is the part of the leader's cache that answers scans: spans of which
// it knows every key. Commits write through it, so a span stays known until it is
// dropped for room.
package ranges

import (
	"bytes"
	"slices"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// A leaf is split beyond leafBytes, since a write moves what lies behind its key.
	leafBytes    = 8 << 10
	leafItems    = 32
	leafOverhead = 256
	// After maxUnread writes without a scan, the cache is not worth writing through.
	maxUnread = 1 << 16
	// maxReplaced bounds the work for one page, which may span any number of empty leaves.
	maxReplaced = 512
)

// Cache is not safe for concurrent use.
type Cache struct {
	limit        int
	bytes, items int
	unread       int
	visits       int
	leaves       *btree.BTreeG[*leaf] // disjoint, by their starts
	hand         []byte               // where to look for a leaf to drop

	pivot   leaf
	page    []wire.Item
	scratch []byte
}

// leaf is every key from start up to end, in order.
type leaf struct {
	start, end []byte
	wire.Run
	read bool // since the hand has passed
}

func (l *leaf) bytes() int {
	return leafOverhead + len(l.start) + len(l.end) + cap(l.Records) + 8*cap(l.Modified)
}

func (l *leaf) endsAfter(bound []byte) bool {
	return len(l.end) == 0 || bytes.Compare(l.end, bound) > 0
}

// find returns the index and the offset of the first item that is not before key.
func (l *leaf) find(key []byte) (index, offset int) {
	for rest := l.Records; len(rest) > 0; index++ {
		var r wire.Record
		if r, rest, _ = wire.CutRecord(rest); bytes.Compare(r.Key, key) >= 0 {
			break
		}
		offset = len(l.Records) - len(rest)
	}
	return index, offset
}

// New returns an empty cache of up to limit bytes.
func New(limit int) *Cache {
	less := func(a, b *leaf) bool { return bytes.Compare(a.start, b.start) < 0 }
	return &Cache{limit: limit, leaves: btree.NewBTreeGOptions(less, btree.Options{NoLocks: true})}
}

// ItemBytes returns what a key takes on average.
func (c *Cache) ItemBytes() int { return (c.bytes + leafOverhead) / (c.items + 1) }

// Visits returns how many leaves and keys Read has looked at since the last call.
func (c *Cache) Visits() (n int) {
	n, c.visits = c.visits, 0
	return n
}

// Touches reports whether bound lies in a known span, or at its edge.
func (c *Cache) Touches(bound []byte) bool {
	l := c.upTo(bound)
	return len(bound) > 0 && l != nil && (l.endsAfter(bound) || bytes.Equal(l.end, bound))
}

// upTo returns the last leaf that starts at or before bound, or nil.
func (c *Cache) upTo(bound []byte) (found *leaf) {
	c.pivot.start = bound
	c.leaves.Descend(&c.pivot, func(l *leaf) bool {
		found = l
		return false
	})
	return found
}

// walk visits the leaves from bound on, for as long as there is no gap.
func (c *Cache) walk(d wire.Direction, bound []byte, visit func(*leaf) bool) {
	c.pivot.start = bound
	if !d.Reverse {
		if first := c.upTo(bound); first != nil && first.endsAfter(bound) {
			bound = first.start
			c.leaves.Ascend(first, func(l *leaf) bool {
				joins := bytes.Equal(l.start, bound)
				bound = l.end
				return joins && visit(l)
			})
		}
		return
	}
	back := func(l *leaf) bool {
		if len(bound) > 0 && bytes.Equal(l.start, bound) {
			return true
		}
		joins := len(l.end) == 0 || len(bound) > 0 && bytes.Compare(l.end, bound) >= 0
		bound = l.start
		return joins && visit(l)
	}
	if len(bound) == 0 {
		c.leaves.Reverse(back)
	} else {
		c.leaves.Descend(&c.pivot, back)
	}
}

// Read reports whether the cache knows q's span as far as its limit or its bytes go.
// The page goes on beyond the limit while it has under spareBytes. It is valid until the next call.
func (c *Cache) Read(q wire.Query, spareBytes int) (page wire.Page, known bool) {
	near, far := q.Bounds(q.Span)
	page, size := wire.Page{Direction: q.Direction, Items: c.page[:0]}, 0
	var reached []byte
	c.walk(q.Direction, near, func(l *leaf) bool {
		l.read, size = true, size+leafOverhead
		c.visits += 1 + len(l.Modified)
		first := len(page.Items)
		for item := range l.All() {
			if q.Span.Contains(item.Key) {
				page.Items, size = append(page.Items, item), size+len(item.Key)+len(item.Value)
			}
		}
		reached = l.end
		if q.Reverse {
			reached = l.start
			slices.Reverse(page.Items[first:])
		}
		if len(reached) == 0 || len(far) > 0 && q.Between(reached, far).Empty() {
			reached, known = far, true
			return false
		}
		known = len(page.Items) >= q.Limit || size >= q.Bytes
		return !known || size < min(spareBytes, q.Bytes)
	})
	c.page, c.unread, page.Span = page.Items, 0, q.Between(near, reached)
	if known && spareBytes == 0 {
		page.Keep(q.Limit)
	}
	return page, known
}

// Put takes in a page of the latest values. If that spans too many leaves, it only drops some of those.
func (c *Cache) Put(page wire.Page) {
	start, end, items := bytes.Clone(page.Span.Start), bytes.Clone(page.Span.End), page.Items
	if page.Reverse {
		items = slices.Clone(items)
		slices.Reverse(items)
	}
	c.split(start)
	c.split(end)
	for l, dropped := c.from(start), 0; l != nil && page.Span.Contains(l.start); l, dropped = c.from(start), dropped+1 {
		if dropped == maxReplaced {
			return
		}
		c.remove(l)
	}
	for more := true; more; more = len(items) > 0 {
		n, l := 0, &leaf{start: start, end: end, read: true}
		for size := 0; n < min(len(items), leafItems) && size < leafBytes; n++ {
			size += len(items[n].Key) + len(items[n].Value)
		}
		l.Run, items = wire.RunOf(items[:n], false), items[n:]
		if len(items) > 0 {
			l.end = bytes.Clone(items[0].Key)
		}
		c.add(l)
		start = l.end
	}
	c.makeRoom()
}

// from returns the first leaf that starts at or after bound, or nil.
func (c *Cache) from(bound []byte) (found *leaf) {
	c.pivot.start = bound
	c.leaves.Ascend(&c.pivot, func(l *leaf) bool {
		found = l
		return false
	})
	return found
}

func (c *Cache) add(l *leaf) {
	c.leaves.Set(l)
	c.count(l, 1)
}

func (c *Cache) remove(l *leaf) {
	c.leaves.Delete(l)
	c.count(l, -1)
}

func (c *Cache) count(l *leaf, sign int) {
	c.bytes, c.items = c.bytes+sign*l.bytes(), c.items+sign*len(l.Modified)
}

// holder returns the leaf that key lies in, or nil.
func (c *Cache) holder(key []byte) *leaf {
	if l := c.upTo(key); l != nil && l.endsAfter(key) {
		return l
	}
	return nil
}

// split takes over bound, and sees to it that no leaf reaches across.
func (c *Cache) split(bound []byte) {
	l := c.holder(bound)
	if l == nil || bytes.Equal(l.start, bound) {
		return
	}
	i, at := l.find(bound)
	c.count(l, -1)
	c.add(&leaf{bound, l.end, wire.Run{Records: bytes.Clone(l.Records[at:]), Modified: slices.Clone(l.Modified[i:])}, l.read})
	l.end, l.Records, l.Modified = bound, bytes.Clone(l.Records[:at]), slices.Clone(l.Modified[:i])
	c.count(l, 1)
}

// Forget drops what is known around key.
func (c *Cache) Forget(key []byte) {
	if l := c.holder(key); l != nil {
		c.remove(l)
	}
}

// Write takes in a decided write.
func (c *Cache) Write(item wire.Item) {
	if c.bytes == 0 {
		return
	}
	c.unread++
	if c.unread > maxUnread {
		*c = *New(c.limit)
		return
	}
	l := c.holder(item.Key)
	if l == nil {
		return
	}
	i, at := l.find(item.Key)
	replaced, oldBytes := 0, 0
	if old, rest, err := wire.CutRecord(l.Records[at:]); err == nil && bytes.Equal(old.Key, item.Key) {
		replaced, oldBytes = 1, len(l.Records)-at-len(rest)
	}
	with := wire.Run{Records: c.scratch[:0], Modified: make([]uint64, 0, 1)}
	if !item.Deleted {
		with.Append(item)
	}
	c.count(l, -1)
	l.Records = slices.Replace(l.Records, at, at+oldBytes, with.Records...)
	l.Modified = slices.Replace(l.Modified, i, i+replaced, with.Modified...)
	c.count(l, 1)
	c.scratch = with.Records
	switch n := len(l.Modified); {
	case n == 0:
		c.join(l)
	case n > 2*leafItems || n > 1 && len(l.Records) > 2*leafBytes:
		c.split(bytes.Clone(slices.Collect(l.All())[n/2].Key))
	}
	c.makeRoom()
}

// join gives the span of an empty leaf to the next, or a scan of a queue would pass ever more of them.
func (c *Cache) join(empty *leaf) {
	if next := c.holder(empty.end); len(empty.end) > 0 && next != nil {
		c.remove(empty)
		c.remove(next)
		next.start = empty.start
		c.add(next)
	}
}

// makeRoom drops the leaves that have not been read since the hand last passed them.
// It spares only a few at a time, so that no call takes long.
func (c *Cache) makeRoom() {
	const maxSpared = 64
	for spared := 0; c.bytes > c.limit; {
		l := c.from(c.hand)
		switch {
		case l == nil:
			c.hand = nil
		case l.read && spared < maxSpared:
			l.read, c.hand, spared = false, l.end, spared+1
		default:
			c.hand = l.end
			c.remove(l)
		}
	}
}
