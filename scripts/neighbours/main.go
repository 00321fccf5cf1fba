// Command neighbours runs a greedy client beside one that behaves, on real processes.
// Each row starts a cluster, prints its figures, and fails if they are wrong:
//
//	make build && go run ./scripts/neighbours -sgt bin/sgt [ROW...]
//
// The figures are times, so they need a quiet machine.
package main

import (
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

type row struct {
	name, about string
	run         func(context.Context, *cluster) error
}

var rows = []row{
	{"scans", "a commit of 50,000 keys after 10,000 scans of other keys", scans},
	{"window", "requests of old transactions, with the window at its limit", window},
	{"overload", "an open loop of 20 KB puts at twice the capacity", overload},
	{"bulk", "a small commit beside another client's bulk load", bulk},
	{"snapshots", "2,000 snapshots at once, and a client that keeps 256", snapshots},
}

var (
	binary   = flag.String("sgt", "sgt", "the nodes' `binary`")
	basePort = flag.Int("port", 7700, "the first of 100 ports")
	mib      = flag.Int64("mib", 1024, "each node's --memory; 0 leaves the flag out, and suits no window row")
	duration = flag.Duration("duration", 4*time.Second, "of each load")
)

func main() {
	flag.Usage = func() {
		flag.PrintDefaults()
		for _, r := range rows {
			fmt.Fprintf(os.Stderr, "  %-10s %s\n", r.name, r.about)
		}
	}
	flag.Parse()
	for _, name := range flag.Args() {
		if !slices.ContainsFunc(rows, func(r row) bool { return r.name == name }) {
			fmt.Fprintf(os.Stderr, "there is no row %q; -h lists them\n", name)
			os.Exit(2)
		}
	}
	if !runChosen() {
		os.Exit(1)
	}
}

func runChosen() (right bool) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	right = true
	for _, r := range rows {
		if flag.NArg() > 0 && !slices.Contains(flag.Args(), r.name) {
			continue
		}
		fmt.Printf("%s: %s\n", r.name, r.about)
		if err := r.try(ctx); err != nil {
			fmt.Printf("  WRONG: %v\n", err)
			right = false
		} else {
			fmt.Println("  right")
		}
	}
	return right
}

func (r row) try(ctx context.Context) (err error) {
	ctx, stop := context.WithTimeout(ctx, 5*time.Minute)
	defer stop()
	c := new(cluster)
	defer func() { err = errors.Join(err, c.remove()) }()
	if err := c.start(ctx); err != nil {
		return err
	}
	return r.run(ctx, c)
}

// require returns an error unless holds.
func require(holds bool, otherwise string) error {
	if holds {
		return nil
	}
	return errors.New(otherwise)
}
