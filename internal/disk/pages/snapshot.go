package pages

import (
	"bytes"
	"errors"
	"hash/crc32"
	"math"
	"slices"
)

// Snapshot is the file as one transaction left it. bbolt leaves its pages alone
// during the next transaction, and may reuse them in the one after that.
type Snapshot struct {
	meta      meta
	bytes     []byte
	pageBytes int
	loader    *loader

	// Load sets these.
	free    []byte // page numbers, ascending
	buckets []*Bucket
	headSum uint32
}

// Bucket is a tree of a Snapshot.
type Bucket struct {
	Name     string
	Sequence uint64

	s      *Snapshot
	root   uint64
	inline []byte // its only page, if root is 0
	flags  uint32 // of its entries
}

// Transaction returns bbolt's number for s.
func (s *Snapshot) Transaction() uint64 { return s.meta.transaction() }

// Bytes returns how much of the file s reaches over.
func (s *Snapshot) Bytes() int64 { return int64(s.meta.pages()) * int64(s.pageBytes) }

// ListsFreePages reports whether bbolt can open the file without walking all of it.
func (s *Snapshot) ListsFreePages() bool { return s.meta.freelist() != math.MaxUint64 }

func (s *Snapshot) pages() uint64 { return uint64(len(s.bytes) / s.pageBytes) }

// from returns the file from this page on.
func (s *Snapshot) from(id uint64) []byte {
	if id < 2 || id >= s.pages() {
		panic(broken(id, "does not exist"))
	}
	return s.bytes[id*uint64(s.pageBytes) : s.pages()*uint64(s.pageBytes)]
}

// run returns a page with the further ones that its header claims.
func (s *Snapshot) run(id uint64) []byte {
	b := s.from(id)
	size := (overflowOf(b) + 1) * uint64(s.pageBytes)
	if size > uint64(len(b)) {
		panic(broken(id, "has a bad header"))
	}
	return b[:size:size]
}

func (s *Snapshot) page(id uint64) page {
	if s.isFree(id) { // and so at best an old copy of the right one
		panic(broken(id, "is both free and in use"))
	}
	return parsePage(id, s.run(id))
}

func (s *Snapshot) isFree(id uint64) bool {
	low, high := 0, len(s.free)/8
	for low < high {
		switch middle := (low + high) / 2; {
		case native.Uint64(s.free[8*middle:]) == id:
			return true
		case native.Uint64(s.free[8*middle:]) < id:
			low = middle + 1
		default:
			high = middle
		}
	}
	return false
}

func (s *Snapshot) readFreelist() []byte {
	id := s.meta.freelist()
	b := s.run(id)
	count, list := uint64(countOf(b)), b[headBytes:]
	if count == math.MaxUint16 {
		count, list = native.Uint64(list), list[8:]
	}
	if native.Uint64(b) != id || kindOf(b) != freelistPage || count > uint64(len(list)/8) {
		panic(broken(id, "is not the list of free pages"))
	}
	if slices.ContainsFunc(list[8*count:], func(b byte) bool { return b != 0 }) { // bbolt would free those pages too
		panic(broken(id, "is longer than its entries"))
	}
	return list[:8*count]
}

// top returns the bucket of buckets.
func (s *Snapshot) top() *Bucket { return &Bucket{s: s, root: s.meta.root(), flags: bucketFlag} }

// Load reads the list of free pages and finds the buckets. Only Salvage can do without it.
func (s *Snapshot) Load() {
	if s.ListsFreePages() {
		s.free = s.readFreelist()
	}
	var buckets []*Bucket
	c := s.top().Vetter()
	for name, entry := c.First(); name != nil; name, entry = c.Next() {
		if len(entry) < bucketBytes || (native.Uint64(entry) == 0) == (len(entry) == bucketBytes) {
			panic(errors.New("the entry of a bucket is malformed"))
		}
		buckets = append(buckets, &Bucket{Name: string(name), Sequence: native.Uint64(entry[8:]), s: s, root: native.Uint64(entry), inline: entry[bucketBytes:]})
	}
	s.buckets, s.headSum = buckets, s.sumOfHead()
}

func (s *Snapshot) sumOfHead() uint32 {
	sum := crc32.ChecksumIEEE(s.run(s.meta.root()))
	if s.ListsFreePages() {
		sum = crc32.Update(sum, crc32.IEEETable, s.from(s.meta.freelist())[:headBytes])
	}
	return sum
}

// VetHead checks that what bbolt reads for every write is still as Load found it.
func (s *Snapshot) VetHead() {
	at := int(s.Transaction()%2)*s.pageBytes + headBytes
	if !bytes.Equal(s.bytes[at:at+metaBytes], s.meta[:]) || s.sumOfHead() != s.headSum {
		panic(errors.New("its first pages have changed since they were written"))
	}
}

// Bucket returns nil if there is none of this name.
func (s *Snapshot) Bucket(name string) *Bucket {
	for _, b := range s.buckets {
		if b.Name == name {
			return b
		}
	}
	return nil
}

func (b *Bucket) rootPage() page {
	if b.root != 0 {
		return b.s.page(b.root)
	}
	p := parsePage(0, b.inline)
	if p.branch || overflowOf(p.bytes) != 0 {
		panic(errors.New("the entry of a bucket is malformed"))
	}
	return p
}

// FirstKey reads only the root page. It returns nil for an empty bucket.
func (b *Bucket) FirstKey() []byte {
	root := b.rootPage()
	if root.count == 0 {
		return nil
	}
	return root.key(0)
}
