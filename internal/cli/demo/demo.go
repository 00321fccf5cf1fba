// Package demo shows a cluster keeping a bank's total through a killed leader.
package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/internal/workload"
)

const (
	accounts = 10_000
	clients  = 64
	act      = 3 * time.Second // of load, before the kill and after it
	patience = 10 * time.Second
)

// Audience is told what happens.
type Audience interface {
	Say(format string, args ...any)
	Figures(workload.Result)
}

// Run returns what the bank workload measured; its longest pause is the
// failover. It leaves no process or file behind, also if ctx ends.
func Run(ctx context.Context, audience Audience) (result workload.Result, err error) {
	base, ports, err := localcluster.ReserveBasePort()
	if err != nil {
		return result, err
	}
	defer ports.Close()
	dir, err := os.MkdirTemp("", "sgt-demo-")
	if err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	cluster, err := localcluster.At(dir)
	if err != nil {
		return result, err
	}
	cluster.Tethered = true

	shape := localcluster.Default
	shape.BasePort = base
	audience.Say("Starting %d coordinators and %d storage nodes, each a process, in %s", shape.Coordinators, shape.Storage, dir)
	if err := cluster.Up(ctx, shape); err != nil {
		return result, err
	}
	defer func() {
		audience.Say("Stopping the cluster and deleting its folder")
		err = errors.Join(err, cluster.Down(context.WithoutCancel(ctx)))
	}()
	addrs, err := cluster.Addrs()
	if err != nil {
		return result, err
	}
	db, err := client.Dial(ctx, addrs)
	if err != nil {
		return result, err
	}
	defer db.Close()
	return play(ctx, cluster, workload.SGT{DB: db}, audience)
}

func play(ctx context.Context, cluster *localcluster.Cluster, store workload.Store, audience Audience) (result workload.Result, err error) {
	bank, err := workload.New("bank", accounts)
	if err != nil {
		return result, err
	}
	audience.Say("Opening %d bank accounts", accounts)
	if err := bank.Load(ctx, store, patience, func(int) {}); err != nil {
		return result, err
	}

	audience.Say("Moving money between them from %d clients", clients)
	run := bank.Start(ctx, store, clients)
	run.Watch(ctx.Done(), act, time.Second, audience.Figures)
	failover := failOver(ctx, cluster, audience)
	if failover == nil {
		run.Watch(ctx.Done(), act, time.Second, audience.Figures)
	}
	result, err = run.Stop(patience)
	if err = errors.Join(failover, err); err != nil {
		return result, err
	}

	audience.Say("Adding up all accounts")
	result.Audit, err = bank.Audit(ctx, store, patience)
	return result, err
}

func failOver(ctx context.Context, cluster *localcluster.Cluster, audience Audience) error {
	killed, err := cluster.Kill(ctx, "leader")
	if err != nil {
		return fmt.Errorf("killing the leader: %w", err)
	}
	for _, name := range killed {
		audience.Say("Killed the leader, %s, with SIGKILL, in the middle of those transfers", name)
	}
	leader, err := cluster.Leader(ctx)
	if err == nil {
		audience.Say("%s is the new leader; the clients find it and go on", leader)
	}
	return err
}
