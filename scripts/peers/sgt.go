package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/internal/workload"
	"github.com/sgtdb/sgt/node"
)

type sgt struct {
	binary   string
	replicas int
	site     *site
	shared   workload.Store
}

func (g *sgt) start(ctx context.Context, s *site) (_ string, err error) {
	if g.binary, err = exec.LookPath(g.binary); err != nil {
		return "", fmt.Errorf("%w; run \"make build\", or see --sgt", err)
	}
	if g.binary, err = filepath.Abs(g.binary); err != nil {
		return "", err
	}
	g.site = s
	version, err := s.command(g.binary, "version").Output()
	if err != nil {
		return "", fmt.Errorf("%s version: %w", g.binary, err)
	}
	s.atClose(func() error { return s.run(g.binary, "cluster", "down") })
	if err := s.run(g.binary, "cluster", "up", "--detach", "--coordinators=3", "--storage=3",
		"--replicas="+strconv.Itoa(g.replicas), "--base-port="+strconv.Itoa(s.basePort)); err != nil {
		return "", err
	}
	store, hangUp, err := g.dial(ctx)
	if err != nil {
		return "", err
	}
	g.shared = store
	s.atClose(hangUp)
	return fmt.Sprintf("%s: the log on 3 coordinators, and each value on %d of 3 storage nodes; a commit waits until 2 coordinators have synced it",
		strings.TrimSpace(string(version)), g.replicas), nil
}

func (g *sgt) addrs() []string { return []string{g.site.addr(0), g.site.addr(1), g.site.addr(2)} }

func (g *sgt) dial(ctx context.Context) (workload.Store, func() error, error) {
	db, err := client.Dial(ctx, g.addrs())
	if err != nil {
		return nil, nil, err
	}
	return workload.SGT{DB: db}, db.Close, nil
}

func (g *sgt) plain(context.Context) (workload.Store, error) { return g.shared, nil }

func (g *sgt) best(_ context.Context, r row, _ trial) (connector, string, error) {
	switch {
	case r.Variant == connectionEach:
		return oneEach(r.Clients, g.dial), "", nil
	case r.overHTTP(): // at the leader, as for etcd
		nodes, err := g.nodes()
		leader := slices.IndexFunc(nodes, func(n localcluster.Node) bool { return n.Leader })
		if leader < 0 {
			return nil, "", errors.Join(errors.New("no leader"), err)
		}
		return overHTTP(sgtAPI{}, "http://"+nodes[leader].HTTP, r.Clients), "", nil
	}
	return lasting(g.shared), "", nil
}

func (g *sgt) nodes() ([]localcluster.Node, error) {
	out, err := g.site.command(g.binary, "cluster", "status", "--json").Output()
	var status struct{ Nodes []localcluster.Node }
	if err == nil {
		err = json.Unmarshal(out, &status)
	}
	if err != nil {
		return nil, fmt.Errorf("sgt cluster status: %w", err)
	}
	return status.Nodes, nil
}

func (g *sgt) tidy(context.Context) error {
	nodes, err := g.nodes()
	for _, n := range nodes {
		if !n.Up {
			return fmt.Errorf("%s is down", n.Name)
		}
	}
	return err
}

// largestHeap returns the most bytes of heap that a coordinator has had so far.
func (g *sgt) largestHeap(ctx context.Context) (most float64, _ error) {
	nodes, err := g.nodes()
	for _, n := range nodes {
		if n.Role != node.Coordinator {
			continue
		}
		metrics, err := httpClient{&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}, "http://" + n.HTTP}.call(ctx, http.MethodGet, "/metrics", nil)
		if err != nil {
			return 0, err
		}
		_, rest, _ := strings.Cut(string(metrics), "\ngo_memstats_heap_sys_bytes ")
		var size float64
		if _, err := fmt.Sscan(rest, &size); err != nil {
			return 0, fmt.Errorf("the metrics of %s lack its heap: %w", n.Name, err)
		}
		most = max(most, size)
	}
	return most, err
}
