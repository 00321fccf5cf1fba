package main

import (
	"encoding/json"
	"fmt"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/sgtdb/sgt/internal/text"
	"github.com/sgtdb/sgt/internal/workload"
)

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func printJSON[T any](v T) error {
	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", "  ")
	return out.Encode(v)
}

// progress writes to standard error. On a terminal, each update replaces the
// last; elsewhere it is a line of its own, and so comes less often.
type progress struct {
	updated time.Time
	open    bool // the cursor is on an update
	last    workload.Result
}

// Say writes a line that stays.
func (p *progress) Say(format string, args ...any) {
	p.clear()
	fmt.Fprintln(os.Stderr, text.Printable(fmt.Sprintf(format, args...)))
}

func (p *progress) update(format string, args ...any) {
	if isTerminal(os.Stderr) {
		p.clear()
		fmt.Fprintf(os.Stderr, format, args...)
		p.open = true
	} else if time.Since(p.updated) > time.Second/2 {
		p.Say(format, args...)
		p.updated = time.Now()
	}
}

func (p *progress) clear() {
	if p.open {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
		p.open = false
	}
}

// Figures writes how a workload has done since the last call.
func (p *progress) Figures(r workload.Result) {
	rate := float64(r.Commits-p.last.Commits) / max(r.Seconds-p.last.Seconds, 0.001)
	p.Say("%6.1f s %8.0f txn/s %10d commits %8d aborts", r.Seconds, rate, r.Commits, r.Aborts)
	p.last = r
}
