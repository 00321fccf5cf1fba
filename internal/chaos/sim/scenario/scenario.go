//go:build linux

// Package scenario is what one seed of the simulation does: it draws a cluster and
// faults, runs the clients of "sgt chaos", heals everything, and judges as that does.
package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/sgtdb/sgt/internal/chaos"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/chaos/sim"
	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
	"github.com/sgtdb/sgt/internal/link"
)

const (
	pace = 100 * time.Millisecond
	// maxDuration keeps an outage shorter than the clients' patience.
	maxDuration = 30 * time.Second
	// firstStartChanges is about how often a node changes its disk until it has joined.
	firstStartChanges = 48
	// endless is simulated time after which a run is stuck.
	endless = 15 * time.Minute
)

// Config describes a run. The nodes' folders are made in the working directory.
type Config struct {
	Seed     uint64
	Duration time.Duration // in which faults begin
	Faults   string        // a list, or "" for a choice by the seed
	Out      string        // where a seed that fails leaves its folder
	Verbose  io.Writer     // gets the faults and the logs; may be nil
	Trace    bool          // and each write
}

type run struct {
	Config
	*attack
	found chaos.Findings
	began time.Duration // the load
}

// Run ends by a call of exit, which must end the program. An error means that there is no verdict.
func Run(cfg Config, exit func(sim.Result, error)) {
	machine.Run(cfg.Seed, func(w *machine.World) {
		chosen, err := chooseFaults(cfg.Faults)
		if cfg.Duration < time.Second || cfg.Duration > maxDuration {
			err = fmt.Errorf("a duration of %v: use 1s to %v, and more seeds", cfg.Duration, maxDuration)
		}
		if err != nil {
			exit(sim.Result{}, err)
		}
		c := &cluster{shape: drawShape(), world: w, verbose: cfg.Verbose, clients: newClients(w), losses: newLosses()}
		r := &run{Config: cfg, attack: &attack{cluster: c, chosen: chosen}}
		w.Latency, c.drift = c.latency, r.has("drift")
		if cfg.Trace {
			w.Trace = cfg.Verbose
		}
		time.AfterFunc(endless, func() {
			c.fail("the run does not end")
			exit(r.judge())
		})
		r.play()
		exit(r.judge())
	})
}

func (r *run) has(name string) bool {
	return slices.ContainsFunc(r.chosen, func(f fault) bool { return f.name == name })
}

func (r *run) play() {
	r.say("%v", r.shape)
	r.define()
	r.foundCluster()
	_, r.found.Unmended = r.awaitWhole()
	if r.found.Unmended != nil {
		return
	}
	ctx, abandon := context.WithCancel(context.Background())
	defer abandon()
	r.began = r.world.Now()
	l, err := load.Start(ctx, load.Config{
		Addrs: func() ([]string, error) { return r.peers(), nil }, Dial: r.clients.dialFromNextHost, Spawn: r.clients.spawn,
		Seed: r.Seed, Pace: pace, Heavy: !r.roomy(), Jobs: r.jobs, Locks: true,
	})
	if err != nil {
		r.fail("the clients cannot start: %w", err)
		return
	}
	r.load = l
	observing, stopObserving := context.WithCancel(ctx)
	go r.found.Stalls.Observe(observing, l, r.seemsHealthy)
	r.playFor(r.Duration)
	r.found.Unmended = r.awaitRecovery(ctx)
	stopObserving()
	r.found.LoadTime = l.Now()
	if r.found.Unmended == nil {
		r.found.Unmended = r.readBack(ctx)
	}
	abandon()
	r.found.Record = l.Close()
}

// foundCluster starts the nodes. In some runs, the faults begin at once.
func (r *run) foundCluster() {
	if len(r.chosen) == 0 || !machine.OneIn(3) {
		for _, m := range r.members {
			go r.supervise(m)
		}
		return
	}
	var crashes []func(*strike) bool
	for _, m := range r.members {
		time.AfterFunc(machine.Between(time.Microsecond, 50*time.Millisecond), func() { r.supervise(m) })
		seedChooses := r.Faults == ""
		if r.has("crash") || (seedChooses && machine.OneIn(2)) {
			crashes = append(crashes, func(s *strike) bool { return s.crashWithin(m, firstStartChanges) })
		}
	}
	r.playFor(2*time.Second, crashes...)
	time.Sleep(2 * time.Second) // until the leader knows that no disk is full any more
}

// seemsHealthy blames the status for nothing while the network may keep clients from a healthy cluster.
func (r *run) seemsHealthy(ctx context.Context) (healthy, known bool) {
	return r.networkFaults == 0 && r.admin().Survey(ctx, nil).Summary().Healthy, true
}

// awaitRecovery waits for a whole cluster, in which all clients must get on.
func (r *run) awaitRecovery(ctx context.Context) error {
	if _, err := r.awaitWhole(); err != nil {
		return err
	}
	time.Sleep(2 * time.Second) // so that each check also runs under load
	if r.has("lose-holder") {
		if err := r.load.LoseHolder(ctx, machine.Pick(syscall.SIGKILL, syscall.SIGSTOP)); err != nil {
			r.fail("with all faults healed: %w", err)
		}
	}
	r.found.CheckProgress(ctx, r.load)
	return nil
}

// readBack reads every key as a client, and then every copy. That may bring damage
// to light, which must then be mended.
func (r *run) readBack(ctx context.Context) error {
	const patience = time.Minute
	r.load.Stop()
	if err := r.load.ReadBack(ctx); err != nil {
		return fmt.Errorf("cannot read everything back: %w", err)
	}
	for began := r.world.Now(); ; time.Sleep(time.Second) {
		leader, err := r.awaitWhole()
		if err != nil {
			return err
		}
		r.found.Copies, r.found.Diverged, err = chaos.CompareReplicas(ctx, new(link.Endpoint), leader)
		if err == nil || r.found.Diverged != nil || r.world.Now()-began > patience {
			return err
		}
		r.say("%v", err)
	}
}

func (r *run) judge() (sim.Result, error) {
	f := &r.found
	f.Seed, f.Simulated, f.Tight, f.WatchHistory = r.Seed, true, r.tight, r.watchHistory()
	f.Events, f.Stopped = r.events(r.began), r.stopped
	s := f.Judge()
	result := sim.Result{
		Seed: r.Seed, Hash: r.world.Hash(), Broken: []string{}, Shape: fmt.Sprint(r.shape),
		Seconds: r.world.Now().Round(time.Millisecond).Seconds(), Committed: s.Committed, Faults: map[string]int{},
	}
	for _, p := range r.played {
		result.Faults[p.name]++
	}
	if r.drift {
		result.Faults["drift"] = 1
	}
	for _, c := range s.Checks {
		if c.Violations > 0 {
			result.Broken = append(result.Broken, c.Name+": "+c.Examples[0])
		}
	}
	if s.Passed || r.Out == "" {
		return result, nil
	}
	return result, r.save(s, sim.Folder(r.Out, r.Seed))
}

// save leaves what "sgt chaos" leaves after a failure.
func (r *run) save(s *chaos.Summary, dir string) error {
	claim, err := chaos.ClaimFolder(dir)
	if err != nil {
		return err
	}
	defer claim.Close()
	err = errors.Join(s.Save(dir, r.found.Record), os.Mkdir(filepath.Join(dir, chaos.LogFolder), 0o755))
	for _, m := range r.ever {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, chaos.LogFolder, m.Name+".log"), m.log.Bytes(), 0o644))
	}
	return err
}
