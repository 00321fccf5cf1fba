package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/sgtdb/sgt/internal/disk/pages"
)

// BoltOptions returns the options for a file that is written all the time.
func BoltOptions() *bolt.Options {
	return &bolt.Options{
		Timeout:         time.Second, // or Open waits for the lock for ever
		NoFreelistSync:  true,
		FreelistType:    bolt.FreelistMapType,
		InitialMmapSize: 1 << 30, // growing the map waits for every reader
	}
}

// DamageError says that a file cannot be trusted.
type DamageError struct {
	Path  string
	Cause error
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s is damaged (%v); move this node's data folder aside and start the node again, and it will copy its data from the others", e.Path, e.Cause)
}

// Guard runs f on the file at path. bbolt reports most damage by a panic or a
// memory fault, which Guard returns as an error.
func Guard(path string, f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case error:
			err = &DamageError{path, cause}
		default:
			err = &DamageError{path, fmt.Errorf("%v", cause)}
		}
	}()
	switch err = f(); {
	case err == nil, errors.As(err, new(*DamageError)):
		return err
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("%s is in use by another process; stop it, or give this node a folder of its own", path)
	case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum), errors.Is(err, bolterrors.ErrVersionMismatch):
		return &DamageError{path, err}
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("cannot write %s: %w; free some space and start the node again", path, err)
	case errors.As(err, new(syscall.Errno)):
		return fmt.Errorf("%s: %w; check the disk and the folder's permissions, and start the node again", path, err)
	}
	return fmt.Errorf("%s: %w", path, err)
}

// Missing reports whether the file at path has yet to be made. That is an error if it must exist.
func Missing(path string, mustExist bool) (bool, error) {
	info, err := os.Stat(path)
	switch missing := errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0; {
	case missing && mustExist:
		return true, &DamageError{path, errors.New("it is missing or empty")}
	case missing:
		return true, nil
	}
	return false, err
}

// createBolt makes an empty file under another name first. A loss of power can
// tear bbolt's first write, and the file would then look damaged.
func createBolt(path string) error {
	next := path + NextSuffix
	if err := Remove(next); err != nil {
		return err
	}
	return Guard(next, func() error {
		db, err := bolt.Open(next, 0o600, BoltOptions()) // syncs it
		if err != nil {
			return err
		}
		if err := db.Close(); err != nil {
			return err
		}
		return Rename(next, path)
	})
}

// PrepareBolt makes a file safe for bbolt to open: it creates one that is missing,
// and refuses one that is cut off or damaged, on which bbolt would crash.
func PrepareBolt(path string, mustExist bool) error {
	missing, err := Missing(path, mustExist)
	if err != nil {
		return err
	}
	if missing {
		return createBolt(path)
	}
	return Guard(path, func() error {
		if err := SyncInherited(path); err != nil {
			return err
		}
		file, err := pages.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		s, condition, err := file.Newest()
		if err != nil {
			return err
		}
		if condition.Damage != nil {
			return &DamageError{path, condition.Damage}
		}
		s.Load()
		s.Audit()
		return nil
	})
}
