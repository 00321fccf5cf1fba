package main

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// family is all descendants of this process. It adopts their orphans, so none can leave.
type family struct{ proc procfs.FS }

func startFamily(cmd *exec.Cmd) (family, error) {
	proc, err := procfs.NewDefaultFS()
	if err == nil {
		_, err = proc.Self()
	}
	if err == nil {
		err = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
	}
	if err != nil {
		return family{}, fmt.Errorf("the command's processes cannot be tracked: %w", err)
	}
	return family{proc}, cmd.Start()
}

// signal reports whether it has found anybody. Whom it misses, the next call finds.
func (f family) signal(sig syscall.Signal) bool {
	all, _ := f.proc.AllProcs()
	children := map[int][]int{}
	for _, p := range all {
		if stat, err := p.Stat(); err == nil {
			children[stat.PPID] = append(children[stat.PPID], p.PID)
		}
	}
	found := children[os.Getpid()]
	for i := 0; i < len(found); i++ {
		pid := found[i]
		_ = syscall.Kill(pid, sig)
		found = append(found, children[pid]...)
		delete(children, pid)
	}
	return len(found) > 0
}
