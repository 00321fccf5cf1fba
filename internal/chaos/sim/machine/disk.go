//go:build linux

package machine

import (
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"syscall"
	"time"
)

const (
	sectorBytes = 512
	pageBytes   = 4096
	diskBytes   = 64 << 30
)

// Disk is a host's files. They are real ones, which play the page cache, so mmap
// works. An undo log has what was not synced. Each count is of the faults in force.
type Disk struct {
	Latency time.Duration // added to each sync
	Hung    int           // changes and syncs wait
	Failing int           // they fail with EIO
	Full    int           // a file that grows fails with ENOSPC
	Low     int           // it reports next to no free space, but takes writes

	// MayTear says whether a write that is cut short may get through in part.
	MayTear func() bool
	// Refusals counts the calls that have failed or hung.
	Refusals int

	host  *Host
	files []*file
	names []func() // undo what was done to names since a folder was last synced
}

type file struct {
	name     string // at its creation
	inode    uint64
	fd       int // the simulator's own
	size     int64
	unsynced []change
	synced   int // changes so far
	last     change
}

// change is a write, or else a truncation to at.
type change struct {
	at, sizeBefore int64
	before, after  []byte
}

type descriptor struct {
	file   *file // nil for a folder
	locker *Process
}

// disks takes the place of the system calls of all processes but the simulator.
type disks struct{ w *World }

func (s disks) own() *Disk { return &s.w.caller().host.Disk }

func (w *World) descriptor(fd int) *descriptor {
	for len(w.files) <= fd {
		w.files = append(w.files, descriptor{})
	}
	return &w.files[fd]
}

// operate comes before each change. It may wait, fail, or never return.
func (d *Disk) operate(grows bool) error {
	if d.Hung > 0 {
		d.Refusals++
	}
	for d.Hung > 0 {
		time.Sleep(20 * time.Millisecond)
	}
	d.host.springTrap()
	switch {
	case d.Failing > 0:
		d.Refusals++
		return syscall.EIO
	case d.Full > 0 && grows:
		d.Refusals++
		return syscall.ENOSPC
	}
	return nil
}

func (s disks) Open(path string, flags int, mode uint32) (int, error) {
	d := s.own()
	creates := flags&syscall.O_CREAT != 0 && !exists(path)
	if creates {
		if err := d.operate(true); err != nil {
			return -1, err
		}
	}
	fd, err := d.open(path, flags&^syscall.O_TRUNC, mode)
	if err != nil {
		return -1, err
	}
	if creates {
		d.named(path, func() { check(os.Remove(path)) })
	}
	if flags&syscall.O_TRUNC != 0 && !creates {
		err = s.Truncate(fd, 0)
	}
	return fd, err
}

func (d *Disk) open(path string, flags int, mode uint32) (int, error) {
	defer asSimulator()()
	fd, err := syscall.Open(path, flags, mode)
	if err != nil {
		return -1, err
	}
	var stat syscall.Stat_t
	check(syscall.Fstat(fd, &stat))
	opened := d.host.w.descriptor(fd)
	*opened = descriptor{}
	if stat.Mode&syscall.S_IFMT != syscall.S_IFREG || path[0] == '/' {
		return fd, nil
	}
	opened.file = d.find(stat.Ino)
	if opened.file == nil {
		own := must(syscall.Open("/proc/self/fd/"+strconv.Itoa(fd), syscall.O_RDWR, 0))
		opened.file = &file{name: path, inode: stat.Ino, fd: own, size: stat.Size}
		d.files = append(d.files, opened.file)
	}
	return fd, nil
}

func (d *Disk) find(inode uint64) *file {
	if i := slices.IndexFunc(d.files, func(f *file) bool { return f.inode == inode }); i >= 0 {
		return d.files[i]
	}
	return nil
}

func (s disks) Write(fd int, p []byte, at int64) (int, error) {
	f := s.w.descriptor(fd).file
	if f == nil { // such as standard error
		defer asSimulator()()
		return syscall.Write(fd, p)
	}
	sequential := at < 0
	if sequential {
		at = must(syscall.Seek(fd, 0, io.SeekCurrent))
	}
	if len(f.unsynced) > 0 && !OneIn(64) { // or a long run of writes would spring nearly every trap
		s.own().host.trapIn++
	}
	err := s.own().operate(at+int64(len(p)) > f.size)
	if err != nil && !s.own().MayTear() {
		return -1, err
	} else if err != nil { // whole sectors of it may have got through
		p = p[:rand.N(len(p)/sectorBytes+1)/2*sectorBytes]
	}
	if len(p) > 0 {
		s.w.Record(f.name, at, p)
		f.change(change{at: at, after: p}, at+int64(len(p)))
	}
	if err != nil {
		return -1, err
	}
	if sequential {
		must(syscall.Seek(fd, int64(len(p)), io.SeekCurrent))
	}
	return len(p), nil
}

func (s disks) Truncate(fd int, size int64) error {
	f := s.w.descriptor(fd).file
	if err := s.own().operate(size > f.size); err != nil {
		return err
	}
	f.change(change{at: size}, f.size)
	return nil
}

// change makes c, which destroys the bytes from c.at to end.
func (f *file) change(c change, end int64) {
	defer asSimulator()()
	c.sizeBefore, c.before = f.size, make([]byte, max(min(end, f.size)-c.at, 0))
	must(syscall.Pread(f.fd, c.before, c.at))
	f.unsynced = append(f.unsynced, c)
	if c.after == nil {
		f.resize(c.at)
		return
	}
	f.last = c
	f.put(c.after, c.at)
}

func (f *file) put(data []byte, at int64) {
	if len(data) > 0 {
		must(syscall.Pwrite(f.fd, data, at))
		f.size = max(f.size, at+int64(len(data)))
	}
}

func (f *file) resize(size int64) {
	check(syscall.Ftruncate(f.fd, size))
	f.size = size
}

// Sync covers what was there when it began. The sync of any folder saves all names,
// as a journaling file system would; that of a file saves none.
func (s disks) Sync(fd int) error {
	f, d := s.w.descriptor(fd).file, s.own()
	var covered int
	if f != nil {
		covered = f.synced + len(f.unsynced)
	}
	time.Sleep(Between(200*time.Microsecond, 3*time.Millisecond) + d.Latency)
	if err := d.operate(false); err != nil {
		return err
	}
	if f == nil {
		d.names = nil
	} else if covered > f.synced {
		f.unsynced, f.synced = slices.Clone(f.unsynced[covered-f.synced:]), covered
	}
	return nil
}

func (s disks) Lock(fd, how int) error {
	s.w.descriptor(fd).locker = s.w.caller()
	defer asSimulator()()
	return syscall.Flock(fd, how)
}

// unlockFiles does not close them: their maps would keep the locks.
func (w *World) unlockFiles(p *Process) {
	defer asSimulator()()
	for fd, d := range w.files {
		if d.locker == p {
			_ = syscall.Flock(fd, syscall.LOCK_UN) // it may be closed
		}
	}
}

func (s disks) Space() (total, free uint64) {
	if d := s.own(); d.Full > 0 || d.Low > 0 {
		return diskBytes, 0
	}
	return diskBytes, diskBytes / 2
}
