//go:build linux

package machine

import (
	"os"
	"strconv"
	"syscall"
)

// The calls that change names. Each leaves a way to undo it, for a loss of power.

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func (d *Disk) named(path string, undo func()) {
	d.host.w.Record(path, -1, nil)
	d.names = append(d.names, undo)
}

// hold keeps the file at path under a hidden name, and returns how to put it back.
func (w *World) hold(path string) (putBack func()) {
	w.serial++
	hidden := ".held" + strconv.Itoa(w.serial)
	if os.Link(path, hidden) != nil { // there is none, or it is a folder
		return func() {}
	}
	return func() { check(os.Rename(hidden, path)) }
}

// changeName runs do as the simulator, once the caller's disk lets it.
func (s disks) changeName(path string, grows bool, do func() (undo func(), err error)) error {
	d := s.own()
	if err := d.operate(grows); err != nil {
		return err
	}
	defer asSimulator()()
	undo, err := do()
	if err == nil {
		d.named(path, undo)
	}
	return err
}

func (s disks) Mkdir(path string, mode uint32) error {
	return s.changeName(path, true, func() (func(), error) {
		return func() { check(os.Remove(path)) }, syscall.Mkdir(path, mode)
	})
}

func (s disks) Link(from, to string) error {
	return s.changeName(to, true, func() (func(), error) {
		return func() { check(os.Remove(to)) }, syscall.Link(from, to)
	})
}

func (s disks) Rename(from, to string) error {
	return s.changeName(to, false, func() (func(), error) {
		putBack := s.w.hold(to)
		return func() { check(os.Rename(to, from)); putBack() }, syscall.Rename(from, to)
	})
}

func (s disks) Remove(path string, folder bool) error {
	if !exists(path) {
		return syscall.ENOENT
	}
	return s.changeName(path, false, func() (func(), error) {
		if folder {
			return func() { check(os.Mkdir(path, 0o700)) }, syscall.Rmdir(path)
		}
		putBack := s.w.hold(path)
		return putBack, syscall.Unlink(path)
	})
}
