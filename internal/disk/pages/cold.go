package pages

import (
	"bytes"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A goroutine that faults on a mapped page keeps its processor until the disk has
// answered, and holds up the collector and so all others. One in a system call does
// not. So a cursor waits for a cold page, one that is not in memory, in a system call,
// and touches it afterwards. No answer depends on anything in this file.

const (
	// queueDepth is how many reads all cursors together ask of the disk ahead of time.
	// Whoever comes next waits behind those.
	queueDepth = 64
	// longestRun is the most pages that are read as one.
	longestRun = 256
)

// loader brings a file's pages into memory.
type loader struct {
	file    *os.File
	waiting atomic.Int32
	// seen has pages that were in memory lately, which spares hot ones the system call.
	// The reads that push a page out of memory push it out of here first.
	seen [4096]atomic.Uint64
}

func (l *loader) seenAs(id uint64) *atomic.Uint64 { return &l.seen[id%uint64(len(l.seen))] }

// mapping returns those pages of r that exist, from the start of one of the system's pages.
func (s *Snapshot) mapping(r run) []byte {
	if r.first >= s.pages() || r.count == 0 {
		return nil
	}
	start, end := int(r.first)*s.pageBytes, int(min(r.first+r.count, s.pages()))*s.pageBytes
	return s.bytes[start-start%os.Getpagesize() : end]
}

// ask has the disk begin to read pages.
func (s *Snapshot) ask(r run) {
	_ = unix.Madvise(s.mapping(r), unix.MADV_WILLNEED) // only advice
}

// askFor has the disk begin on a page that is cold, or else on the further ones that
// its header claims. It returns those, which are none if all is in memory.
func (s *Snapshot) askFor(id uint64) (missing run) {
	if s.loader.seenAs(id).Load() == id {
		return run{}
	}
	missing = run{id, 1}
	if inMemory(s.mapping(missing)) {
		missing = run{id + 1, min(overflowOf(s.from(id)), longestRun)}
		if missing.count == 0 || inMemory(s.mapping(missing)) {
			s.loader.seenAs(id).Store(id)
			return run{}
		}
	}
	s.ask(missing)
	return missing
}

// load returns once a page is in memory, with the further ones that its header claims.
func (s *Snapshot) load(id uint64) (waited bool) {
	for range 2 { // the header comes first
		missing := s.askFor(id)
		if missing.count == 0 {
			break
		}
		s.await(missing)
		waited = true
	}
	return waited
}

func (s *Snapshot) await(r run) {
	s.loader.waiting.Add(1)
	defer s.loader.waiting.Add(-1)
	var last [1]byte
	_, _ = s.loader.file.ReadAt(last[:], int64(r.first+r.count)*int64(s.pageBytes)-1) // touching the page will fail too
}

// Depth returns how many reads one reader may now ask for ahead of time.
func (s *Snapshot) Depth() int { return max(queueDepth/(1+int(s.loader.waiting.Load())), 1) }

func (c *Cursor) load(id uint64) (waited bool) {
	waited = c.bucket.s.load(id)
	if waited && c.Waited != nil {
		c.Waited()
	}
	return waited
}

// Ask has the disk begin to read the first cold page on the way to key. If there is none,
// it returns the entry that has the place of key in its leaf. It leaves c to be placed again.
func (c *Cursor) Ask(key []byte) (found, value []byte) {
	for c.start(); c.last().branch; c.descend() {
		at := c.last()
		at.index = at.childFor(key)
		if missing := c.bucket.s.askFor(at.child(at.index)); missing.count > 0 {
			return nil, nil
		}
	}
	c.last().index = c.last().search(key)
	return c.entry()
}

// Course is where a cursor is about to go, from wherever it is placed.
type Course struct {
	Entries int
	Reverse bool
	End     []byte // the far end, if it is not empty
}

// Expect has c read ahead along course, whenever it has had to wait for a leaf.
func (c *Cursor) Expect(course Course) { c.course, c.asked = course, 0 }

// endsBefore reports whether the course ends before child i of a branch.
func (course *Course) endsBefore(parent *page, i int) bool {
	switch {
	case i < 0 || i >= parent.count:
		return true
	case len(course.End) == 0:
		return false
	case course.Reverse:
		return bytes.Compare(parent.key(i+1), course.End) <= 0
	}
	return bytes.Compare(parent.key(i), course.End) >= 0
}

// readAhead asks for the leaves on c's course that have the same parent as the one that it is in.
func (c *Cursor) readAhead() {
	s, parent, direction := c.bucket.s, &c.path[len(c.path)-2], 1
	if c.course.Reverse {
		direction = -1
	}
	leaves, reads := c.course.Entries/c.last().count, s.Depth()
	var next run
	for i := parent.index + direction; c.asked < leaves && !c.course.endsBefore(&parent.page, i); i += direction {
		if id := parent.child(i); !next.extend(id) {
			if reads == 0 {
				break
			}
			s.ask(next)
			next, reads = run{id, 1}, reads-1
		}
		c.asked++
	}
	s.ask(next)
}

// run is pages that follow each other in the file.
type run struct{ first, count uint64 }

// extend reports whether r could take in id. It bridges one page, which is likely
// to be the second of a leaf.
func (r *run) extend(id uint64) bool {
	first, end := min(r.first, id), max(r.first+r.count, id+1)
	if r.count == 0 || end-first > min(r.count+2, longestRun) {
		return false
	}
	*r = run{first, end - first}
	return true
}
