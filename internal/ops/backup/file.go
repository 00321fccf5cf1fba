package backup

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/disk"
)

// Replace lets write fill a file that only its owner can read, and names it
// path once it is whole and durable. A pipe or a device is written directly.
func Replace(path string, write func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(f), f.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".sgt-backup-*.partial")
	if cause := new(fs.PathError); errors.As(err, &cause) {
		return fmt.Errorf("cannot create %s: %w", path, cause.Err)
	} else if err != nil {
		return err
	}
	return disk.Install(f, path, write)
}

// File is a backup that has been verified, and can be read again.
type File struct {
	Summary
	data  io.ReaderAt
	spool *os.File // nil for a regular file
}

// Verify reads all of from, which must stay open while the result is in use. It
// copies a pipe, or what gzip has packed, to a temporary file. progress gets the
// size, or 0 for those.
func Verify(from *os.File, progress func(done Summary, size int64) error) (*File, error) {
	info, err := from.Stat()
	if err != nil {
		return nil, err
	}
	f, size := new(File), int64(0)
	var first io.Reader = from
	if info.Mode().IsRegular() {
		at, err := from.Seek(0, io.SeekCurrent)
		if err != nil {
			return nil, err
		}
		size = info.Size() - at
		section := io.NewSectionReader(from, at, size)
		f.data, first = section, section
	}
	first, packed, err := unpack(first)
	if err != nil {
		return nil, err
	}
	if f.data == nil || packed {
		size = 0
		if f.spool, err = os.CreateTemp("", "sgt-restore-*"); err != nil {
			return nil, fmt.Errorf("a pipe or a gzip file is first copied to a temporary file, in TMPDIR: %w", err)
		}
		os.Remove(f.spool.Name()) // so that not even a kill leaves the data behind
		f.data, first = f.spool, io.TeeReader(first, f.spool)
	}
	f.Summary, err = readBlocks(first, func(_ []client.KeyValue, done Summary) error { return progress(done, size) })
	if err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// unpack returns what from holds, or what gzip has packed in it.
func unpack(from io.Reader) (_ io.Reader, packed bool, err error) {
	in := bufio.NewReader(from)
	if head, _ := in.Peek(2); string(head) != "\x1f\x8b" { // an error comes again at the first Read
		return in, false, nil
	}
	unpacked, err := gzip.NewReader(in)
	if err != nil {
		return nil, true, fmt.Errorf("it begins like a gzip file, and cannot be unpacked: %w", err)
	}
	return unpacked, true, nil
}

// Close frees the copy of a pipe.
func (f *File) Close() {
	if f.spool != nil {
		f.spool.Close()
	}
}
