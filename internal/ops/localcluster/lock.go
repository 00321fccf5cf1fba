package localcluster

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
)

// A node holds a POSIX record lock for as long as it lives, and the kernel says
// which process holds it. So no pid is ever stored, and a stale one, from before
// a reboot or in a copied folder, cannot get a stranger killed.

var errClaimed = errors.New("in use by another sgt process")

// Claim locks the file at path until the result is closed or this process ends.
func Claim(path string) (io.Closer, error) {
	f, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	err = syscall.FcntlFlock(f.Fd(), syscall.F_SETLK, &syscall.Flock_t{Type: syscall.F_WRLCK})
	if err == nil {
		return f, nil
	}
	f.Close()
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EACCES) {
		err = errClaimed
	}
	return nil, fmt.Errorf("%s: %w", path, err)
}

// claimant returns the pid of the other process that has claimed path, or 0.
func claimant(path string) (int, error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	defer f.Close()
	lock := syscall.Flock_t{Type: syscall.F_RDLCK}
	switch err := syscall.FcntlFlock(f.Fd(), syscall.F_GETLK, &lock); {
	case err != nil:
		return 0, fmt.Errorf("%s: %w", path, err)
	case lock.Type == syscall.F_UNLCK:
		return 0, nil
	case lock.Pid <= 0:
		return 0, fmt.Errorf("%s is held by a process in another container or on another host; run this command there", path)
	}
	return int(lock.Pid), nil
}
