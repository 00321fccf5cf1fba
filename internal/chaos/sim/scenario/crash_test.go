//go:build sim

package scenario

import (
	"context"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
	"github.com/sgtdb/sgt/node"
)

var world *machine.World

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "sgt-scenario")
	if err != nil || os.Chdir(dir) != nil {
		panic(fmt.Sprint("no folder: ", err))
	}
	machine.Run(1, func(w *machine.World) {
		world = w
		status := m.Run()
		os.RemoveAll(dir)
		os.Exit(status)
	})
}

// A process that is killed in a sync leaves its write in the page cache. The next one
// reads it there, and must not take it for durable.
func TestALossOfPowerAfterAKillLosesNothing(t *testing.T) {
	for operation := 1; operation <= 12; operation++ {
		c := &cluster{shape: shape{replicas: 1}, world: world, losses: newLosses()}
		m := &member{Host: world.AddHost(fmt.Sprint("n", operation)), role: node.Combined}
		c.members = []*member{m}
		go c.supervise(m)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		db, err := dial(ctx, c.peers())
		if err != nil {
			t.Fatal(err)
		}
		put := func(key string) error {
			return db.Update(ctx, func(tx *client.Tx) error { return tx.Put([]byte(key), nil) })
		}
		if _, err := c.awaitWhole(); err != nil {
			t.Fatal(err)
		}
		time.Sleep(6 * time.Second) // until all is flushed
		first := m.process
		m.Trap(operation, first.Kill)
		err = put("kept")
		select {
		case <-first.Done():
		case <-time.After(6 * time.Second): // the commit and its flush had fewer operations
		}
		m.Trap(0, nil)
		for range 100 { // writes that do not pause put off the next flush
			if err == nil {
				err = put("other")
			}
			time.Sleep(pollEvery)
		}
		m.CutPower(true)
		if err == nil {
			err = db.View(ctx, func(tx *client.Tx) error {
				for _, err := range tx.Scan(ctx, client.Range{End: []byte("l")}) {
					return err
				}
				return client.ErrNotFound
			})
		}
		if err != nil || len(c.stopped) > 0 {
			t.Errorf("killed at operation %d: %v; %v", operation, err, c.stopped)
		}
		cancel()
		db.Close()
		m.retired = true
		m.process.Kill()
	}
}
