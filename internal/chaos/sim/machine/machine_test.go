//go:build sim

package machine

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"
)

var world *World

func TestMain(m *testing.M) {
	Run(1, func(w *World) {
		dir := must(os.MkdirTemp("", "sgt-machine"))
		check(os.Chdir(dir))
		world = w
		status := m.Run()
		check(os.RemoveAll(dir))
		os.Exit(status)
	})
}

// newHost returns one whose folder is there for good.
func newHost() *Host {
	h := world.AddHost(fmt.Sprint("h", len(world.hosts)))
	check(os.Mkdir(h.Name, 0o700))
	return h
}

func (h *Host) run(main func()) { <-h.Start(main).Done() }

func sync(path string) { check(must(os.Open(path)).Sync()) }

// outcomes counts what a file holds after each of many losses of power that follow work.
func outcomes(work func(path string)) map[string]int {
	seen := map[string]int{}
	for range 60 {
		h := newHost()
		path := h.Name + "/file"
		h.run(func() {
			check(os.WriteFile(path, bytes.Repeat([]byte("o"), 2*sectorBytes), 0o600))
			sync(path)
			sync(h.Name)
			work(path)
		})
		h.CutPower(false)
		data, _ := os.ReadFile(path) // it may be gone
		var sectors []byte
		for at := 0; at < len(data); at += sectorBytes {
			sectors = append(sectors, data[at])
		}
		seen[string(sectors)]++
	}
	return seen
}

func TestALossOfPowerKeepsWhatWasSyncedAndAnyOfTheRest(t *testing.T) {
	fresh := bytes.Repeat([]byte("n"), 2*sectorBytes)
	overwrite := func(path string) { must(must(os.OpenFile(path, os.O_WRONLY, 0)).Write(fresh)) }
	replace := func(path string) {
		check(os.WriteFile(path+".next", fresh, 0o600))
		sync(path + ".next")
		check(os.Rename(path+".next", path))
	}
	for name, c := range map[string]struct {
		work func(path string)
		want []string
	}{
		"a write":         {overwrite, []string{"oo", "on", "no", "nn"}},
		"a synced write":  {func(path string) { overwrite(path); sync(path) }, []string{"nn"}},
		"a rename":        {replace, []string{"oo", "nn"}},
		"a synced rename": {func(path string) { replace(path); sync(".") }, []string{"nn"}},
		"a removal":       {func(path string) { check(os.RemoveAll(path)) }, []string{"oo", ""}},
	} {
		seen := outcomes(c.work)
		for _, want := range c.want {
			if seen[want] == 0 || len(seen) != len(c.want) {
				t.Errorf("after %s the sectors are %v, want each of %q", name, seen, c.want)
			}
		}
	}
}

func TestAFaultyDiskRefusesOrWaits(t *testing.T) {
	h := newHost()
	var err error
	write := func() { err = os.WriteFile(h.Name+"/file", []byte("x"), 0o600) }
	for count, want := range map[*int]error{&h.Disk.Full: syscall.ENOSPC, &h.Disk.Failing: syscall.EIO} {
		*count++
		h.run(write)
		*count--
		if !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	h.Disk.Hung++
	p := h.Start(write)
	time.Sleep(time.Minute)
	waited := !p.Dead()
	h.Disk.Hung--
	<-p.Done()
	if !waited || err != nil {
		t.Errorf("a write to a hung disk waited: %v, and gave %v", waited, err)
	}
}

func TestAProcessTicksByItsOwnClockUntilItIsStopped(t *testing.T) {
	h, ticks := newHost(), 0
	h.ClockRate = trueRate / 2
	var elapsed time.Duration
	p := h.Start(func() {
		defer t.Error("a killed process ran a deferred call")
		began := time.Now()
		for range time.Tick(time.Second) {
			ticks, elapsed = ticks+1, time.Since(began)
		}
	})
	time.Sleep(21 * time.Second)
	resume := p.Pause()
	time.Sleep(time.Minute)
	if ticks != 10 || elapsed != 10*time.Second {
		t.Errorf("it has counted %d ticks in %v", ticks, elapsed)
	}
	resume()
	time.Sleep(10 * time.Second)
	p.Kill()
	atDeath := ticks
	time.Sleep(time.Minute)
	if atDeath <= 10 || ticks != atDeath {
		t.Errorf("it had %d ticks at its death, and has %d now", atDeath, ticks)
	}
}

func TestACutHoldsBytesBackAndAKillClosesTheSocket(t *testing.T) {
	h := newHost()
	echo := h.Start(func() {
		conn := must(must(net.Listen("tcp", h.Name+":1")).Accept())
		_, _ = io.Copy(conn, conn) // until it is killed
	})
	conn, got := must(net.Dial("tcp", h.Name+":1")), make([]byte, 5)
	mend := world.Cut(h, world.Home())
	must(conn.Write([]byte("hello")))
	check(conn.SetReadDeadline(time.Now().Add(time.Minute)))
	if _, err := conn.Read(got); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read across a cut gives %v", err)
	}
	mend()
	echo.Kill()
	check(conn.SetReadDeadline(time.Time{}))
	if got, err := io.ReadAll(conn); string(got) != "hello" || err != nil {
		t.Errorf("then it gives %q, %v", got, err)
	}
	if _, err := net.Dial("tcp", h.Name+":1"); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("a dial gives %v", err)
	}
}
