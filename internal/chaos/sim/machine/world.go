//go:build linux

// Package machine is what a simulation runs on: hosts with processes, clocks and
// disks, and a network between them. It knows nothing of sgt. It runs only in a
// program that was built with package overlay.
//
// One goroutine runs at a time, and the seed picks the next when it blocks or takes
// a sync.Mutex. So this package, and code that drives it, needs no locks. All of
// math/rand/v2 follows the seed too.
package machine

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/cespare/xxhash/v2"
)

// runtimeHooks are the functions that the overlay adds to Go's runtime.
type runtimeHooks struct {
	run      func(seed uint64, yieldOneIn uint32, f func())
	process  func() int
	enter    func(process int)
	freeze   func(process int, frozen bool)
	setClock func(process int, offset, thousandths int64)
	install  func(network, disks)
}

// hooks is set by a file that the overlay adds to this package.
var hooks runtimeHooks

// simulator is the process that drives all others. Its clock is true, and its files are plain ones.
const simulator = 1

// World is all hosts and the network.
type World struct {
	// Latency is about how long bytes take from one host to another.
	Latency time.Duration
	// Trace, if set, gets a line for each event, to find where two runs part.
	Trace io.Writer

	began     time.Time
	digest    *xxhash.Digest
	hosts     []*Host
	processes []*Process // by id
	conns     []*conn
	serial    int // of connections, ports and hidden files
	cuts      map[[2]*Host]int
	files     []descriptor // by number; numbers depend on the collector, so they must not reach the run
}

// Run calls main as the simulator. main must end the program: a seed takes a process of its own.
func Run(seed uint64, main func(*World)) {
	if hooks.run == nil {
		panic("this program was built without the simulation's overlay; use scripts/sim.sh")
	}
	yieldOneIn := []uint32{0, 2, 20}[seed%3]
	hooks.run(seed, yieldOneIn, func() {
		w := &World{Latency: 100 * time.Microsecond, began: time.Now(), digest: xxhash.New(), cuts: map[[2]*Host]int{}}
		w.processes = []*Process{simulator: {id: simulator, host: w.AddHost("localhost"), rate: trueRate}}
		hooks.install(network{w}, disks{w})
		main(w)
	})
}

// asSimulator lets the caller's system calls and timers pass as they are.
func asSimulator() (restore func()) {
	was := hooks.process()
	hooks.enter(simulator)
	return func() { hooks.enter(was) }
}

func (w *World) caller() *Process { return w.processes[hooks.process()] }

// Now is the true time since the start, whatever the caller's clock says.
func (w *World) Now() time.Duration {
	was := hooks.process()
	hooks.enter(simulator)
	now := time.Since(w.began)
	hooks.enter(was)
	return now
}

// Home is the simulator's own host.
func (w *World) Home() *Host { return w.hosts[0] }

// Record adds an event and its time to the hash.
func (w *World) Record(what string, where int64, data []byte) {
	var head [16]byte
	binary.LittleEndian.PutUint64(head[:], uint64(w.Now()))
	binary.LittleEndian.PutUint64(head[8:], uint64(where))
	_, _ = w.digest.Write(head[:]) // a digest takes everything
	_, _ = w.digest.WriteString(what)
	_, _ = w.digest.Write(data)
	if w.Trace != nil {
		w.Print(w.Trace, fmt.Sprintf("%s %d: %d bytes, %016x", what, where, len(data), xxhash.Sum64(data)))
	}
}

// Hash covers every write to the network and to the disks, and what was given to Record.
func (w *World) Hash() string { return fmt.Sprintf("%016x", w.digest.Sum64()) }

// Print writes a line, with the time, to a real file. It leaves the run as it is.
func (w *World) Print(to io.Writer, line string) {
	defer asSimulator()()
	fmt.Fprintf(to, "%11.6f %s\n", w.Now().Seconds(), line)
}

// Between returns a time from low up to high.
func Between(low, high time.Duration) time.Duration { return low + rand.N(high-low) }

// OneIn is true once in n times.
func OneIn(n int) bool { return rand.N(n) == 0 }

// Pick returns one of the choices.
func Pick[T any](choices ...T) T { return choices[rand.N(len(choices))] }

// must is for the simulator's own files: without them there is no verdict.
func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(fmt.Errorf("the simulator's own files: %w", err))
	}
}
