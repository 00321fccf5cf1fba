package disk

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os"

	bolt "go.etcd.io/bbolt"
)

// Places in bbolt's pages. Numbers are in the machine's byte order.
const (
	pageHead     = 16 // id, flags, count of elements, count of further pages
	elementBytes = 16
	freelistAt   = pageHead + 32 // in a meta page
	branchPage   = 0x01
	leafPage     = 0x02
	bucketFlag   = 0x01 // of a leaf's element
)

var native = binary.NativeEndian

// pageChecker reads a file's trees with every offset checked.
type pageChecker struct {
	file     *os.File
	pageSize uint64
	seen     []bool // by page
}

// checkPages does nothing if the file has a list of its free pages. Otherwise bbolt
// will walk the file to make one, in a goroutine in which damage ends the process.
// So this makes the same checks first. It panics at an offset beyond its page.
func checkPages(path string, tx *bolt.Tx) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	pageSize := int64(tx.DB().Info().PageSize)
	var freelist [8]byte
	if _, err := file.ReadAt(freelist[:], int64(tx.ID()%2)*pageSize+freelistAt); err != nil || native.Uint64(freelist[:]) != math.MaxUint64 {
		return err
	}
	c := pageChecker{file, uint64(pageSize), make([]bool, tx.Size()/pageSize)}
	if err := c.tree(uint64(tx.Cursor().Bucket().Root()), nil, nil); err != nil {
		return &DamageError{path, err}
	}
	return nil
}

func (c pageChecker) read(id uint64) ([]byte, error) {
	if id >= uint64(len(c.seen)) {
		return nil, fmt.Errorf("it has no page %d", id)
	}
	page := make([]byte, c.pageSize)
	if _, err := c.file.ReadAt(page, int64(id*c.pageSize)); err != nil {
		return nil, err
	}
	more := uint64(native.Uint32(page[12:]))
	if kind := native.Uint16(page[8:]); native.Uint64(page) != id || kind != branchPage && kind != leafPage || id+more >= uint64(len(c.seen)) {
		return nil, fmt.Errorf("page %d has a bad header", id)
	}
	for i := id; i <= id+more; i++ {
		if c.seen[i] {
			return nil, fmt.Errorf("page %d is used twice", i)
		}
		c.seen[i] = true
	}
	page = append(page, make([]byte, more*c.pageSize)...)
	_, err := c.file.ReadAt(page[c.pageSize:], int64((id+1)*c.pageSize))
	return page[:len(page):len(page)], err
}

// tree checks the pages from id down, whose keys must lie from low up to high, or to the end if that is nil.
func (c pageChecker) tree(id uint64, low, high []byte) error {
	page, err := c.read(id)
	if err != nil {
		return err
	}
	elements := elementsOf(page)
	for i, e := range elements {
		next := high
		if i+1 < len(elements) {
			next = elements[i+1].key
		}
		switch {
		case bytes.Compare(e.key, low) < 0 || next != nil && bytes.Compare(e.key, next) >= 0:
			err = fmt.Errorf("the keys of page %d are out of order", id)
		case e.branch:
			err = c.tree(e.child, e.key, next)
		case e.child != 0:
			err = c.tree(e.child, nil, nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type element struct {
	key    []byte
	branch bool
	child  uint64 // a page of this tree, or in a leaf the root of a bucket; 0 for none
}

func elementsOf(page []byte) []element {
	elements := make([]element, native.Uint16(page[10:]))
	for i := range elements {
		e := page[pageHead+i*elementBytes:]
		if native.Uint16(page[8:]) == branchPage { // offset, key size, child
			elements[i] = element{e[native.Uint32(e):][:native.Uint32(e[4:])], true, native.Uint64(e[8:])}
			continue
		}
		entry, keySize := e[native.Uint32(e[4:]):], native.Uint32(e[8:]) // flags, offset, key size, value size
		value := entry[keySize:][:native.Uint32(e[12:])]
		if elements[i].key = entry[:keySize]; native.Uint32(e)&bucketFlag != 0 {
			elements[i].child = native.Uint64(value)
		}
	}
	return elements
}
