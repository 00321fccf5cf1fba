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
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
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

	Binary string   // the sgt to attack; by default this program
	Env    []string // added to that of the nodes
	Say    func(format string, args ...any)
}

type run struct {
	Config
	cluster *localcluster.Cluster
	load    *load.Load
	disks   *disks // nil unless the plan has a loss of power
	logs    string // where they are after the attack

	skipped     string // the faults that cannot be played here, and why
	events      []Event
	stalls      stalls
	loadTime    time.Duration
	lateCommits int   // after the plan had ended
	stopped     error // why the plan could not go on
	copies      int   // of keys, that were compared
	diverged    error
}

// Run leaves its files in cfg.Out. A broken promise is in the summary; an error
// means that there is no verdict.
func Run(ctx context.Context, cfg Config) (_ *Summary, err error) {
	if cfg.Duration > maxDuration {
		return nil, fmt.Errorf("a duration of %v: use at most %v, and more seeds", cfg.Duration, maxDuration)
	}
	if cfg.Count > maxCount || cfg.Count > 0 && len(cfg.Faults) == 0 {
		return nil, fmt.Errorf("a count of %d: use at most %d, and name some faults", cfg.Count, maxCount)
	}
	if cfg.Pace != 0 && (cfg.Pace < minPace || cfg.Pace > maxPace) {
		return nil, fmt.Errorf("a pace of %v: use %v to %v", cfg.Pace, minPace, maxPace)
	}
	folder, err := claimFolder(cfg.Out)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	r := &run{Config: cfg, logs: filepath.Join(cfg.Out, logFolder)}
	if r.cluster, err = localcluster.At(filepath.Join(cfg.Out, clusterFolder)); err != nil {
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
	if err = errors.Join(err, os.Rename(r.cluster.LogFolder(), r.logs)); err != nil {
		return nil, err
	}
	r.Say("Checking %d transactions.", len(record.Txns))
	s := r.judge(record)
	switch err := r.save(s, record); {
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
		Addrs: r.cluster.Addrs, TLS: r.cluster.TLS, Seed: r.Seed, Pace: r.Pace, Heavy: r.tight(), Child: []string{r.cluster.Binary, ClientCommand, clientFlag},
	})
	if err != nil {
		return record, err
	}
	watching, stopWatching := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() { r.watchStalls(watching) })
	if r.stopped = r.follow(ctx); r.stopped == nil {
		r.checkProgress(ctx)
	}
	stopWatching()
	watcher.Wait()
	if r.loadTime = r.load.Now(); r.stopped == nil {
		r.stopped = r.readBack(ctx)
	}
	abandon()
	return r.load.Close(), nil
}

// follow plays the plan until it ends or time is up.
func (r *run) follow(ctx context.Context) error {
	for step := range r.plan() {
		if faultNamed(step.Fault).traits&ownDisks != 0 && r.disks == nil {
			continue
		}
		if !link.Sleep(ctx, milliseconds(step.CalmMs)) || r.Count == 0 && r.load.Now() > r.Duration && len(r.events) > 0 {
			break
		}
		s := r.newActiveStep(step)
		err := s.play(ctx)
		if err != nil {
			s.StruckMs, s.WholeMs = cmp.Or(s.StruckMs, s.nowMs()), s.nowMs()
			s.RepairedMs = cmp.Or(s.RepairedMs, s.WholeMs)
		}
		if r.events = append(r.events, s.Event); err != nil {
			return fmt.Errorf("at the fault %s: %w", s.Title(), err)
		}
		r.progress(s.Title())
	}
	for r.Count == 0 && r.load.Now() < r.Duration && link.Sleep(ctx, min(time.Second, r.Duration-r.load.Now())) {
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

func (r *run) checkProgress(ctx context.Context) {
	before, _ := r.load.Progress()
	r.load.CheckProgress(ctx)
	after, _ := r.load.Progress()
	r.lateCommits = after - before
}

func (r *run) readBack(ctx context.Context) error {
	r.load.Stop()
	if err := r.load.ReadBack(ctx); err != nil {
		return errors.Join(fmt.Errorf("cannot read everything back: %w", err), r.newActiveStep(Step{}).checkAlive(ctx))
	}
	counts, err := compareReplicas(ctx, r.cluster)
	for _, keys := range counts {
		r.copies += keys
	}
	r.diverged = err
	return r.newActiveStep(Step{}).checkAlive(ctx)
}
