package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/workload"
)

const (
	sgtName, etcdName, postgresName = "sgt", "etcd", "postgres"

	patience = time.Minute            // for a start, a step of loading, or the last transactions
	settle   = 500 * time.Millisecond // lets the previous system finish its writes
)

var systemNames = []string{sgtName, etcdName, postgresName}

type row struct {
	Workload string `json:"workload"`
	Clients  int    `json:"clients"`
}

// trial runs a row briefly on a store, and returns its transactions a second.
type trial func(workload.Store) (float64, error)

// system is a store under test. Whatever it starts, it leaves to its site to stop.
type system interface {
	start(ctx context.Context, s *site) (version string, err error)
	// plain returns a client for loading and verifying.
	plain(ctx context.Context) (workload.Store, error)
	// best returns the fastest honest client for a row, and a note on it.
	best(ctx context.Context, r row, try trial) (store workload.Store, note string, err error)
	// tidy does, right after a run, the upkeep that would disturb the next system's.
	tidy(ctx context.Context) error
}

// entrant is a system that is running.
type entrant struct {
	system
	name   string
	loaded map[string]bool
}

// measure keeps all systems up, and lets them take turns within each row, so
// that a noisy minute falls on all of them.
func measure(ctx context.Context, o options, out *report) (err error) {
	systems := map[string]system{
		sgtName:      &sgt{binary: o.sgt},
		etcdName:     &etcd{},
		postgresName: &postgres{bin: o.postgresBin, pool: o.postgresPool},
	}
	var entrants []entrant
	for _, name := range o.systems {
		say("Starting %s", name)
		s, siteErr := newSite(o.dir, name)
		if siteErr != nil {
			return siteErr
		}
		defer func() { err = errors.Join(err, s.close()) }()
		version, startErr := systems[name].start(ctx, s)
		if startErr != nil {
			return fmt.Errorf("starting %s: %w", name, startErr)
		}
		out.Systems = append(out.Systems, version)
		entrants = append(entrants, entrant{systems[name], name, map[string]bool{}})
	}
	for _, r := range o.rows {
		result, err := measureRow(ctx, o, r, entrants)
		if err != nil {
			return fmt.Errorf("%s with %d clients: %w", r.Workload, r.Clients, err)
		}
		out.Rows = append(out.Rows, result)
	}
	return nil
}

func measureRow(ctx context.Context, o options, r row, entrants []entrant) (rowResult, error) {
	result := rowResult{row: r, Series: make([]series, len(entrants))}
	w, err := workload.New(r.Workload, 0)
	if err != nil {
		return result, err
	}
	stores := make([]workload.Store, len(entrants))
	for i, e := range entrants {
		result.Series[i].System = e.name
		if stores[i], result.Series[i].Client, err = e.prepare(ctx, w, r, o.duration/8); err != nil {
			return result, fmt.Errorf("%s: %w", e.name, err)
		}
	}
	for round := range o.runs {
		for turn := range entrants {
			i := (round + turn) % len(entrants) // no system always follows the same one
			runtime.GC()
			time.Sleep(settle)
			figures, err := runFor(ctx, w, stores[i], r.Clients, o.duration)
			if err == nil && round == o.runs-1 {
				figures.Audit, err = entrants[i].audit(ctx, w)
			}
			if err == nil {
				err = entrants[i].tidy(ctx)
			}
			if err != nil {
				return result, fmt.Errorf("%s: %w", entrants[i].name, err)
			}
			say("%s:%d, run %d of %d: %-8s %8.0f txn/s", r.Workload, r.Clients, round+1, o.runs, entrants[i].name, figures.TxnPerSecond)
			result.Series[i].Runs = append(result.Series[i].Runs, figures)
		}
	}
	return result, nil
}

// prepare loads the table if it is new, picks the client and warms it up.
func (e entrant) prepare(ctx context.Context, w *workload.Workload, r row, brief time.Duration) (workload.Store, string, error) {
	if !e.loaded[r.Workload] {
		say("Loading %s into %s", r.Workload, e.name)
		store, err := e.plain(ctx)
		if err == nil {
			err = w.Load(ctx, store, patience, func(int) {})
		}
		if err = errors.Join(err, e.tidy(ctx)); err != nil {
			return nil, "", err
		}
		e.loaded[r.Workload] = true
	}
	try := func(store workload.Store) (float64, error) {
		figures, err := runFor(ctx, w, store, r.Clients, min(brief, time.Second))
		return figures.TxnPerSecond, err
	}
	store, note, err := e.best(ctx, r, try)
	if err == nil {
		_, err = try(store)
	}
	return store, note, err
}

func (e entrant) audit(ctx context.Context, w *workload.Workload) (*workload.Audit, error) {
	store, err := e.plain(ctx)
	if err != nil {
		return nil, err
	}
	return w.Audit(ctx, store, patience)
}

func runFor(ctx context.Context, w *workload.Workload, store workload.Store, clients int, d time.Duration) (workload.Result, error) {
	run := w.Start(ctx, store, clients)
	run.Watch(ctx.Done(), d, d, func(workload.Result) {})
	figures, err := run.Stop(patience)
	return figures, errors.Join(err, ctx.Err())
}

func median(runs []workload.Result, of func(workload.Result) float64) float64 {
	values := make([]float64, len(runs))
	for i, r := range runs {
		values[i] = of(r)
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}
