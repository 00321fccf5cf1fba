package localcluster

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"github.com/sgtdb/sgt/node"
)

// The hidden flags of "sgt coordinator" and "sgt storage" that this package uses.
const (
	ClaimFlag  = "claim"    // names a file to Claim
	TetherFlag = "tethered" // the node stops when its standard input ends
)

const (
	rotateLogBytes = 16 << 20
	lastWordsBytes = 2 << 10
)

// process is a node that this process has started.
type process struct {
	member
	cmd     *exec.Cmd
	logPath string
	logFrom int64 // where this run's lines begin
	exited  chan struct{}
}

func (c *Cluster) spawn(l layout, m member) (*process, error) {
	p := &process{member: m, cmd: c.command(l, m), logPath: c.LogPath(m.Name), exited: make(chan struct{})}
	log, err := openLog(p.logPath)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p.logFrom, err = log.Seek(0, io.SeekEnd)
	if err != nil {
		return nil, err
	}
	p.cmd.Stdout, p.cmd.Stderr = log, log
	if c.Tethered {
		p.cmd.Args = append(p.cmd.Args, "--"+TetherFlag)
		if _, err := p.cmd.StdinPipe(); err != nil { // Wait closes it
			return nil, err
		}
	}
	if err := p.cmd.Start(); err != nil {
		return nil, fmt.Errorf("cannot start %s: %w", m.Name, err)
	}
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // ProcessState has the outcome
	}()
	return p, nil
}

func (c *Cluster) command(l layout, m member) *exec.Cmd {
	cmd := exec.Command(c.Binary, string(m.Role), "--name", m.Name, "--dir", c.dataPath(m.Name), "--listen", m.addr(), "--http", m.http(),
		"--peers", strings.Join(l.coordinators(), ","), "--"+ClaimFlag, c.lockPath(m.Name), "--allow-faults")
	cmd.Args = append(cmd.Args, c.Flags...)
	cmd.Env = append(os.Environ(), "SGT_TLS=", "SGT_ADVERTISE=") // those are for another cluster
	if m.Zone != "" {
		cmd.Args = append(cmd.Args, "--zone", m.Zone)
	}
	if m.Role == node.Coordinator {
		cmd.Args = append(cmd.Args, "--replicas", strconv.Itoa(l.Replicas))
	}
	cmd.Args = append(cmd.Args, l.Limits.flags(m.Role)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // out of reach of the terminal's signals
	if os.Getenv("GOMAXPROCS") == "" {
		// Nodes that each take the machine for their own spend it on wake-ups.
		share := (runtime.GOMAXPROCS(0) + len(l.Nodes) - 1) / len(l.Nodes)
		cmd.Env = append(cmd.Env, "GOMAXPROCS="+strconv.Itoa(share))
	}
	return cmd
}

func openLog(path string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > rotateLogBytes {
		if err := os.Rename(path, path+".old"); err != nil {
			return nil, err
		}
	}
	return os.OpenFile(path, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
}

// failure returns nil while p runs, and then an error with its last words.
func (p *process) failure() error {
	select {
	case <-p.exited:
	default:
		return nil
	}
	log, _ := os.ReadFile(p.logPath) // without it there is still the exit status
	words := "\n" + string(log[min(p.logFrom, int64(len(log))):])
	for _, mark := range []string{"\nsgt: ", "\npanic: ", "\nfatal error: "} {
		if at := strings.Index(words, mark); at >= 0 {
			words = strings.TrimPrefix(words[at+1:], "sgt: ")
			return fmt.Errorf("%s stopped: %s\nits log is %s", p.Name, strings.TrimSpace(words[:min(len(words), lastWordsBytes)]), p.logPath)
		}
	}
	return fmt.Errorf("%s stopped (%v); its log is %s", p.Name, p.cmd.ProcessState, p.logPath)
}

// batch is the processes that one command started.
type batch []*process

func (b batch) failure() error {
	for _, p := range b {
		if err := p.failure(); err != nil {
			return err
		}
	}
	return nil
}

// abandon takes back a start that failed.
func (b batch) abandon() {
	for _, p := range b {
		_ = p.cmd.Process.Kill() // it may have ended already
		<-p.exited
	}
}
