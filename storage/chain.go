package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// chain is a bucket that proves its answers. bbolt has no checksums for data, so
// each record has one, over its key and its bytes. That cannot show a record that
// is missing or out of reach, so each record also has a link: a hash of the next
// key. The bucket's sequence number is the link to the first. A key is absent
// only if the records on both sides of it are whole, and linked to each other.
//
// Like bbolt, a chain reports damage by a panic, which disk.Guard catches.
type chain struct {
	*bucket

	// While edits go on, the gap in which the last one fell. The record before it
	// is written when the gap closes, so a run of new keys costs one put each.
	before, after record
	open, changed bool

	added, removed int
	addedInRuns    int // straight after another added key
}

// record is an entry of a chain. The zero record stands for either end.
type record struct {
	key, body []byte
	link      uint32
}

const recordHead = 2 * crc32.Size

var (
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)
	errChecksum = errors.New("a record does not match its checksum")
	errGap      = errors.New("a record is missing or out of place")
)

func checksum(key, body []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, body)
}

func linkTo(key []byte) uint32 {
	if key == nil {
		return 0
	}
	return crc32.Checksum(key, castagnoli) | 1
}

// seal returns the checksum, the link and the body.
func (r record) seal() []byte {
	sealed := make([]byte, crc32.Size, recordHead+len(r.body))
	sealed = append(binary.BigEndian.AppendUint32(sealed, r.link), r.body...)
	binary.BigEndian.PutUint32(sealed, checksum(r.key, sealed[crc32.Size:]))
	return sealed
}

// unseal returns a record that points into its arguments.
func unseal(key, sealed []byte) record {
	if key == nil {
		return record{}
	}
	if len(sealed) < recordHead || binary.BigEndian.Uint32(sealed) != checksum(key, sealed[crc32.Size:]) {
		panic(errChecksum)
	}
	return record{key, sealed[recordHead:], binary.BigEndian.Uint32(sealed[crc32.Size:])}
}

func (c *chain) checkLink(before, after record) {
	if before.key == nil {
		before.link = uint32(c.Sequence())
	}
	if before.link != linkTo(after.key) {
		panic(errGap)
	}
}

// get returns the body under key, or nil.
func (c *chain) get(key []byte) []byte {
	if sealed := c.Get(key); sealed != nil {
		return unseal(key, sealed).body
	}
	c.gapAround(key)
	return nil
}

// gapAround proves that a key which bbolt did not find is absent.
func (c *chain) gapAround(key []byte) (before, after record) {
	if before, after = c.cursor().around(key); bytes.Equal(after.key, key) {
		panic(errGap)
	}
	return before, after
}

// edit replaces the body under key with what change makes of it; nil stands for
// an absent key in both. Within a transaction the keys must ascend, and nothing
// may read c after the first edit: bbolt cannot step back over an emptied page.
func (c *chain) edit(key []byte, change func(body []byte) []byte) {
	var old record
	switch {
	case c.open && (c.after.key == nil || bytes.Compare(key, c.after.key) < 0):
	case c.open && bytes.Equal(key, c.after.key):
		old = c.after
	default:
		c.closeGap()
		if sealed := c.Get(key); sealed != nil {
			old = unseal(key, sealed)
		} else {
			c.before, c.after = c.gapAround(key)
			c.open = true
		}
	}
	switch body := change(old.body); {
	case old.key == nil && body != nil:
		c.insert(record{key: key, body: body})
	case old.key != nil && body == nil:
		c.remove(key)
	case old.key != nil && !bytes.Equal(body, old.body):
		c.closeGap()
		c.put(key, record{key, body, old.link}.seal())
	}
}

func (c *chain) insert(r record) {
	if c.added++; c.changed {
		c.addedInRuns++
	}
	c.linkBefore(r.key)
	c.before, c.changed = r, true
}

func (c *chain) remove(key []byte) {
	at := c.cursor()
	if !c.open {
		c.before, _ = at.around(key)
	}
	at.seek(key)
	c.after, c.open, c.changed = at.next(), true, true
	c.delete(key)
	c.removed++
}

func (c *chain) linkBefore(next []byte) {
	if c.before.link = linkTo(next); c.before.key == nil {
		c.setSequence(uint64(c.before.link))
	} else {
		c.put(c.before.key, c.before.seal())
	}
}

func (c *chain) closeGap() {
	if c.changed {
		c.linkBefore(c.after.key)
	}
	c.open, c.changed = false, false
}

// finish ends the edits. Pages are filled if the new keys came in runs. Scattered
// keys would split full pages again at once, so bbolt's half-full ones suit them.
func (c *chain) finish() {
	c.closeGap()
	if c.addedInRuns > c.added*3/4 {
		c.FillPercent = 0.95
	}
}
