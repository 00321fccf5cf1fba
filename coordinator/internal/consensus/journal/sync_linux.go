package journal

import (
	"os"
	"syscall"
)

// syncData leaves out the modification time, which would cost a second write.
func syncData(f *os.File) error {
	return os.NewSyscallError("fdatasync", syscall.Fdatasync(int(f.Fd())))
}
