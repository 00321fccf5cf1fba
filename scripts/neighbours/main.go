// Command neighbours runs greedy clients beside one that behaves, on real processes
// that each have a cgroup. Each row starts a cluster, prints its figures, and fails if
// they are wrong. Many are times, which need a quiet machine. scripts/neighbours.sh
// builds and starts it.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"
)

// row is one load, and what must hold under it. No node may end under any of them.
type row struct {
	group, name, about string
	shape
	run func(context.Context, *cluster) error
}

// shape is a cluster's nodes, and what each has.
type shape struct {
	coordinators, storage int
	mib                   int
	coordinatorMiB        int  // if a coordinator alone has another size
	oneCore               bool // for Go, as in a local cluster on a small machine
}

var (
	roomy = shape{coordinators: 3, storage: 3, mib: 1024, oneCore: true}
	tight = shape{coordinators: 3, storage: 2, mib: 256}
	// lone's backlog is far larger than what its storage node can take in.
	lone = shape{coordinators: 1, storage: 1, mib: 384, coordinatorMiB: 2048, oneCore: true}
)

func (s shape) with(mib int) shape {
	s.mib = mib
	return s
}

var rows = []row{
	{"fairness", "scans", "a commit of 50,000 keys after 10,000 scans of other keys", roomy, scans},
	{"fairness", "window", "requests of old transactions, with the window at its limit", roomy, window},
	{"fairness", "overload", "an open loop of 20 KB puts at twice the capacity", roomy, overload},
	{"fairness", "bulk", "a small commit beside another client's bulk load", roomy, bulk},
	{"fairness", "snapshots", "2,000 snapshots at once, and a client that keeps 256", roomy, snapshots},

	{"memory", "writers", "64 clients write values of 1 KB", tight, writers},
	{"memory", "open", "a transaction is left open beside a bulk load", tight.with(1024), leftOpen},
	{"memory", "large", "16 clients commit 16 MiB each at once", tight, large},
	{"memory", "large-http", "8 callers commit 16 MiB each at once over HTTP", tight, largeHTTP},
	{"memory", "tiny", "a client commits a million keys of 16 bytes at once", tight, tiny},
	{"memory", "watchers", "600 Go watchers stop reading", tight, goWatchers},
	{"memory", "watchers-http", "600 HTTP watchers stop reading", tight, httpWatchers},
	{"memory", "idle", "1,000 clients are idle", tight, idle},
	{"memory", "crowd", "10,000 clients connect, and then the leader dies", tight.with(2048), crowd},

	{"cold", "cold-writes", "random writes to 500 MB, with 3,000 disk reads a second", lone, coldWrites},
	{"cold", "cold-reads", "one client's warm reads beside another's cold ones, with 3,000 disk reads a second", lone, coldReads},
	{"cold", "cold-backup", "a backup of 262 MiB that is not in the page cache", lone.with(1024), coldBackup},
	{"cold", "scale", "the life of a node with more data than memory", shape{coordinators: 1, storage: 1, mib: 256}, scale},
}

// setup is the flags.
type setup struct {
	binary, parent       string
	port, mib, megabytes int
	combined             bool
	duration             time.Duration
}

func main() {
	var s setup
	flag.StringVar(&s.binary, "sgt", "sgt", "the nodes' `binary`")
	flag.StringVar(&s.parent, "cgroup", "", "the `folder` in which to make cgroups (default: this process's own)")
	flag.IntVar(&s.port, "port", 7600, "the first of 20 ports")
	flag.IntVar(&s.mib, "mib", 0, "each node's memory (default: the row's)")
	flag.IntVar(&s.megabytes, "mb", 1000, "the data of the row scale")
	flag.BoolVar(&s.combined, "combined", false, "give the coordinators both roles, in place of storage nodes")
	flag.DurationVar(&s.duration, "duration", 4*time.Second, "of each timed load")
	flag.Usage = func() {
		flag.PrintDefaults()
		for _, r := range rows {
			fmt.Fprintf(os.Stderr, "  %-9s %-14s %s, in %d MiB\n", r.group, r.name, r.about, r.mib)
		}
	}
	flag.Parse()
	chosen := rows
	if flag.NArg() > 0 {
		chosen = nil
	}
	for _, name := range flag.Args() {
		named := slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return r.name != name && r.group != name })
		if len(named) == 0 {
			fmt.Fprintf(os.Stderr, "there is no row or group %q; -h lists them\n", name)
			os.Exit(2)
		}
		chosen = append(chosen, named...)
	}
	if !runAll(s, chosen) {
		os.Exit(1)
	}
}

func runAll(s setup, chosen []row) (right bool) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	right = true
	for _, r := range chosen {
		if err := r.try(ctx, s); err != nil {
			fmt.Printf("  WRONG: %v\n", err)
			right = false
		} else {
			fmt.Println("  right")
		}
	}
	return right
}

func (r row) try(ctx context.Context, s setup) (err error) {
	r.mib = cmp.Or(s.mib, r.mib)
	fmt.Printf("%s: %s, in %d MiB\n", r.name, r.about, r.mib)
	ctx, stop := context.WithTimeout(ctx, time.Duration(max(s.megabytes/1000, 1))*5*time.Minute)
	defer stop()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	c := &cluster{setup: s, shape: r.shape, fail: fail}
	defer func() { err = errors.Join(err, c.remove()) }()
	if err = c.start(ctx); err == nil {
		err = r.run(ctx, c)
	}
	if err == nil { // it still serves
		_, err = c.meek.Put(ctx, []byte("last"), nil)
	}
	c.printPeaks()
	return cmp.Or(context.Cause(ctx), err)
}

// require returns an error unless holds.
func require(holds bool, otherwise string) error {
	if holds {
		return nil
	}
	return errors.New(otherwise)
}
