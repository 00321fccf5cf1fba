package journal

import (
	"os"
	"syscall"

	"github.com/sgtdb/sgt/internal/chaos/planted"
)

// syncData leaves out the modification time, which would cost a second write.
func syncData(f *os.File) error {
	if planted.NoSync.On() {
		return nil
	}
	return os.NewSyscallError("fdatasync", syscall.Fdatasync(int(f.Fd())))
}
