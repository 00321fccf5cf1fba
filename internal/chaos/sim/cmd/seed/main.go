//go:build linux

// Command seed simulates one seed in the working directory, and prints its result as
// a line of JSON. Package sim builds and starts it.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/sim"
	"github.com/sgtdb/sgt/internal/chaos/sim/scenario"
)

func main() {
	var cfg scenario.Config
	flag.Uint64Var(&cfg.Seed, "seed", 1, "fixes the whole run")
	flag.DurationVar(&cfg.Duration, "duration", 20*time.Second, "simulated time in which faults begin")
	flag.StringVar(&cfg.Faults, "faults", "", "a list of faults")
	flag.StringVar(&cfg.Out, "out", "", "where a seed that fails leaves its folder")
	flag.BoolVar(&cfg.Trace, "trace", false, "with -verbose, print each write too")
	verbose := flag.Bool("verbose", false, "print the faults and the logs to descriptor 3")
	flag.Parse()
	if *verbose {
		cfg.Verbose = os.NewFile(3, "log")
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(400)
	}
	scenario.Run(cfg, func(r sim.Result, err error) {
		if err == nil {
			err = json.NewEncoder(os.Stdout).Encode(r)
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(2)
		}
		os.Exit(0)
	})
}
