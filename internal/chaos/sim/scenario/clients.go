//go:build linux

package scenario

import (
	"context"
	"fmt"
	"io"
	"syscall"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
	"github.com/sgtdb/sgt/internal/wake"
)

const clientHosts = 5

// clients spreads connections over hosts, so that a cut can part them.
type clients struct {
	hosts   []*machine.Host
	dialled int
	server  *child // the latest that runs load.Serve
}

func newClients(w *machine.World) *clients {
	k := new(clients)
	for i := range clientHosts {
		k.hosts = append(k.hosts, w.AddHost(fmt.Sprint("k", i+1)))
	}
	return k
}

// dial keeps trying until ctx ends.
func dial(ctx context.Context, addrs []string) (*client.DB, error) {
	for {
		db, err := client.Dial(ctx, addrs)
		if err == nil || !wake.Sleep(ctx, 100*time.Millisecond) {
			return db, err
		}
	}
}

// dialFromNextHost returns a DB in a process that no fault kills.
func (k *clients) dialFromNextHost(ctx context.Context, addrs []string) (db *client.DB, err error) {
	k.dialled++
	k.hosts[k.dialled%len(k.hosts)].NewProcess().Do(func() { db, err = dial(ctx, addrs) })
	return db, err
}

// start runs a client program in a process of its own.
func (k *clients) start(addrs []string, program func(context.Context, *client.DB)) *machine.Process {
	return machine.Pick(k.hosts...).Start(func() {
		db, _ := dial(context.Background(), addrs) // it never gives up
		defer db.Close()
		program(context.Background(), db)
	})
}

// child is a load.Child.
type child struct {
	io.Reader
	io.Writer
	process *machine.Process
	failed  bool
}

func (k *clients) spawn(ctx context.Context, hold bool, addrs []string) (load.Child, error) {
	orders, results := machine.NewPipe(), machine.NewPipe()
	c, program := &child{Reader: results, Writer: orders}, load.Hold
	if !hold {
		k.server, program = c, load.Serve
	}
	c.process = k.start(addrs, func(ctx context.Context, db *client.DB) { c.failed = program(ctx, db, orders, results) != nil })
	go func() {
		select {
		case <-ctx.Done():
			c.process.Kill()
		case <-c.process.Done():
		}
		orders.Close()
		results.Close()
	}()
	return c, nil
}

func (c *child) Signal(signal syscall.Signal) error {
	if signal == syscall.SIGSTOP {
		c.process.Pause()
	} else {
		c.process.Kill()
	}
	return nil
}

// End takes a moment, as a real signal does, in which a commit may get under way.
func (c *child) End() (failed bool) {
	time.Sleep(machine.Between(0, 5*time.Millisecond))
	c.process.Kill()
	return c.failed
}
