package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
)

const defaultAddr = "127.0.0.1:7400"

// defaultAddrs has all coordinators of the default local cluster, since the
// first is usually its leader, and so the one that a user kills.
const defaultAddrs = defaultAddr + ",127.0.0.1:7401,127.0.0.1:7402"

// target is the flags of a command that uses a cluster.
type target struct {
	addr, tls string
	timeout   time.Duration
}

func (t *target) register(cmd *cobra.Command, timeout time.Duration, timeoutUsage string) {
	t.timeout = timeout
	cmd.Flags().StringVar(&t.addr, "addr", cmp.Or(os.Getenv("SGT_ADDR"), defaultAddrs), "coordinators, as `HOST:PORT[,...]`; also SGT_ADDR")
	registerTLS(cmd, &t.tls)
	cmd.Flags().Var((*duration)(&t.timeout), "timeout", timeoutUsage)
}

func (t *target) dial(ctx context.Context) (*client.DB, error) {
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	cfg, err := certs.Load(t.tls)
	if err != nil {
		return nil, err
	}
	return client.Dial(ctx, splitAddrs(t.addr), client.WithTLS(cfg))
}

// reach surveys the cluster once, so that a wrong address is told at once.
func (t *target) reach(ctx context.Context) (*admin.Admin, *admin.Survey, error) {
	addrs := splitAddrs(t.addr)
	if len(addrs) == 0 {
		return nil, nil, errors.New("no address: give the HOST:PORT of a coordinator")
	}
	cfg, err := certs.Load(t.tls)
	for _, addr := range addrs {
		err = errors.Join(err, wire.CheckAddr(addr))
	}
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	a := admin.New(&link.Endpoint{TLS: cfg}, addrs)
	survey := a.Survey(ctx, nil)
	if refusal, ok := errors.AsType[*link.RefusedError](survey.Err); ok && refusal.Revoked {
		return nil, nil, fmt.Errorf("%w: %w", client.ErrDenied, refusal)
	}
	if survey.Err != nil {
		return nil, nil, fmt.Errorf("no sgt cluster answers; check the address, or start one with \"sgt cluster up\"\n%w", survey.Err)
	}
	return a, survey, nil
}
