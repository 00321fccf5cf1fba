//go:build !linux

package main

import (
	"os/exec"
	"syscall"
)

// family is a process group. A process that starts a group of its own leaves it.
type family struct{ group int }

func startFamily(cmd *exec.Cmd) (family, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return family{}, err
	}
	return family{cmd.Process.Pid}, nil
}

// signal reports whether it has found anybody.
func (f family) signal(sig syscall.Signal) bool { return syscall.Kill(-f.group, sig) == nil }
