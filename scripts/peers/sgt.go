package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/internal/workload"
)

type sgt struct {
	binary string
	site   *site
	store  workload.SGT
}

func (g *sgt) start(ctx context.Context, s *site) (_ string, err error) {
	if g.binary, err = exec.LookPath(g.binary); err != nil {
		return "", fmt.Errorf("%w; run \"make build\", or give --sgt", err)
	}
	if g.binary, err = filepath.Abs(g.binary); err != nil {
		return "", err
	}
	g.site = s
	s.atClose(func() error { return s.run(g.binary, "cluster", "down") })
	if err := s.run(g.binary, "cluster", "up", "--detach", "--coordinators=3", "--storage=3", "--replicas=2", "--base-port="+strconv.Itoa(s.basePort)); err != nil {
		return "", err
	}
	if g.store.DB, err = client.Dial(ctx, []string{s.addr(0), s.addr(1), s.addr(2)}); err != nil {
		return "", err
	}
	s.atClose(g.store.DB.Close)
	return "sgt (3 coordinators, 3 storage nodes, 2 replicas)", nil
}

func (g *sgt) plain(context.Context) (workload.Store, error) { return g.store, nil }

func (g *sgt) best(context.Context, row, trial) (workload.Store, string, error) {
	return g.store, "", nil
}

func (g *sgt) tidy(context.Context) error {
	out, err := g.site.command(g.binary, "cluster", "status", "--json").Output()
	var status struct{ Nodes []localcluster.Node }
	if err == nil {
		err = json.Unmarshal(out, &status)
	}
	if err != nil {
		return fmt.Errorf("sgt cluster status: %w", err)
	}
	for _, n := range status.Nodes {
		if !n.Up {
			return fmt.Errorf("%s is down", n.Name)
		}
	}
	return nil
}
