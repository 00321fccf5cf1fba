package storage

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// space is how much room the node has, in bytes.
type space struct {
	disk, freeOnDisk uint64
	file, freeInFile uint64
	short            bool // so it takes no new values
}

func (s space) usable() uint64 { return s.freeOnDisk + s.freeInFile }

// reserve is for the writes that are on their way when the node runs short, and
// for deletes, since bbolt writes a page anew before it frees the old one.
func (s space) reserve() uint64 { return min(s.disk/4, 256<<20) }

func (s space) low() bool { return s.usable() < s.reserve()+min(s.disk/10, 10<<30) }

// needForSecondFile lets a compaction or a rebuild use half of the reserve, and leaves the rest to flushes.
func (s space) needForSecondFile() uint64 { return s.file - s.freeInFile + s.reserve()/2 }

// filledUp reports whether a second file has taken all that it may.
func (s space) filledUp() bool { return s.usable() < s.reserve()/2 }

var errNoRoom = errors.New("the disk has no room for a second file; free some space")

func (s *Storage) roomToRebuild(begun bool) error {
	now := s.space.Load()
	if now.disk > 0 && (now.filledUp() || !begun && now.needForSecondFile() > now.freeOnDisk) {
		return errNoRoom
	}
	return nil
}

func mebibytes(n uint64) string { return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20)) }

var diskSpace = statDisk // tests give it smaller disks

// statDisk returns the size of the file system at dir, and what is free on it.
func statDisk(dir string) (size, free uint64, err error) {
	var fs syscall.Statfs_t
	if err := syscall.Statfs(dir, &fs); err != nil {
		return 0, 0, fmt.Errorf("cannot learn the free space of %s: %w", dir, err)
	}
	return fs.Blocks * uint64(fs.Bsize), fs.Bavail * uint64(fs.Bsize), nil
}

func (s *Storage) measureSpace() (now space, err error) {
	if now.disk, now.freeOnDisk, err = diskSpace(s.cfg.Dir); err != nil {
		return now, err
	}
	if now.file, now.freeInFile, err = s.store.File.Sizes(); err != nil {
		return now, err
	}
	need := now.reserve() + s.store.Status().MemoryBytes
	if s.store.Short() {
		need += now.reserve() / 8 // or it would change its mind with each flush
	}
	now.short = now.disk > 0 && now.usable() < need // some file systems give no size
	s.space.Store(&now)
	s.store.SetShort(now.short)
	return now, nil
}

func (s *Storage) watchSpace(ctx context.Context) error {
	for wake.Sleep(ctx, wire.Heartbeat/2) {
		_, _ = s.measureSpace() // the last figures stand; a disk that has failed shows in the next flush
	}
	return nil
}
