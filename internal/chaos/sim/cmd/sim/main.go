// Command sim is scripts/sim.sh.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"github.com/sgtdb/sgt/internal/chaos/sim"
	"github.com/sgtdb/sgt/internal/chaos/sim/overlay"
	"github.com/sgtdb/sgt/internal/text"
)

const usage = `Usage: scripts/sim.sh FIRST [LAST] [flags]
       scripts/sim.sh test [arguments of go test]

Simulates a cluster under faults, once for each seed, and prints a line of JSON for each.
Exits with 0 if every check held, 1 if one failed, and 2 if it could not reach a verdict.

`

var errBroken = errors.New("a check failed")

// series is one call of the command.
type series struct {
	first, last uint64
	jobs        int
	stopAfter   time.Duration
	out         string
	planted     string
	options     sim.Options
	repeated    []string // the flags that a replay needs

	mu             sync.Mutex
	done, broken   int
	simulated, cpu float64 // seconds
	reported       time.Time
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:])
	stop()
	switch {
	case err == nil, errors.Is(err, pflag.ErrHelp):
	case errors.Is(err, errBroken):
		os.Exit(1)
	default:
		fmt.Fprintln(os.Stderr, "sim:", err)
		os.Exit(2)
	}
}

func run(ctx context.Context, args []string) error {
	toolchain, err := overlay.FindToolchain()
	if err != nil {
		return err
	}
	if len(args) > 0 && args[0] == "test" {
		return test(ctx, toolchain, args[1:])
	}
	s, err := parse(args)
	if err != nil {
		return err
	}
	if err := toolchain.Check(); err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, "Building. The first time takes a few minutes.")
	program, err := sim.Build(ctx, toolchain, s.planted != "")
	if err != nil {
		return err
	}
	return s.play(ctx, program)
}

// test runs the tests that need the simulated clock.
func test(ctx context.Context, toolchain overlay.Toolchain, args []string) error {
	cmd, err := sim.Go(ctx, toolchain, false, "test", append([]string{"-vet=off"}, args...)...)
	if errors.Is(err, overlay.ErrUnsupported) {
		fmt.Println("Running these tests in real time, and skipping those that cannot:", err)
		cmd = exec.CommandContext(ctx, "go", append([]string{"test"}, args...)...)
		cmd.Dir = toolchain.Module()
	} else if err != nil {
		return err
	}
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	err = cmd.Run()
	if cmd.ProcessState != nil && err != nil {
		return errBroken
	}
	return err
}

func parse(args []string) (s *series, err error) {
	s = new(series)
	flags := pflag.NewFlagSet("sim", pflag.ContinueOnError)
	flags.Usage = func() { fmt.Fprint(os.Stderr, usage, flags.FlagUsages()) }
	flags.IntVar(&s.jobs, "jobs", runtime.NumCPU(), "how many seeds run at a time")
	flags.DurationVar(&s.stopAfter, "stop-after", 0, "begin no seed after this much real time")
	flags.StringVar(&s.out, "out", ".", "where a seed that fails leaves its folder sgt-sim-SEED")
	flags.StringVar(&s.planted, "planted", "", "a bug to plant: "+strings.Join(overlay.Bugs(), ", "))
	flags.String("faults", "", "a list of faults, or all, or none; by default the seed draws some")
	flags.Duration("duration", 20*time.Second, "simulated time in which faults begin")
	verbose := flags.BoolP("verbose", "v", false, "print the faults and the nodes' logs")
	trace := flags.Bool("trace", false, "print each write too, to find where two runs part")
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	if flags.NArg() < 1 || flags.NArg() > 2 {
		return nil, errors.New("name a seed, or the first and the last; see --help")
	}
	var firstErr, lastErr error
	s.first, firstErr = strconv.ParseUint(flags.Arg(0), 10, 63)
	s.last, lastErr = strconv.ParseUint(flags.Arg(flags.NArg()-1), 10, 63)
	s.planted = strings.ToLower(s.planted)
	switch {
	case firstErr != nil || lastErr != nil || s.last < s.first:
		return nil, fmt.Errorf("the seeds %q: use whole numbers, the lower one first", flags.Args())
	case s.jobs < 1:
		return nil, fmt.Errorf("--jobs %d: use at least 1", s.jobs)
	case s.planted != "" && !slices.Contains(overlay.Bugs(), s.planted):
		return nil, fmt.Errorf("no bug is named %q; use one of %s", s.planted, strings.Join(overlay.Bugs(), ", "))
	}
	s.out, err = filepath.Abs(s.out)
	if err != nil {
		return nil, err
	}
	s.options = sim.Options{Args: []string{"--out", s.out, "--trace=" + strconv.FormatBool(*trace)}, Env: []string{overlay.PlantedVariable + "=" + s.planted}}
	for _, name := range []string{"faults", "duration", "planted"} {
		if f := flags.Lookup(name); f.Changed {
			s.repeated = append(s.repeated, "--"+name, strings.Join(strings.Fields(f.Value.String()), ","))
			if name != "planted" {
				s.options.Args = append(s.options.Args, "--"+name, f.Value.String())
			}
		}
	}
	if *verbose || *trace {
		s.jobs, s.options.Log, s.options.Args = 1, os.Stderr, append(s.options.Args, "--verbose")
	}
	return s, nil
}

func (s *series) play(ctx context.Context, program sim.Program) error {
	jobs, ctx := errgroup.WithContext(ctx)
	jobs.SetLimit(s.jobs)
	began := time.Now()
	s.reported = began
	for seed := s.first; seed <= s.last && ctx.Err() == nil && (s.stopAfter == 0 || time.Since(began) < s.stopAfter); seed++ {
		jobs.Go(func() error {
			result, cpu, err := program.Run(ctx, seed, s.options)
			if err != nil {
				return err
			}
			return s.report(result, cpu)
		})
	}
	err := jobs.Wait()
	if s.done > 0 {
		s.progress()
	}
	if err == nil && s.broken > 0 {
		return errBroken
	}
	return err
}

func (s *series) report(r sim.Result, cpu time.Duration) error {
	const progressEvery = 10 * time.Second
	s.mu.Lock()
	defer s.mu.Unlock()
	s.done, s.simulated, s.cpu = s.done+1, s.simulated+r.Seconds, s.cpu+cpu.Seconds()
	if err := json.NewEncoder(os.Stdout).Encode(r); err != nil {
		return err
	}
	if len(r.Broken) > 0 {
		s.broken++
		first, _, _ := strings.Cut(r.Broken[0], "\n")
		fmt.Fprintf(os.Stderr, "Seed %d failed: %s\n  Replay it: scripts/sim.sh %s\n", r.Seed, text.Printable(first),
			strings.Join(slices.Concat([]string{strconv.FormatUint(r.Seed, 10)}, s.repeated, []string{"--verbose"}), " "))
		if r.Hash != "" { // it did not crash
			fmt.Fprintf(os.Stderr, "  See %s\n", text.Printable(filepath.Join(sim.Folder(s.out, r.Seed), "report.html")))
		}
	}
	if time.Since(s.reported) > progressEvery && uint64(s.done) <= s.last-s.first {
		s.progress()
	}
	return nil
}

func (s *series) progress() {
	s.reported = time.Now()
	fmt.Fprintf(os.Stderr, "%d of %d seeds, %d failed; %.0f simulated seconds, %.1f for each second of CPU\n",
		s.done, s.last-s.first+1, s.broken, s.simulated, s.simulated/s.cpu)
}
