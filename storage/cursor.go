package storage

import (
	"bytes"

	bolt "go.etcd.io/bbolt"
)

// cursor walks a chain, and checks each record and link that it passes. It must
// not step on from the zero record.
type cursor struct {
	chain *chain
	raw   *bolt.Cursor
	at    record
}

func (c *chain) cursor() *cursor { return &cursor{chain: c, raw: c.Cursor()} }

// around returns the last record before bound, where it leaves the cursor, and
// the one after that. A nil bound lies beyond all keys.
func (c *cursor) around(bound []byte) (before, after record) {
	if bound != nil {
		after = unseal(c.raw.Seek(bound))
	}
	if after.key == nil {
		before = unseal(c.raw.Last())
	} else {
		before = unseal(c.raw.Prev())
	}
	if after.key != nil && bytes.Compare(after.key, bound) < 0 || before.key != nil && bound != nil && bytes.Compare(before.key, bound) >= 0 {
		panic(errGap)
	}
	c.chain.checkLink(before, after)
	c.at = before
	return before, after
}

// seek moves to the first record from key on.
func (c *cursor) seek(key []byte) record {
	if len(key) == 0 {
		c.at = unseal(c.raw.First())
		c.chain.checkLink(record{}, c.at)
		return c.at
	}
	if c.at = unseal(c.raw.Seek(key)); bytes.Equal(c.at.key, key) {
		return c.at
	}
	if before, _ := c.around(key); before.key == nil {
		return c.seek(nil)
	}
	return c.next()
}

// seekBefore moves to the last record before bound, or of all if that is empty.
func (c *cursor) seekBefore(bound []byte) record {
	if len(bound) == 0 {
		bound = nil
	}
	before, _ := c.around(bound)
	return before
}

func (c *cursor) next() record {
	after := unseal(c.raw.Next())
	c.chain.checkLink(c.at, after)
	c.at = after
	return after
}

func (c *cursor) prev() record {
	before := unseal(c.raw.Prev())
	c.chain.checkLink(before, c.at)
	c.at = before
	return before
}
