// Package sim builds the simulation and runs its seeds, each in a process of its own.
// Package scenario is what a seed does, package machine what it runs on, and package
// overlay the edits to Go that make it repeat.
package sim

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/crash"
	"github.com/sgtdb/sgt/internal/chaos/sim/overlay"
)

// seedTimeout is real time. A seed takes seconds, unless a goroutine spins.
const seedTimeout = 5 * time.Minute

// Result is the line that a seed prints. It is the same in each run of a program.
type Result struct {
	Seed      uint64         `json:"seed"`
	Hash      string         `json:"hash"` // of all writes to the network, the disks and the logs, with their times
	Broken    []string       `json:"broken"`
	Shape     string         `json:"shape"`
	Seconds   float64        `json:"simulated_s"`
	Committed int            `json:"committed"`
	Faults    map[string]int `json:"faults"` // how often each was played
}

// buildFolder keeps builds, so that the next call need not link again.
func buildFolder(t overlay.Toolchain, planted bool) string {
	if planted {
		return filepath.Join(t.Module(), "bin", "sim", "planted")
	}
	return filepath.Join(t.Module(), "bin", "sim")
}

// Go returns a go command, such as build or test, under the overlay. With planted,
// sgt has the planted bugs.
func Go(ctx context.Context, t overlay.Toolchain, planted bool, verb string, args ...string) (*exec.Cmd, error) {
	edits, err := overlay.New(t)
	if err == nil && planted {
		err = edits.Plant(t)
	}
	if err != nil {
		return nil, err
	}
	index, err := edits.Write(filepath.Join(buildFolder(t, planted), "overlay"))
	cmd := exec.CommandContext(ctx, "go", append([]string{verb, "-overlay", index, "-tags", "sim", "-buildvcs=false"}, args...)...)
	cmd.Dir, cmd.Env = t.Module(), append(os.Environ(), "CGO_ENABLED=0")
	return cmd, err
}

// Program is the path of a simulation that was built.
type Program string

// Build compiles the checkout's simulation.
func Build(ctx context.Context, t overlay.Toolchain, planted bool) (Program, error) {
	path := filepath.Join(buildFolder(t, planted), "seed")
	cmd, err := Go(ctx, t, planted, "build", "-o", path, "./internal/chaos/sim/cmd/seed")
	if err != nil {
		return "", err
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("cannot build the simulation: %w\n%s", err, out)
	}
	return Program(path), nil
}

// Folder is where a seed that fails leaves its report, below out.
func Folder(out string, seed uint64) string { return filepath.Join(out, fmt.Sprint("sgt-sim-", seed)) }

// Options are the same for all seeds of a series.
type Options struct {
	Args []string // see cmd/seed
	Env  []string
	Log  *os.File // for what the seed says as it runs; nil to drop that
}

// Run plays a seed, and also returns the CPU time that it took. A crash is a broken
// promise; an error means that there is no verdict.
func (p Program) Run(ctx context.Context, seed uint64, o Options) (Result, time.Duration, error) {
	dir, err := os.MkdirTemp(memoryFolder(), "sgt-sim-")
	if err != nil {
		return Result{}, 0, err
	}
	defer os.RemoveAll(dir)
	limited, cancel := context.WithTimeout(ctx, seedTimeout)
	defer cancel()
	var out, complaints bytes.Buffer
	cmd := exec.CommandContext(limited, string(p), append([]string{"--seed", strconv.FormatUint(seed, 10)}, o.Args...)...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, append(os.Environ(), o.Env...), &out, &complaints
	if o.Log != nil {
		cmd.ExtraFiles = []*os.File{o.Log}
	}
	err = cmd.Run()
	if cmd.ProcessState == nil || ctx.Err() != nil {
		return Result{}, 0, err
	}
	r, cpu := Result{Seed: seed}, cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime()
	switch cause := crash.Cause(complaints.String()); {
	case err == nil:
		err = json.Unmarshal(out.Bytes(), &r)
		return r, cpu, err
	case cause != "":
		r.Broken = []string{"no node crashes: " + cause}
	case limited.Err() != nil:
		r.Broken = []string{fmt.Sprintf("the run ends: it was still busy after %v of real time", seedTimeout)}
	default:
		return r, cpu, fmt.Errorf("seed %d: %w: %s", seed, err, bytes.TrimSpace(complaints.Bytes()))
	}
	if o.Log != nil {
		_, err := complaints.WriteTo(o.Log)
		return r, cpu, err
	}
	return r, cpu, nil
}

// memoryFolder is where files cost the least, or "" for the usual place.
func memoryFolder() string {
	const shared = "/dev/shm"
	if info, err := os.Stat(shared); err == nil && info.IsDir() {
		return shared
	}
	return ""
}
