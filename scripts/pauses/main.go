// Pauses is the client of scripts/failover.sh. It commits in a loop, breaks the
// leader of a local cluster, and prints the longest time between two commits.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os/exec"
	"slices"
	"time"

	"github.com/sgtdb/sgt/client"
)

// settle is how long commits run before a fault, and again after it.
const settle = 1500 * time.Millisecond

var (
	sgt    = flag.String("sgt", "sgt", "the binary")
	dir    = flag.String("dir", ".sgt", "the cluster's folder")
	addr   = flag.String("addr", "127.0.0.1:7400", "a coordinator")
	rounds = flag.Int("rounds", 9, "of each fault")
)

func main() {
	if flag.Parse(); *rounds < 1 {
		log.Fatal("-rounds must be 1 or more")
	}
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	db, err := client.Dial(ctx, []string{*addr})
	if err != nil {
		return err
	}
	defer db.Close()
	for _, fault := range []struct {
		name   string
		repair []string
	}{{"kill", []string{"up", "--detach"}}, {"pause", []string{"heal"}}, {"partition", []string{"heal"}}} {
		pauses := make([]time.Duration, *rounds)
		for i := range pauses {
			if pauses[i], err = measure(ctx, db, fault.name); err == nil {
				err = cluster(ctx, fault.repair...)
			}
			if err != nil {
				return err
			}
		}
		slices.Sort(pauses)
		fmt.Printf("%-9s  median %4d ms  worst %4d ms  in %d rounds\n", fault.name, pauses[*rounds/2].Milliseconds(), slices.Max(pauses).Milliseconds(), *rounds)
	}
	return nil
}

func measure(ctx context.Context, db *client.DB, fault string) (longest time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	commitFor := func(d time.Duration) error {
		for last, end := time.Now(), time.Now().Add(d); last.Before(end); last = time.Now() {
			if err := db.Update(ctx, func(tx *client.Tx) error { return tx.Put([]byte("failover"), nil) }); err != nil {
				return err
			}
			longest = max(longest, time.Since(last))
		}
		return nil
	}
	if err := commitFor(settle); err != nil {
		return 0, err
	}
	longest = 0
	broken := make(chan error, 1)
	go func() { broken <- cluster(ctx, fault, "leader") }()
	for err == nil && len(broken) == 0 {
		err = commitFor(time.Millisecond)
	}
	if err == nil {
		err = commitFor(settle)
	}
	return longest, errors.Join(err, <-broken)
}

func cluster(ctx context.Context, args ...string) error {
	out, err := exec.CommandContext(ctx, *sgt, append([]string{"cluster", "--dir", *dir}, args...)...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("sgt cluster %v: %w: %s", args, err, out)
	}
	return nil
}
