package datafile

import (
	"bytes"

	"github.com/sgtdb/sgt/internal/disk/pages"
)

// cursor walks a chain, and checks each record and link that it passes. It must
// not step on from either end.
type cursor struct {
	chain *chain
	raw   *pages.Cursor
	at    record
	near  []byte // where to look for a flaw
}

func (c *chain) cursor(course pages.Course) *cursor {
	raw := c.newCursor()
	raw.Expect(course)
	return &cursor{chain: c, raw: raw}
}

// lookup returns a cursor that lasts until the next.
func (c *chain) lookup() cursor { return cursor{chain: c, raw: c.sharedCursor()} }

func (c *cursor) fail(cause string) { panic(place{c.chain.name, c.near}.flaw(cause)) }

func (c *cursor) unseal(key, sealed []byte) record {
	if key == nil {
		return record{}
	}
	r, intact := tryUnseal(key, sealed)
	if !intact {
		c.fail(badChecksum)
	}
	return r
}

// back steps to the record before after, which is where the raw cursor is.
func (c *cursor) back(after record) record {
	before := c.unseal(c.raw.Prev())
	if before.key == nil {
		before = c.chain.start()
	}
	if before.link != linkTo(after.key) {
		c.fail(badLink)
	}
	return before
}

// seek moves to the first record from key on.
func (c *cursor) seek(key []byte) record {
	c.near = key
	if c.at = c.unseal(c.raw.Seek(key)); c.at.key != nil && bytes.Equal(c.at.key, key) {
		return c.at
	}
	if before := c.back(c.at); before.key != nil && bytes.Compare(before.key, key) >= 0 || c.at.key != nil && bytes.Compare(c.at.key, key) < 0 {
		c.fail(badLink)
	}
	c.raw.Next()
	return c.at
}

// find returns the record under key, or the zero record once it has proved that there is none.
func (c *cursor) find(key []byte) record {
	if r := c.seek(key); bytes.Equal(r.key, key) {
		return r
	}
	return record{}
}

// seekBefore moves to the last record before bound, or of all if that is empty.
func (c *cursor) seekBefore(bound []byte) {
	if len(bound) > 0 {
		c.seek(bound)
	} else {
		c.near, _ = c.raw.Last()
		c.raw.Next()
		c.at = record{}
	}
	c.at = c.back(c.at)
}

func (c *cursor) next() record {
	c.near = c.at.key
	after := c.unseal(c.raw.Next())
	if c.at.link != linkTo(after.key) {
		c.fail(badLink)
	}
	c.at = after
	return after
}

func (c *cursor) prev() record {
	c.near = c.at.key
	c.at = c.back(c.at)
	return c.at
}
