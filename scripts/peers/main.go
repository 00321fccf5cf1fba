// Command peers runs the same workloads on sgt, etcd and PostgreSQL, each a durable
// cluster of three on loopback, and prints a table of the results.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"go.etcd.io/etcd/server/v3/etcdmain"
)

type options struct {
	systems          []string
	rows             []row
	runs             int
	duration         time.Duration
	sgt, postgresBin string
	largeDuration    time.Duration
	ycsb             []string // a program and its arguments
	postgresPool     int
	dir, json, chart string
}

func main() {
	if len(os.Args) > 1 && os.Args[1] == etcdCommand {
		etcdmain.Main(os.Args[1:])
		return
	}
	if os.Getenv("GOGC") == "" { // the collector's pace of "sgt bench", for the load on every system
		defer runtime.KeepAlive(make([]byte, 32<<20))
	}
	signal.Ignore(syscall.SIGPIPE) // "| head" must not cut the clean-up short
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, os.Args[1:])
	if err != nil && ctx.Err() != nil {
		err = errors.New("interrupted")
	}
	stop()
	if err != nil {
		say("peers: %v", err)
		os.Exit(2)
	}
}

func say(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

func run(ctx context.Context, args []string) error {
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	for _, path := range []string{o.json, o.chart} {
		if err := checkWritable(path); err != nil {
			return err
		}
	}
	r := &report{Hardware: hardware(o.dir), Runs: o.runs, Seconds: o.duration.Seconds(), LargeSeconds: o.largeDuration.Seconds()}
	if o.ycsb != nil {
		return runYCSB(ctx, o, r)
	}
	err = measure(ctx, o, r)
	if len(r.Rows) > 0 { // those that were finished are worth having
		fmt.Print(r.markdown())
	}
	if err != nil {
		return err
	}
	raw, err := json.MarshalIndent(r, "", "  ")
	return errors.Join(err, save(o.json, string(raw)+"\n"), save(o.chart, r.svg()))
}

// checkWritable finds a bad path before the measuring, and not after it.
func checkWritable(path string) error {
	if path == "" {
		return nil
	}
	_, absent := os.Lstat(path)
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	if absent != nil {
		defer os.Remove(path)
	}
	return f.Close()
}

func save(path, text string) error {
	if path == "" {
		return nil
	}
	return os.WriteFile(path, []byte(text), 0o644)
}

func parseOptions(args []string) (o options, err error) {
	flags := flag.NewFlagSet("peers", flag.ExitOnError)
	systems := flags.String("systems", strings.Join(systemNames, ","), "the systems to measure")
	rows := flags.String("rows", defaultRows, "the rows, each `WORKLOAD:CLIENTS[:VARIANT]`\n"+
		"workloads: those of \"sgt bench\"; get and put, for one key over HTTP, against etcd\n"+
		"variants: each, for a connection for each client; replicas3, for sgt with --replicas 3, against etcd;\n"+
		"large, for ten times the data that sgt's leader caches, in one long run\n")
	flags.IntVar(&o.runs, "runs", 3, "runs of each system in each row")
	flags.DurationVar(&o.duration, "duration", 2*time.Second, "the length of a run")
	flags.DurationVar(&o.largeDuration, "large-duration", 30*time.Second, "the length of a large row's run, which should take in many flushes")
	flags.StringVar(&o.sgt, "sgt", "bin/sgt", "the sgt `binary`")
	ycsb := flags.String("ycsb", "", "in place of the rows, run this `program` of scripts/ycsb on sgt and etcd; its flags follow --")
	flags.StringVar(&o.postgresBin, "postgres-bin", "", "the `folder` of initdb and postgres (default: Debian's, or from PATH)")
	flags.IntVar(&o.postgresPool, "postgres-pool", 0, "connections to PostgreSQL (default: the fastest in short trials for each row)")
	flags.StringVar(&o.dir, "dir", os.TempDir(), "the `folder` for temporary data, on the disk to be measured")
	flags.StringVar(&o.json, "json", "", "write the figures of every run to this `file`")
	flags.StringVar(&o.chart, "chart", "", "write an SVG bar chart to this `file`")
	_ = flags.Parse(args) // exits on an error
	if *ycsb != "" {
		o.ycsb = append([]string{*ycsb}, flags.Args()...)
	}
	switch {
	case o.ycsb != nil && o.json+o.chart != "":
		return o, errors.New("--ycsb prints a table only; leave out --json and --chart")
	case o.ycsb == nil && flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q; see --help", flags.Arg(0))
	case o.runs < 1 || o.duration <= 0 || o.largeDuration <= 0:
		return o, errors.New("--runs, --duration and --large-duration must be above 0")
	case o.postgresPool < 0 || o.postgresPool > maxConnections:
		return o, fmt.Errorf("--postgres-pool: use 1 to %d", maxConnections)
	}
	for name := range strings.SplitSeq(strings.ToLower(*systems), ",") {
		if name = strings.TrimSpace(name); !slices.Contains(systemNames, name) || slices.Contains(o.systems, name) {
			return o, fmt.Errorf("--systems: %q is unknown or repeated; use any of %s", name, strings.Join(systemNames, ", "))
		}
		o.systems = append(o.systems, name)
	}
	if o.rows, err = parseRows(*rows); err != nil {
		return o, err
	}
	if !slices.ContainsFunc(o.rows, func(r row) bool { return len(o.setups(r)) > 0 }) {
		return o, errors.New("none of the --rows runs on any of the --systems; see --help")
	}
	if *ycsb != "" {
		_, err = exec.LookPath(*ycsb) // now, and not after the systems have started
	}
	return o, err
}

// length returns how often r runs on each system, and for how long.
func (o options) length(r row) (runs int, each time.Duration) {
	if r.Variant == largeTable {
		return 1, o.largeDuration
	}
	return o.runs, o.duration
}
