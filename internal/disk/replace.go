// Package disk is what every stored file needs: replacing a file whole, opening
// bbolt, and messages that name the damaged file and the remedy.
package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// NextSuffix ends the name of a file that is to replace another.
const NextSuffix = ".next"

// WriteFile replaces the file at path with one that only its owner can read.
// The caller must be the only writer of path.
func WriteFile(path string, data []byte) error {
	return Replace(path, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// Replace is WriteFile with the data that write gives.
func Replace(path string, write func(io.Writer) error) error {
	next, err := os.OpenFile(path+NextSuffix, os.O_CREATE|os.O_WRONLY|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	return Install(next, path, write)
}

// Install lets write fill next, a new file in path's folder, and then closes
// it and names it path. If that fails, next is removed. The names of the
// folder's other files become durable too.
func Install(next *os.File, path string, write func(io.Writer) error) error {
	err := write(next)
	if err == nil {
		err = next.Sync()
	}
	if err = errors.Join(err, next.Close()); err == nil {
		err = os.Rename(next.Name(), path)
	}
	if err != nil {
		os.Remove(next.Name())
		return err
	}
	return SyncFolderOf(path)
}

// Rename is os.Rename within one folder, made durable.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return SyncFolderOf(to)
}

// Remove is os.Remove, made durable. The file need not exist.
func Remove(path string) error {
	err := os.Remove(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return SyncFolderOf(path)
}

// SyncInherited makes durable a file that an earlier run has left, and its name. That
// run may have died before it synced a write or a rename, which can be read all the same.
func SyncInherited(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close(), SyncFolderOf(path))
}

// SyncFolderOf makes durable the names in the folder that has path.
func SyncFolderOf(path string) error {
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
