// Command memory runs greedy clients against nodes that are each in a cgroup with a
// limit on its memory. scripts/memory.sh builds and starts it.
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
	name, about string
	mib         int
	run         func(context.Context, *cluster) error
}

var rows = []row{
	{"writers", "64 clients write values of 1 KB", 256, writers},
	{"open", "a transaction is left open beside a bulk load", 1024, leftOpen},
	{"large", "16 clients commit 16 MiB each at once", 256, large},
	{"large-http", "8 callers commit 16 MiB each at once over HTTP", 256, largeHTTP},
	{"tiny", "a client commits a million keys of 16 bytes at once", 256, tiny},
	{"watchers", "600 Go watchers stop reading", 256, goWatchers},
	{"watchers-http", "600 HTTP watchers stop reading", 256, httpWatchers},
	{"idle", "1,000 clients are idle", 256, idle},
	{"crowd", "10,000 clients connect, and then the leader dies", 2048, crowd},
}

func main() {
	var s setup
	flag.StringVar(&s.binary, "sgt", "sgt", "the nodes' `binary`")
	flag.StringVar(&s.parent, "cgroup", "", "the `folder` in which to make cgroups (default: this process's own)")
	flag.IntVar(&s.port, "port", 7600, "the first of 20 ports")
	flag.IntVar(&s.mib, "mib", 0, "each node's memory (default: the row's)")
	flag.BoolVar(&s.combined, "combined", false, "three nodes with both roles, not three coordinators and two storage nodes")
	flag.Usage = func() {
		flag.PrintDefaults()
		for _, r := range rows {
			fmt.Fprintf(os.Stderr, "  %-14s %s, in %d MiB\n", r.name, r.about, r.mib)
		}
	}
	flag.Parse()
	chosen := rows
	if flag.NArg() > 0 {
		chosen = nil
	}
	for _, name := range flag.Args() {
		i := slices.IndexFunc(rows, func(r row) bool { return r.name == name })
		if i < 0 {
			fmt.Fprintf(os.Stderr, "there is no row %q; -h lists them\n", name)
			os.Exit(2)
		}
		chosen = append(chosen, rows[i])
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
	s.mib = cmp.Or(s.mib, r.mib)
	fmt.Printf("%s: %s, in %d MiB\n", r.name, r.about, s.mib)
	ctx, stop := context.WithTimeout(ctx, 3*time.Minute)
	defer stop()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	c := &cluster{setup: s, fail: fail}
	defer func() { err = errors.Join(err, c.remove()) }()
	if err = c.start(ctx); err == nil {
		err = r.run(ctx, c)
	}
	if err == nil { // it still serves
		_, err = c.put(ctx, "last", nil)
	}
	c.printPeaks()
	return cmp.Or(context.Cause(ctx), err)
}
