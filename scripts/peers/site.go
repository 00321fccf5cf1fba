package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

// site is the folder, the ports and the processes of one system.
type site struct {
	dir      string
	basePort int // three ports are free from here, and three from 50 above
	user     *syscall.Credential
	cleanups []func() error
	exits    chan error
}

func newSite(parent, name string) (*site, error) {
	parent, err := filepath.Abs(parent)
	if err != nil {
		return nil, err
	}
	base, hold, err := localcluster.ReserveBasePort()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(parent, "peers-"+name+"-")
	if err != nil {
		return nil, errors.Join(err, hold.Close())
	}
	s := &site{dir: dir, basePort: base, exits: make(chan error, 1)}
	s.atClose(hold.Close)
	s.atClose(func() error { return os.RemoveAll(dir) })
	return s, nil
}

func (s *site) atClose(cleanup func() error) { s.cleanups = append(s.cleanups, cleanup) }

func (s *site) close() (err error) {
	for _, cleanup := range slices.Backward(s.cleanups) {
		err = errors.Join(err, cleanup())
	}
	return err
}

func (s *site) addr(offset int) string { return "127.0.0.1:" + strconv.Itoa(s.basePort+offset) }

// command is in a process group of its own, so that Ctrl-C reaches only this
// program, which then stops things in order.
func (s *site) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.SysProcAttr = s.dir, &syscall.SysProcAttr{Setpgid: true, Credential: s.user}
	return cmd
}

// run waits for a command that ends by itself.
func (s *site) run(program string, args ...string) error {
	if out, err := s.command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, lastLines(out))
	}
	return nil
}

// serve starts a server, which close ends with the given signal.
func (s *site) serve(name string, stop syscall.Signal, program string, args ...string) error {
	log, err := os.Create(filepath.Join(s.dir, name+".log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := s.command(program, args...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		err := cmd.Wait()
		out, _ := os.ReadFile(log.Name())
		select {
		case s.exits <- errors.Join(fmt.Errorf("%s ended:\n%s", name, lastLines(out)), err):
		default:
		}
	}()
	s.atClose(func() error {
		_ = cmd.Process.Signal(stop) // it may have ended already
		defer time.AfterFunc(10*time.Second, func() { _ = cmd.Process.Kill() }).Stop()
		<-ended
		return nil
	})
	return nil
}

// await polls until ready succeeds, or a server ends.
func (s *site) await(ctx context.Context, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		attempt, cancel := context.WithTimeout(ctx, 2*time.Second)
		err := ready(attempt)
		if cancel(); err == nil {
			return nil
		}
		select {
		case <-time.After(50 * time.Millisecond):
		case exit := <-s.exits:
			return exit
		case <-ctx.Done():
			return err
		}
	}
}

// healthy fails if a server has ended: two replicas would be faster than three.
func (s *site) healthy() error {
	select {
	case exit := <-s.exits:
		return exit
	default:
		return nil
	}
}

func lastLines(out []byte) string {
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	return strings.Join(lines[max(len(lines)-8, 0):], "\n")
}

// writeSecret makes a file that only the site's user can read.
func (s *site) writeSecret(name, text string) error {
	path := filepath.Join(s.dir, name)
	if err := os.WriteFile(path, []byte(text+"\n"), 0o600); err != nil || s.user == nil {
		return err
	}
	return os.Chown(path, int(s.user.Uid), int(s.user.Gid))
}
