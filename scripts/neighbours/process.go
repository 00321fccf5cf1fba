package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// process is a node, which may be started again after it was killed.
type process struct {
	name, dir string
	args, env []string
	cgroup    *cgroup
	fail      context.CancelCauseFunc // if it ends by itself

	cmd     *exec.Cmd
	killed  atomic.Bool
	ended   chan struct{}
	peakKiB atomic.Int64
}

func (p *process) start() error {
	log, err := os.OpenFile(p.dir+".log", os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	const enter = `echo $$ >"$0/cgroup.procs" && echo $$ >"$1/cgroup.procs" && shift && exec "$@"`
	cmd, ended := exec.Command("sh", slices.Concat([]string{"-c", enter, p.cgroup.memory, p.cgroup.disk}, p.args)...), make(chan struct{})
	cmd.Env, cmd.Stderr = p.env, log
	if err := cmd.Start(); err != nil {
		return err
	}
	p.cmd, p.ended = cmd, ended
	p.killed.Store(false)
	go p.sample(cmd.Process.Pid, ended)
	go func() {
		defer close(ended)
		_ = cmd.Wait() // ProcessState has the outcome
		if !p.killed.Load() {
			words, _ := os.ReadFile(log.Name()) // without them there is still the exit status
			p.fail(fmt.Errorf("%s has ended (%v); its last words:\n%s", p.name, cmd.ProcessState, words[max(len(words)-500, 0):]))
		}
	}()
	return nil
}

// sample follows the memory that the kernel cannot take back, as it can the pages of files.
func (p *process) sample(pid int, ended <-chan struct{}) {
	for {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // gone at the end
		p.peakKiB.Store(max(p.peakKiB.Load(), numberAfter(string(status), "RssAnon:")))
		select {
		case <-ended:
			return
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// numberAfter returns 0 if text has none after label.
func numberAfter(text, label string) (n int64) {
	_, rest, _ := strings.Cut(text, label)
	_, _ = fmt.Sscan(rest, &n)
	return n
}

// cpu returns the time for which p has run.
func (p *process) cpu() (time.Duration, error) {
	const tick, userField = 10 * time.Millisecond, 13
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	var user, system time.Duration
	_, err = fmt.Sscan(strings.Join(strings.Fields(string(stat))[userField:], " "), &user, &system)
	return (user + system) * tick, err
}

func (p *process) kill() {
	if p.cmd == nil {
		return
	}
	p.killed.Store(true)
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.ended
}
