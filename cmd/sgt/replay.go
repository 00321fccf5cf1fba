package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/drawing"
	"github.com/sgtdb/sgt/internal/theory/explain"
	"github.com/sgtdb/sgt/internal/theory/replay"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

const replayHelp = `Run schedules of interleaved transactions, one a line, each on an empty store.
Show a timeline, the cycle behind each abort, a serial order of what committed,
and the history for "sgt classify". A FILE of - is standard input.

  r1(x)    T1 reads x        the value, 0 if absent, or A if T1 aborts
  s1(a,m)  scans [a, m)      [b=1,c=2], or A
  w1(x,5)  writes            ok
  d1(x)    deletes           ok
  c1       tries to commit   C or A
  a1       rolls back        ok

An operation of a finished transaction gives -. R1[x] and r_1(x) work too, and
w1(x) writes 1. Spaces, commas or semicolons part operations; # starts a comment.`

func replayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay FILE|SCHEDULE",
		Short: "Run and explain schedules of interleaved transactions",
		Long:  replayHelp,
		Example: `  sgt replay 'r1(x) r2(y) w1(y,1) w2(x,1) c1 c2'
  sgt replay --compare 'r1(x) w2(x) c2 w1(y) c1'
  sgt replay --svg 'r1(x) r2(x) w1(x) w2(x) c1 c2' > graph.svg
  sgt replay --outcomes --addr 127.0.0.1:7400 schedules.txt`,
		Args: arguments(1, 1),
	}
	var r replayer
	cmd.Flags().BoolVar(&r.outcomes, "outcomes", false, "print only a line of outcomes for each schedule")
	cmd.Flags().BoolVar(&r.compare, "compare", false, "also show what optimistic validation would have done")
	cmd.Flags().BoolVar(&r.svg, "svg", false, "print the conflict graph of one schedule as SVG")
	cmd.Flags().BoolVar(&r.dot, "dot", false, "print the conflict graphs for Graphviz")
	cmd.MarkFlagsMutuallyExclusive("outcomes", "compare", "svg", "dot")
	cluster := target{timeout: time.Minute}
	cmd.Flags().StringVar(&cluster.addr, "addr", "", "run on the cluster at `HOST:PORT[,...]` instead of in memory")
	registerTLS(cmd, &cluster.tls)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		in, err := openNotation(args[0])
		if err != nil {
			return err
		}
		defer in.Close()
		if cmd.Flags().Changed("addr") {
			if r.db, err = cluster.dial(cmd.Context()); err != nil {
				return err
			}
			defer r.db.Close()
		}
		switch {
		case r.outcomes:
			return replay.Outcomes(cmd.Context(), os.Stdout, in, r.db)
		case r.svg:
			return r.drawOne(cmd.Context(), in)
		}
		return r.showAll(cmd.Context(), in)
	}
	return cmd
}

// openNotation opens the file that arg names, or else reads arg itself if it
// looks more like operations than like a path.
func openNotation(arg string) (io.ReadCloser, error) {
	if arg == "-" {
		return io.NopCloser(os.Stdin), nil
	}
	file, err := os.Open(arg)
	if err == nil {
		return file, nil
	}
	if !errors.Is(err, os.ErrPermission) && schedule.Resembles(arg) {
		return io.NopCloser(strings.NewReader(arg)), nil
	}
	return nil, err
}

type replayer struct {
	db                          *client.DB // nil in memory
	outcomes, compare, svg, dot bool
}

var errNoSchedule = errors.New("the input has no schedule")

func (r replayer) showAll(ctx context.Context, in io.Reader) error {
	shown := false
	for line, err := range schedule.Lines(in) {
		if err != nil {
			return err
		}
		if shown {
			fmt.Println()
		}
		if err := r.show(ctx, line); err != nil {
			return fmt.Errorf("line %d: %w", line.Number, err)
		}
		shown = true
	}
	if !shown {
		return errNoSchedule
	}
	return nil
}

// drawOne reads to the end first, since two drawings in a file are not an SVG.
func (r replayer) drawOne(ctx context.Context, in io.Reader) error {
	var only schedule.Line
	for line, err := range schedule.Lines(in) {
		if err != nil {
			return err
		}
		if only.Schedule != nil {
			return fmt.Errorf("--svg draws one schedule, but line %d has a second; --dot draws several", line.Number)
		}
		only = line
	}
	if only.Schedule == nil {
		return errNoSchedule
	}
	return r.show(ctx, only)
}

func (r replayer) show(ctx context.Context, line schedule.Line) error {
	run, err := explain.Replay(ctx, replay.Fresh(r.db), line.Schedule)
	switch {
	case err != nil:
		return err
	case r.svg:
		return drawing.SVG(os.Stdout, run.Graph())
	case r.dot:
		return drawing.DOT(os.Stdout, run.Graph())
	}
	text := run.Text()
	if r.compare {
		comparison, err := run.Comparison(ctx)
		if err != nil {
			return err
		}
		text += "\n" + comparison
	}
	_, err = fmt.Print(text)
	return err
}
