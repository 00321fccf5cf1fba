package pages

import (
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// inMemory reports whether touching the first longestRun pages of mapping needs no disk, or that cannot be told.
func inMemory(mapping []byte) bool {
	var room [longestRun]byte
	size := min(len(mapping), len(room)*os.Getpagesize())
	flags := room[:(size+os.Getpagesize()-1)/os.Getpagesize()]
	_, _, errno := unix.RawSyscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(unsafe.SliceData(mapping))), uintptr(size), uintptr(unsafe.Pointer(&room)))
	return errno != 0 || !slices.ContainsFunc(flags, func(flag byte) bool { return flag&1 == 0 })
}
