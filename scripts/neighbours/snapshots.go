package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/client"
)

func snapshots(ctx context.Context, c *cluster) error {
	const atOnce, kept = 2000, 256
	var failed atomic.Int64
	var allOpen sync.WaitGroup
	allOpen.Add(atOnce)
	began := time.Now()
	_, err := c.timeBeside(ctx, func() error {
		return together(atOnce, func(int) error {
			snap, err := c.greedy.Snapshot(ctx, client.Range{})
			allOpen.Done()
			allOpen.Wait()
			if err == nil {
				defer snap.Close()
				_, err = snap.GetMany(ctx, []byte("small"))
			}
			if err != nil {
				failed.Add(1)
			}
			return err
		})
	})
	fmt.Printf("  %d of %d failed, in %v\n", failed.Load(), atOnce, time.Since(began).Round(time.Millisecond))

	var hoardErr error
	for i := 0; i < kept && hoardErr == nil; i++ { // each at a position of its own
		_, hoardErr = c.greedy.Snapshot(ctx, client.Range{})
		hoardErr = errors.Join(hoardErr, c.greedy.Update(ctx, func(tx *client.Tx) error { return tx.Put(key("k", i), nil) }))
	}
	_, backupErr := c.sgt(ctx, "backup", filepath.Join(c.dir, "backup.sgt"))
	_, scanErr := c.sgt(ctx, "scan")
	status, statusErr := c.sgt(ctx, "status")
	id, _, _ := strings.Cut(c.greedy.Begin().ID(), "-")
	named := strings.Contains(status, id)
	fmt.Printf("  beside the hoarder: backup works: %v; scan works: %v; the status names it: %v\n", backupErr == nil, scanErr == nil, named)
	return errors.Join(err, hoardErr, backupErr, scanErr, statusErr, require(named, "the status does not name the hoarder"))
}
