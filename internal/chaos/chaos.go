// Package chaos attacks a cluster of real processes by a seeded plan while
// clients use it, and then checks that every promise held.
package chaos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/internal/wake"
)

// ClientCommand is the hidden command of sgt that runs load.Serve.
const ClientCommand = "chaos-client"

// These bound the record, which is kept in memory.
const (
	maxDuration = 30 * time.Minute
	maxCount    = 400
	minPace     = 10 * time.Millisecond
)

// maxPace still gives enough commits to judge by.
const maxPace = 150 * time.Millisecond

// Config describes a run.
type Config struct {
	Seed     uint64
	Duration time.Duration // no fault begins after it
	Count    int           // if not zero, the run plays this many faults, and Duration does not matter
	Pace     time.Duration // of the clients; see load.Config
	Faults   []string      // from ParseFaults
	Out      string        // a folder that is missing, empty or from an earlier run

	Binary string // the sgt to attack; by default this program
	Say    func(format string, args ...any)
}

type run struct {
	Config
	cluster *localcluster.Cluster
	load    *load.Load
	disks   *disks // nil unless the plan has a loss of power
	logs    string // where they are after the attack
	found   Findings
}

// Run leaves its files in cfg.Out. A broken promise is in the summary; an error
// means that there is no verdict.
func Run(ctx context.Context, cfg Config) (_ *Summary, err error) {
	if cfg.Duration > maxDuration {
		return nil, fmt.Errorf("a duration of %v: use at most %v, and more seeds", cfg.Duration, maxDuration)
	}
	nothingToCount := cfg.Count > 0 && len(cfg.Faults) == 0
	if cfg.Count > maxCount || nothingToCount {
		return nil, fmt.Errorf("a count of %d: use at most %d, and name some faults", cfg.Count, maxCount)
	}
	if cfg.Pace != 0 && (cfg.Pace < minPace || cfg.Pace > maxPace) {
		return nil, fmt.Errorf("a pace of %v: use %v to %v", cfg.Pace, minPace, maxPace)
	}
	folder, err := ClaimFolder(cfg.Out)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	r := &run{Config: cfg, logs: filepath.Join(cfg.Out, LogFolder)}
	r.cluster, err = localcluster.At(filepath.Join(cfg.Out, clusterFolder))
	if err != nil {
		return nil, err
	}
	clientFlag, err := r.setUp()
	if err != nil {
		return nil, err
	}
	if r.disks != nil {
		defer func() { err = errors.Join(err, r.disks.close()) }()
	}
	record, err := r.attack(ctx, clientFlag)
	err = errors.Join(err, os.Rename(r.cluster.LogFolder(), r.logs))
	if err != nil {
		return nil, err
	}
	r.Say("Checking %d transactions.", len(record.Txns))
	s := r.judge(record)
	switch err := s.Save(cfg.Out, record); {
	case err != nil:
		return s, err
	case s.Passed:
		return s, os.RemoveAll(filepath.Join(cfg.Out, clusterFolder))
	case r.disks != nil:
		return s, r.disks.keep()
	}
	return s, nil
}

func (r *run) attack(ctx context.Context, clientFlag string) (record load.Record, err error) {
	base, ports, err := localcluster.ReserveBasePort()
	if err != nil {
		return record, err
	}
	defer ports.Close()
	if err := r.cluster.Up(ctx, localcluster.Shape{BasePort: base}); err != nil {
		return record, err
	}
	defer func() { err = errors.Join(err, ctx.Err(), r.cluster.Down(context.WithoutCancel(ctx))) }()

	clients, abandon := context.WithCancel(ctx)
	defer abandon()
	r.load, err = load.Start(clients, load.Config{
		Addrs: r.cluster.Addrs, TLS: r.cluster.TLS, Seed: r.Seed, Pace: r.Pace, Heavy: r.tight(),
		Spawn: load.Command(r.cluster.Binary, ClientCommand, clientFlag),
	})
	if err != nil {
		return record, err
	}
	observing, stopObserving := context.WithCancel(ctx)
	var observer sync.WaitGroup
	observer.Go(func() {
		r.found.Stalls.Observe(observing, r.load, func(ctx context.Context) (healthy, known bool) {
			sum, err := status(ctx, r.cluster)
			return sum.Healthy, err == nil
		})
	})
	stopped := r.follow(ctx)
	if stopped == nil {
		r.found.CheckProgress(ctx, r.load)
	}
	stopObserving()
	observer.Wait()
	r.found.LoadTime = r.load.Now()
	if stopped == nil {
		r.readBack(ctx)
		stopped = r.newActiveStep(Step{}).checkAlive(ctx)
	}
	r.found.Stopped = []error{stopped}
	abandon()
	return r.load.Close(), nil
}

// follow plays the plan until it ends or time is up.
func (r *run) follow(ctx context.Context) error {
	for step := range r.plan() {
		if faultNamed(step.Fault).traits&ownDisks != 0 && r.disks == nil {
			continue
		}
		wake.Sleep(ctx, milliseconds(step.CalmMs))
		timeIsUp := r.Count == 0 && r.load.Now() > r.Duration && len(r.found.Events) > 0 // every run has one fault
		if timeIsUp || ctx.Err() != nil {
			break
		}
		s := r.newActiveStep(step)
		err := s.play(ctx)
		if err != nil {
			s.StruckMs, s.WholeMs = cmp.Or(s.StruckMs, s.nowMs()), s.nowMs()
			s.RepairedMs = cmp.Or(s.RepairedMs, s.WholeMs)
		}
		r.found.Events = append(r.found.Events, s.Event)
		if err != nil {
			return fmt.Errorf("at the fault %s: %w", s.Title(), err)
		}
		r.progress(s.Title())
	}
	for r.Count == 0 && r.load.Now() < r.Duration && wake.Sleep(ctx, min(time.Second, r.Duration-r.load.Now())) {
		r.progress("")
	}
	return ctx.Err()
}

func (r *run) newActiveStep(step Step) *activeStep {
	return &activeStep{Event: Event{Step: step, Nodes: []string{}}, cluster: r.cluster, load: r.load, disks: r.disks}
}

func (r *run) progress(after string) {
	commits, _ := r.load.Progress()
	r.Say("%5.1f s %7d commits  %s", r.load.Now().Seconds(), commits, after)
}

// CheckProgress is l's, and counts the commits meanwhile as late.
func (f *Findings) CheckProgress(ctx context.Context, l *load.Load) {
	before, _ := l.Progress()
	l.CheckProgress(ctx)
	after, _ := l.Progress()
	f.LateCommits = after - before
}

func (r *run) readBack(ctx context.Context) {
	r.load.Stop()
	if err := r.load.ReadBack(ctx); err != nil {
		r.found.Unmended = fmt.Errorf("cannot read everything back: %w", err)
		return
	}
	status, err := r.cluster.Serving(ctx)
	if err != nil {
		r.found.Unmended = fmt.Errorf("the cluster is not whole: %w", err)
		return
	}
	r.found.Copies, r.found.Diverged, r.found.Unmended = CompareReplicas(ctx, r.cluster.Endpoint(), status)
}
