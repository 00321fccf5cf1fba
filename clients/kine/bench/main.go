// Command bench sends the writes of Kubernetes' API server to sgt-kine and to etcd, in turns,
// each time on a new cluster of processes. scripts/kine-bench.sh builds and runs it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"
	"time"
)

var (
	sgtProgram  = flag.String("sgt", "sgt", "the program")
	kineProgram = flag.String("kine", "sgt-kine", "the program")
	basePort    = flag.Int("port", 17700, "the first of 30 ports")
	members     = flag.Int("members", 3, "of each cluster, up to 9")
	replicas    = flag.Int("replicas", 0, "of each value in sgt; by default each member has one, as in etcd")
	writers     = flag.Int("writers", 64, "each creates an object, updates it, and goes on to the next")
	updates     = flag.Int("updates", 3, "of each object")
	objectBytes = flag.Int("bytes", 1024, "of each object")
	duration    = flag.Duration("duration", 6*time.Second, "of each run")
	rounds      = flag.Int("rounds", 3, "runs of each system")
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	var err error
	if len(os.Args) == 3 && os.Args[1] == etcdCommand {
		err = serveEtcd(ctx, os.Args[2])
	} else {
		flag.Parse()
		err = compare(ctx)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func compare(ctx context.Context) error {
	if min(*members, *writers, *rounds) < 1 || *members > 9 || min(*updates, *objectBytes) < 0 || *duration <= 0 {
		return errors.New("a flag is out of range; see -help")
	}
	defer runtime.KeepAlive(make([]byte, 64<<20)) // or the load's collector would take much of the machine
	fmt.Printf("%d writers and a watcher, objects of %d bytes, %d members, %d CPUs\n", *writers, *objectBytes, *members, runtime.NumCPU())
	fmt.Printf("%-9s %9s %9s %9s %22s %7s\n", "", "writes/s", "p50", "p99", "servers' CPU a write", "aborts")
	var ratios []float64
	for range *rounds {
		kine, err := measure(ctx, "sgt-kine", startKine)
		if err != nil {
			return err
		}
		etcd, err := measure(ctx, "etcd", startEtcd)
		if err != nil {
			return err
		}
		ratios = append(ratios, kine/etcd)
	}
	slices.Sort(ratios)
	fmt.Printf("sgt-kine is %.2f times as fast as etcd, in the median of %.2f\n", ratios[len(ratios)/2], ratios)
	return nil
}

// measure prints a row, and returns the writes a second.
func measure(ctx context.Context, name string, start func(context.Context, *cluster) error) (rate float64, err error) {
	ctx, cancel := context.WithTimeout(ctx, *duration+time.Minute)
	defer cancel()
	c := &cluster{}
	c.dir, err = os.MkdirTemp("", "kine-bench")
	if err != nil {
		return 0, err
	}
	defer c.stop()
	if err := start(ctx, c); err != nil {
		return 0, fmt.Errorf("starting %s: %w", name, err)
	}
	latencies, elapsed, err := load(ctx, c.etcd)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	aborts, err := c.aborts(ctx)
	if err != nil {
		return 0, err
	}
	cpu, n := c.stop(), len(latencies)
	slices.Sort(latencies)
	rate = float64(n) / elapsed.Seconds()
	const step = 100 * time.Microsecond
	fmt.Printf("%-9s %9.0f %9v %9v %22v %7d\n", name, rate, latencies[n/2].Round(step), latencies[n*99/100].Round(step),
		(cpu / time.Duration(n)).Round(time.Microsecond), aborts)
	if aborts > 0 {
		return 0, errors.New("writes of different objects have aborted")
	}
	return rate, nil
}
