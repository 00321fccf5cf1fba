package loopdisk

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"golang.org/x/sys/unix"
)

const (
	imageBytes     = 4 << 30 // sparse
	unmountTimeout = 20 * time.Second

	// EXT4_IOC_SHUTDOWN, and its flag for writing neither data nor the journal.
	shutdown, noLogFlush = 0x8004587d, 2
)

// Disk is one file system. It is for one goroutine at a time.
type Disk struct {
	device *os.File
	mount  *os.File // nil after a failed LosePower
}

// New makes an empty disk, whose image takes its space from the folder dir.
func New(dir string) (*Disk, error) {
	if os.Geteuid() != 0 {
		return nil, errors.New("it takes root")
	}
	image, err := os.OpenFile(dir, os.O_RDWR|unix.O_TMPFILE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot make an image: %w", err)
	}
	defer image.Close()
	if err := format(image); err != nil {
		return nil, err
	}
	d := new(Disk)
	d.device, err = attach(image)
	if err != nil {
		return nil, fmt.Errorf("cannot set up a loop device: %w", err)
	}
	d.mount, err = mount(d.device.Name())
	if err != nil {
		return nil, errors.Join(err, d.device.Close())
	}
	return d, nil
}

func format(image *os.File) error {
	if err := image.Truncate(imageBytes); err != nil {
		return err
	}
	mkfs := exec.Command("mkfs.ext4", "-q", "-F", "-b", "4096", "-m", "0", "-N", "2048", "-J", "size=16",
		"-O", "^resize_inode", "-E", "lazy_itable_init=1,lazy_journal_init=1,nodiscard", "/proc/self/fd/3")
	mkfs.ExtraFiles = []*os.File{image}
	if out, err := mkfs.CombinedOutput(); err != nil {
		return fmt.Errorf("cannot format an image: %w %s", err, bytes.TrimSpace(out))
	}
	return nil
}

// attach returns a loop device that lets go of image when its last user closes it.
func attach(image *os.File) (*os.File, error) {
	control, err := os.OpenFile("/dev/loop-control", os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer control.Close()
	config := &unix.LoopConfig{Fd: uint32(image.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
	for tries := 100; ; tries-- {
		number, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		if err != nil {
			return nil, err
		}
		device, err := os.OpenFile(fmt.Sprintf("/dev/loop%d", number), os.O_RDWR, 0)
		if err == nil {
			err = unix.IoctlLoopConfigure(int(device.Fd()), config)
			if err == nil {
				return device, nil
			}
			device.Close()
		}
		if taken := errors.Is(err, unix.EBUSY) || errors.Is(err, unix.ENXIO); !taken || tries == 0 {
			return nil, err
		}
	}
}

func mount(device string) (*os.File, error) {
	fs, err := unix.Fsopen("ext4", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("cannot mount ext4: %w", err)
	}
	defer unix.Close(fs)
	root := -1
	err = errors.Join(
		unix.FsconfigSetString(fs, "source", device),
		unix.FsconfigSetString(fs, "commit", "3600"), // or ext4 would sync by itself every 5 s
		unix.FsconfigSetFlag(fs, "noauto_da_alloc"),  // or a rename would make up for a missing sync
		unix.FsconfigSetFlag(fs, "noinit_itable"),
		unix.FsconfigCreate(fs),
	)
	if err == nil {
		root, err = unix.Fsmount(fs, unix.FSMOUNT_CLOEXEC, 0)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot mount %s: %w", device, err)
	}
	return os.NewFile(uintptr(root), device), nil
}

// Path returns the disk's root, for any process of this user. LosePower may change it.
func (d *Disk) Path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), int(d.mount.Fd())) }

// LosePower drops all writes and folder entries that were not synced, and mounts
// the disk again. Whoever had files open on it must have ended.
func (d *Disk) LosePower() error {
	// By the mount's own descriptor, so that this can hit no other file system.
	root, err := unix.Openat(int(d.mount.Fd()), ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("cannot open the root of %s: %w", d.device.Name(), err)
	}
	err = errors.Join(unix.IoctlSetPointerInt(root, shutdown, noLogFlush), unix.Close(root), d.mount.Close())
	d.mount = nil
	if err == nil {
		err = d.awaitUnmounted()
	}
	if err != nil {
		return fmt.Errorf("cannot cut the power of %s: %w", d.device.Name(), err)
	}
	d.mount, err = mount(d.device.Name())
	return err
}

// awaitUnmounted waits for the files of a process that is still being torn down.
// A mount before that would share the old one's cache.
func (d *Disk) awaitUnmounted() error {
	for deadline := time.Now().Add(unmountTimeout); ; time.Sleep(5 * time.Millisecond) {
		alone, err := os.OpenFile(d.device.Name(), os.O_RDONLY|os.O_EXCL, 0)
		if err == nil {
			return alone.Close()
		}
		if !errors.Is(err, unix.EBUSY) || time.Now().After(deadline) {
			return err
		}
	}
}

// Close discards the disk.
func (d *Disk) Close() error {
	if d.mount == nil {
		return d.device.Close()
	}
	return errors.Join(d.mount.Close(), d.device.Close())
}
