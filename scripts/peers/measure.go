package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/sgtdb/sgt/internal/workload"
)

const (
	patience = time.Minute // for a start, a step of loading, or the last transactions
	// A brief run is a trial of a pool, or the warm-up before a run, in which the
	// previous system also finishes its writes.
	longestBrief = time.Second
)

// measure lets the systems take turns within each row, so that a noisy minute
// falls on all of them.
func measure(ctx context.Context, o options, out *report) (err error) {
	f := &fleet{options: o}
	defer func() { err = errors.Join(err, f.keepFor(nil)) }()
	for i, r := range o.rows {
		runs, duration := o.length(r)
		var lanes []*lane
		for _, s := range o.setups(r) {
			e, err := f.need(ctx, s)
			if err != nil {
				return err
			}
			out.describe(e.setup, e.description)
			lanes = append(lanes, &lane{entrant: e, row: r, duration: duration, series: series{System: e.name}})
		}
		result, err := measureRow(ctx, r, lanes, runs)
		if err != nil {
			return fmt.Errorf("%v: %w", r, err)
		}
		if len(lanes) > 0 {
			out.Rows = append(out.Rows, result)
		}
		if err := f.keepFor(o.rows[i+1:]); err != nil {
			return err
		}
	}
	return nil
}

func measureRow(ctx context.Context, r row, lanes []*lane, runs int) (rowResult, error) {
	result := rowResult{row: r}
	for round := range runs {
		for turn := range lanes {
			l := lanes[(round+turn)%len(lanes)] // no system always follows the same one
			if err := l.run(ctx); err != nil {
				return result, fmt.Errorf("%s: %w", l.name, err)
			}
			say("%v, run %d of %d: %-8s %8.0f txn/s", r, round+1, runs, l.name, l.Runs[round].TxnPerSecond)
		}
	}
	for _, l := range lanes {
		if err := l.finish(ctx); err != nil {
			return result, fmt.Errorf("%s: %w", l.name, err)
		}
		result.Series = append(result.Series, l.series)
	}
	return result, nil
}

// lane is one system in one row.
type lane struct {
	*entrant
	series
	row      row
	duration time.Duration
	workload *workload.Workload
	connect  connector
}

func (l *lane) brief() time.Duration { return min(l.duration/6, longestBrief) }

// prepare loads the data if it is new, and picks the client.
func (l *lane) prepare(ctx context.Context) (err error) {
	if l.workload = l.loaded[l.row.Workload]; l.workload == nil {
		if err := l.load(ctx); err != nil {
			return err
		}
		l.loaded[l.row.Workload] = l.workload
	}
	l.connect, l.Client, err = l.best(ctx, l.row, func(store workload.Store) (workload.Result, error) {
		return l.runFor(ctx, l.brief(), store)
	})
	return err
}

func (l *lane) load(ctx context.Context) (err error) {
	if l.workload, err = l.row.newWorkload(); err != nil {
		return err
	}
	say("Loading %s into %s", l.row.Workload, l.name)
	began := time.Now()
	store, err := l.plain(ctx)
	if err == nil {
		err = l.workload.Load(ctx, store, patience, func(int) {})
	}
	if err = errors.Join(err, l.tidy(ctx)); err == nil {
		say("  that took %.1f s", time.Since(began).Seconds())
	}
	return err
}

func (l *lane) run(ctx context.Context) error {
	if l.connect == nil { // only now, so that no system runs while another's load is being written out
		if err := l.prepare(ctx); err != nil {
			return err
		}
	}
	c, err := l.connect(ctx)
	if err != nil {
		return err
	}
	if c.close != nil {
		defer c.close()
	}
	runtime.GC()
	if _, err := l.runFor(ctx, l.brief(), c.stores...); err != nil {
		return err
	}
	figures, err := l.runFor(ctx, l.duration, c.stores...)
	if err != nil {
		return err
	}
	l.Runs = append(l.Runs, figures)
	return l.tidy(ctx)
}

func (l *lane) runFor(ctx context.Context, d time.Duration, stores ...workload.Store) (workload.Result, error) {
	run := l.workload.StartOver(ctx, stores, l.row.Clients)
	run.Watch(ctx.Done(), d, d, func(workload.Result) {})
	figures, err := run.Stop(patience)
	return figures, errors.Join(err, ctx.Err())
}

// finish verifies the data that the runs left.
func (l *lane) finish(ctx context.Context) error {
	store, err := l.plain(ctx)
	if err != nil {
		return err
	}
	if l.Runs[len(l.Runs)-1].Audit, err = l.workload.Audit(ctx, store, patience); err != nil {
		return err
	}
	if g, ok := l.system.(*sgt); ok {
		l.HeapBytes, err = g.largestHeap(ctx)
	}
	return err
}
