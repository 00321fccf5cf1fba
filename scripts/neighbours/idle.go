package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

func idle(ctx context.Context, c *cluster) error {
	const settling, measured, mostPercent = 11 * time.Second, 10 * time.Second, 3
	dbs, err := c.dial(ctx, 1000)
	for i := 0; err == nil && i < len(dbs); i++ { // each has been to storage too
		err = dbs[i].View(ctx, func(tx *client.Tx) error {
			for _, err := range tx.Scan(ctx, client.Prefix([]byte("absent"))) {
				return err
			}
			return nil
		})
	}
	if err != nil {
		return err
	}
	leader, _, err := c.leader(ctx, nil)
	if err != nil {
		return err
	}
	wake.Sleep(ctx, settling)
	before, beforeErr := leader.cpu()
	wake.Sleep(ctx, measured)
	after, afterErr := leader.cpu()
	if err := cmp.Or(beforeErr, afterErr); err != nil {
		return err
	}
	percent := 100 * float64(after-before) / float64(measured)
	fmt.Printf("  the leader takes %.1f%% of a core\n", percent)
	if percent >= mostPercent {
		return fmt.Errorf("that is not under %d%%", mostPercent)
	}
	return nil
}

func crowd(ctx context.Context, c *cluster) error {
	const clients = 10_000
	leader, before, err := c.leader(ctx, nil)
	if err != nil {
		return err
	}
	err = c.beside(ctx, func() error {
		_, err := c.dial(ctx, clients)
		wake.Sleep(ctx, 3*time.Second)
		return err
	})
	if err != nil {
		return err
	}
	_, after, err := c.leader(ctx, nil)
	if err != nil {
		return err
	}
	if before.Coordinator.Term != after.Coordinator.Term {
		return fmt.Errorf("there was an election: term %d, and then %d", before.Coordinator.Term, after.Coordinator.Term)
	}
	fmt.Println("  there was no election; now the leader is killed, and all come back")
	leader.kill()
	return c.beside(ctx, func() error {
		_, _, err := c.leader(ctx, func(l *wire.LeaderStatus) bool { return l.Sessions > clients })
		return err
	})
}
