package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/sgtdb/sgt/internal/workload"
)

const (
	// etcdCommand as the first argument makes this program an etcd server.
	etcdCommand = "etcd-server"
	// The bank is verified in one request.
	etcdMaxOps, etcdMaxBytes = 250_000, 32 << 20

	contendedPercent = 10 // of attempts abort
)

type etcd struct {
	site    *site
	members []*clientv3.Client
	leader  *clientv3.Client
	version string
}

func (e *etcd) start(ctx context.Context, s *site) (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	e.site = s
	var peers []string
	for i := range 3 {
		peers = append(peers, fmt.Sprintf("e%d=http://%s", i+1, s.addr(50+i)))
	}
	for i, member := range peers {
		name, peer, _ := strings.Cut(member, "=")
		url := "http://" + s.addr(i)
		err := s.serve(name, syscall.SIGKILL, self, etcdCommand, "--name", name, "--data-dir", name, "--log-level", "error",
			"--listen-client-urls", url, "--advertise-client-urls", url,
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", strings.Join(peers, ","),
			"--warning-apply-duration", "1h", "--warning-unary-request-duration", "1h", // it formats even the warnings that it drops
			"--quota-backend-bytes", strconv.Itoa(8<<30),
			"--max-txn-ops", strconv.Itoa(etcdMaxOps), "--max-request-bytes", strconv.Itoa(etcdMaxBytes))
		if err != nil {
			return "", err
		}
		c, err := dialEtcd(url)
		if err != nil {
			return "", err
		}
		s.atClose(func() error { _ = c.Close(); return nil })
		e.members = append(e.members, c)
	}
	_, err = e.plain(ctx)
	return "etcd " + e.version + ": the log and all values on 3 members; a commit waits until 2 have synced it", err
}

func dialEtcd(url string) (*clientv3.Client, error) {
	return clientv3.New(clientv3.Config{Endpoints: []string{url}, MaxCallSendMsgSize: etcdMaxBytes, Logger: zap.NewNop()})
}

// plain talks to the leader, which saves a hop.
func (e *etcd) plain(ctx context.Context) (store workload.Store, err error) {
	err = e.site.await(ctx, func(ctx context.Context) error {
		for _, c := range e.members {
			status, err := c.Status(ctx, c.Endpoints()[0])
			if err != nil {
				return err
			}
			if status.Leader == status.Header.MemberId {
				store, e.leader, e.version = etcdStore{c}, c, status.Version
				return nil
			}
		}
		return errors.New("no leader")
	})
	return store, err
}

// best gives a shared connection what PostgreSQL has in its pool: where many
// attempts abort, it lets only the number run at once that commits the most.
func (e *etcd) best(ctx context.Context, r row, try trial) (connector, string, error) {
	store, err := e.plain(ctx)
	if err != nil {
		return nil, "", err
	}
	switch url := e.leader.Endpoints()[0]; {
	case r.overHTTP():
		return overHTTP(etcdGateway{}, url, r.Clients), "JSON gateway", nil
	case r.Variant == connectionEach:
		return oneEach(r.Clients, func(context.Context) (workload.Store, func() error, error) {
			c, err := dialEtcd(url)
			if err != nil {
				return nil, nil, err
			}
			return etcdStore{c}, c.Close, nil
		}), "", nil
	}
	if figures, err := try(store); err != nil || figures.AbortedPercent < contendedPercent {
		return lasting(store), "", err
	}
	size, err := fastestPool(r.Clients, try, func(size int) (workload.Store, error) { return gate(store, size), nil })
	if err != nil || size == r.Clients {
		return lasting(store), "", err
	}
	return lasting(gate(store, size)), strconv.Itoa(size) + " at once", nil
}

func (e *etcd) tidy(context.Context) error { return e.site.healthy() }
