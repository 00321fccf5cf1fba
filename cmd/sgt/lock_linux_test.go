package main

import (
	"bufio"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/sgtdb/sgt/cluster"
)

// stubborn starts an orphan in a session of its own, which outlives SIGTERM. It prints
// that one's process id and its guard's, and exits at the end of its input.
const stubborn = `trap 'echo told to stop; exit 7' TERM
orphan=$(trap '' TERM; setsid sleep 600 >/dev/null 2>&1 & echo $!)
echo $orphan $PPID; read line; exit 3`

func TestLock(t *testing.T) {
	t.Parallel()
	addr := strings.Join(cluster.StartTest(t).Addrs, ",")
	sgtLock := func(t *testing.T, args ...string) *exec.Cmd {
		return exec.CommandContext(t.Context(), "sgt", append([]string{"lock", "--addr", addr, t.Name()}, args...)...)
	}
	exits := func(t *testing.T, code int, output string, args ...string) {
		t.Helper()
		cmd := sgtLock(t, args...)
		if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != code || !strings.Contains(string(out), output) {
			t.Errorf("%q: got %v and %q, want %d and %q", args, cmd.ProcessState, out, code, output)
		}
	}
	type holder struct {
		pid, guard int
		input      io.Closer
	}
	for name, c := range map[string]struct {
		ttl    string
		end    func(*testing.T, holder)
		code   int
		output string
	}{
		"the command exits": {"1h", func(t *testing.T, h holder) {
			exits(t, exitNegative, "within 50ms", "--wait", "50ms", "--", "true")
			h.input.Close()
		}, 3, ""},
		"told to stop": {"1h", func(_ *testing.T, h holder) { _ = syscall.Kill(h.pid, syscall.SIGTERM) }, 7, "told to stop"},
		"killed":       {"3s", func(_ *testing.T, h holder) { _ = syscall.Kill(h.pid, syscall.SIGKILL) }, -1, ""},
		"guard killed": {"1h", func(_ *testing.T, h holder) { _ = syscall.Kill(h.guard, syscall.SIGKILL) }, 137, ""},
		"lost": {"3s", func(t *testing.T, h holder) {
			_ = syscall.Kill(h.pid, syscall.SIGSTOP)
			exits(t, 0, "", "--", "true")
			_ = syscall.Kill(h.pid, syscall.SIGCONT)
		}, exitError, "the lock is lost"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cmd := sgtLock(t, "--ttl", c.ttl, "--grace", "500ms", "--", "sh", "-c", stubborn)
			input, _ := cmd.StdinPipe()
			pipe, _ := cmd.StdoutPipe()
			cmd.Stderr = cmd.Stdout
			if err := cmd.Start(); err != nil {
				t.Fatal(err)
			}
			output, h, orphan := bufio.NewReader(pipe), holder{pid: cmd.Process.Pid, input: input}, 0
			if _, err := fmt.Fscanln(output, &orphan, &h.guard); err != nil {
				t.Fatal(err)
			}
			c.end(t, h)
			if c.code != exitError { // nothing can hold back the next holder while this one is paused
				exits(t, 1, "No such process", "--", "sh", "-c", fmt.Sprint("kill -0 ", orphan))
			}
			rest, _ := io.ReadAll(output)
			_ = cmd.Wait()
			if cmd.ProcessState.ExitCode() != c.code || !strings.Contains(string(rest), c.output) {
				t.Errorf("got %v and %q, want %d and %q", cmd.ProcessState, rest, c.code, c.output)
			}
			if syscall.Kill(orphan, 0) == nil {
				t.Error("a process of the command is still running")
			}
		})
	}
	t.Run("arguments", func(t *testing.T) {
		t.Parallel()
		exits(t, 0, "", "--", "sh", "-c", `test "$SGT_LOCK_TOKEN" -gt 0`)
		exits(t, exitError, "then --", "true")
		exits(t, exitError, "not found", "--", "no-such-program")
	})
}
