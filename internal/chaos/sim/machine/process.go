//go:build linux

package machine

import (
	"math/rand/v2"
	"time"
)

const trueRate = 1000

// Host has a name on the network and a disk, and outlives its processes.
type Host struct {
	Name string
	Disk Disk
	// Delay is added to all that it sends and receives.
	Delay time.Duration
	// ClockRate is the speed of the clocks of processes that start from now on, in thousandths.
	ClockRate int64

	w         *World
	index     int
	off       bool // without power, so it does not even refuse connections
	processes []*Process
	listeners map[int]*listener // by port

	trap   func()
	trapIn int
}

// AddHost returns a new host. Its disk is the folder of that name in the working directory.
func (w *World) AddHost(name string) *Host {
	h := &Host{Name: name, ClockRate: trueRate, w: w, index: len(w.hosts), listeners: map[int]*listener{}}
	h.Disk = Disk{host: h, MayTear: func() bool { return true }}
	w.hosts = append(w.hosts, h)
	return h
}

// Hosts returns all there are.
func (w *World) Hosts() []*Host { return w.hosts }

// Process is the goroutines and timers that descend from one call of Start or Do.
type Process struct {
	id     int
	host   *Host
	rate   int64
	pauses int
	dead   bool
	done   chan struct{}
}

// NewProcess returns one that has no goroutine yet. It turns the power on.
func (h *Host) NewProcess() *Process {
	w := h.w
	p := &Process{id: len(w.processes), host: h, rate: h.ClockRate, done: make(chan struct{})}
	w.processes, h.processes = append(w.processes, p), append(h.processes, p)
	if h.off {
		h.off = false
		w.resetStale(h)
	}
	if p.rate != trueRate {
		hooks.setClock(p.id, int64(rand.N(2*time.Hour)-time.Hour), p.rate)
	}
	return p
}

// Start runs main in a new process, which ends when main returns.
func (h *Host) Start(main func()) *Process {
	p := h.NewProcess()
	p.Go(func() {
		main()
		p.Kill()
	})
	return p
}

// Go adds a goroutine to p.
func (p *Process) Go(f func()) { p.Do(func() { go f() }) }

// Do calls f as a part of p, which must not be killed or paused meanwhile.
func (p *Process) Do(f func()) {
	defer hooks.enter(hooks.process())
	hooks.enter(p.id)
	f()
}

// Done is closed when p has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Dead reports whether p has ended.
func (p *Process) Dead() bool { return p.dead }

// settle lets all other goroutines block, so that none is stopped with a lock that
// the whole program shares.
func settle() { time.Sleep(time.Nanosecond) }

// Kill is SIGKILL: p's goroutines never run again, not even their deferred calls.
// Its sockets close, and its locks on files go.
func (p *Process) Kill() {
	settle()
	p.end()
}

func (p *Process) end() {
	if p.dead {
		return
	}
	p.dead, p.host.trap = true, nil
	hooks.freeze(p.id, true)
	p.host.w.unlockFiles(p)
	p.host.w.closeSockets(p)
	close(p.done)
}

// Pause is SIGSTOP. Pauses may overlap.
func (p *Process) Pause() (resume func()) {
	settle()
	p.pauses++
	hooks.freeze(p.id, true)
	return func() {
		p.pauses--
		hooks.freeze(p.id, p.dead || p.pauses > 0)
	}
}

// CutPower ends h's processes without a word to their peers, and harms what they
// had not synced. With loseAll, none of that is kept.
func (h *Host) CutPower(loseAll bool) {
	settle()
	h.off = true
	for _, p := range h.processes {
		p.end()
	}
	h.processes = nil
	h.Disk.losePower(loseAll)
}

// Trap calls strike, which must end the process, in place of the nth change that a
// process of h makes to its disk from now on. The end of a process takes it away.
func (h *Host) Trap(n int, strike func()) { h.trapIn, h.trap = n, strike }

func (h *Host) springTrap() {
	h.trapIn--
	if strike := h.trap; strike != nil && h.trapIn <= 0 {
		h.trap = nil
		strike()
		select {}
	}
}
