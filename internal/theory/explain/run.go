// Package explain puts runs of schedules, and classified histories, into words
// and drawings.
package explain

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/sgtdb/sgt/internal/theory/criteria"
	"github.com/sgtdb/sgt/internal/theory/precedence"
	"github.com/sgtdb/sgt/internal/theory/replay"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// Run is a schedule with what a store did.
type Run struct {
	schedule schedule.Schedule
	results  replay.Results
	history  schedule.History
}

// Replay runs s on store, unless s is too large to explain.
func Replay(ctx context.Context, store replay.Store, s schedule.Schedule) (Run, error) {
	planned := make(schedule.History, len(s))
	for i, op := range s {
		planned[i].Op = op
	}
	if err := criteria.CheckSize(planned); err != nil {
		return Run{}, fmt.Errorf("too large to explain: %w; --outcomes takes more", err)
	}
	results, err := replay.Run(ctx, store, s)
	if err != nil {
		return Run{}, err
	}
	return Run{s, results, replay.History(s, results)}, nil
}

// txns returns the transactions by number.
func (r Run) txns() []int {
	txns := make([]int, len(r.schedule))
	for i, op := range r.schedule {
		txns[i] = op.Txn
	}
	slices.Sort(txns)
	return slices.Compact(txns)
}

// fate is how a transaction ended.
type fate string

const (
	committed  fate = "committed"
	aborted    fate = "aborted"
	rolledBack fate = "rolled back"
	unfinished fate = "unfinished"
)

func (r Run) fate(txn int) fate {
	i := slices.IndexFunc(r.history, func(e schedule.Event) bool { return e.Txn == txn && e.Ends() })
	switch {
	case i < 0:
		return unfinished
	case r.history[i].Refused:
		return aborted
	case r.history[i].Kind == schedule.Rollback:
		return rolledBack
	}
	return committed
}

// Text is the timeline, the cycle behind each abort, and a serial order.
func (r Run) Text() string {
	return r.timeline() + "\n" + r.aborts("on a cycle") + r.serialOrder() + "History: " + r.history.String() + "\n"
}

func (r Run) aborts(cause string) string {
	var b strings.Builder
	for i, result := range r.results {
		if result.Cycle != nil {
			op := r.schedule[i]
			fmt.Fprintf(&b, "%s aborts at %s, %s:\n  %s.\n", precedence.Name(op.Txn), op, cause, result.Cycle)
		}
	}
	return b.String()
}

func (r Run) serialOrder() string {
	commits := slices.DeleteFunc(slices.Clone(r.history), func(e schedule.Event) bool { return r.fate(e.Txn) != committed })
	order, cycle := criteria.ConflictGraph(commits).Sort()
	if cycle != nil {
		return "What committed has a cycle:\n  " + cycle.String() + ".\n"
	}
	return "Serial order: " + precedence.Names(order) + "\n"
}

// Comparison sets the run beside one of the same schedule under optimistic validation.
func (r Run) Comparison(ctx context.Context) (string, error) {
	other, err := Replay(ctx, replay.Optimistic(), r.schedule)
	if err != nil {
		return "", err
	}
	rows := [][]string{{"", "sgt", "optimistic validation"}}
	for _, txn := range r.txns() {
		rows = append(rows, []string{precedence.Name(txn), string(r.fate(txn)), string(other.fate(txn))})
	}
	return table(rows) + "\nUnder optimistic validation:\n" + other.aborts("on a stale read") + other.serialOrder() + "History: " + other.history.String() + "\n", nil
}
