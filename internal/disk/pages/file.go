package pages

import (
	"errors"
	"fmt"
	"hash/fnv"
	"os"

	"golang.org/x/sys/unix"
)

const (
	metaBytes   = 64
	metaMagic   = 0xED0CDAED
	metaVersion = 2

	// leastMap is address space only.
	leastMap = 1 << 30
)

// File is a bbolt file, mapped for reading. One goroutine at a time may use it, and any number its snapshots.
type File struct {
	loader
	maps      [][]byte // the last is the largest; snapshots may still use the others
	pageBytes int
}

// Open maps the file at path.
func Open(path string) (*File, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	f := &File{loader: loader{file: file}}
	if err := f.grow(leastMap); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return f, nil
}

func (f *File) grow(size int) error {
	b, err := unix.Mmap(int(f.file.Fd()), 0, size, unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return fmt.Errorf("cannot map the file: %w", err)
	}
	_ = unix.Madvise(b, unix.MADV_RANDOM) // only advice
	f.maps = append(f.maps, b)
	return nil
}

func (f *File) mapped() []byte { return f.maps[len(f.maps)-1] }

// Close ends all of f's snapshots.
func (f *File) Close() error {
	err := f.file.Close()
	for _, b := range f.maps {
		err = errors.Join(err, unix.Munmap(b))
	}
	f.maps = nil
	return err
}

// meta is the body of a meta page, which says where a transaction left everything.
type meta [metaBytes]byte

func (m *meta) pageBytes() int      { return int(native.Uint32(m[8:])) }
func (m *meta) root() uint64        { return native.Uint64(m[16:]) }
func (m *meta) freelist() uint64    { return native.Uint64(m[32:]) }
func (m *meta) pages() uint64       { return native.Uint64(m[40:]) }
func (m *meta) transaction() uint64 { return native.Uint64(m[48:]) }

func (m *meta) valid() bool {
	if native.Uint32(m[:]) != metaMagic || native.Uint32(m[4:]) != metaVersion {
		return false
	}
	sum := fnv.New64a()
	sum.Write(m[:56])
	return sum.Sum64() == native.Uint64(m[56:])
}

// correct undoes damage to one byte. The checksum has bits enough to tell which.
func (m *meta) correct() bool {
	for i, found := range m {
		for b := range 256 {
			if m[i] = byte(b); m.valid() {
				return true
			}
		}
		m[i] = found
	}
	return false
}

func (f *File) meta(at int) meta { return meta(f.mapped()[at+headBytes:]) }

// Condition is what Newest has found amiss.
type Condition struct {
	// Damage says that bbolt must not open the file.
	Damage error
	// MayBeOld says that one meta page is gone. Either a loss of power has torn it,
	// or the file has lost its last transaction.
	MayBeOld bool
}

// Newest returns the last transaction that the file has. It mends a meta page if it
// can, since bbolt would pass over it in silence, and go back to the one before.
func (f *File) Newest() (*Snapshot, Condition, error) {
	info, err := f.file.Stat()
	if err != nil {
		return nil, Condition{}, err
	}
	var c Condition
	var found []meta
	for at := 0; at <= 64<<10 && int64(at+headBytes+metaBytes) <= info.Size() && len(found) < 2; at = max(2*at, 4<<10) {
		if len(found) > 0 && at != found[0].pageBytes() {
			continue
		}
		m := f.meta(at)
		whole := m.valid()
		if !whole && !m.correct() || at != 0 && at != m.pageBytes() {
			continue
		}
		if found = append(found, m); whole {
			continue
		}
		_, err := f.file.WriteAt(m[:], int64(at+headBytes))
		if err := errors.Join(err, f.file.Sync()); err != nil {
			return nil, Condition{}, err
		}
	}
	if len(found) == 0 {
		panic(errors.New("it has no meta page"))
	}
	newest := found[len(found)-1]
	if found[0].transaction() > newest.transaction() {
		newest = found[0]
	}
	c.MayBeOld, f.pageBytes = len(found) == 1, newest.pageBytes()
	s, err := f.snapshot(newest)
	if err == nil && info.Size() < s.Bytes() {
		c.Damage = fmt.Errorf("it is cut off at %d of %d bytes", info.Size(), s.Bytes())
		s.bytes = s.bytes[: info.Size()/int64(f.pageBytes)*int64(f.pageBytes) : info.Size()]
	}
	return s, c, err
}

// After returns the transaction that bbolt has just committed. Newest must have come first.
func (f *File) After(transaction uint64) (*Snapshot, error) {
	m := f.meta(int(transaction%2) * f.pageBytes)
	if !m.valid() || m.transaction() != transaction {
		panic(errors.New("a meta page does not match its checksum"))
	}
	return f.snapshot(m)
}

func (f *File) snapshot(m meta) (*Snapshot, error) {
	size := int(m.pages()) * f.pageBytes
	if size > len(f.mapped()) {
		if err := f.grow(2 * size); err != nil {
			return nil, err
		}
	}
	return &Snapshot{meta: m, bytes: f.mapped()[:size:size], pageBytes: f.pageBytes, loader: &f.loader}, nil
}
