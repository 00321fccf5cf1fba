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
)

type etcd struct {
	site    *site
	members []*clientv3.Client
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
			"--max-txn-ops", strconv.Itoa(etcdMaxOps), "--max-request-bytes", strconv.Itoa(etcdMaxBytes))
		if err != nil {
			return "", err
		}
		c, err := clientv3.New(clientv3.Config{Endpoints: []string{url}, MaxCallSendMsgSize: etcdMaxBytes, Logger: zap.NewNop()})
		if err != nil {
			return "", err
		}
		s.atClose(func() error { _ = c.Close(); return nil })
		e.members = append(e.members, c)
	}
	_, err = e.plain(ctx)
	return "etcd " + e.version + " (3 members)", err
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
				store, e.version = etcdStore{c}, status.Version
				return nil
			}
		}
		return errors.New("no leader")
	})
	return store, err
}

func (e *etcd) best(ctx context.Context, _ row, _ trial) (workload.Store, string, error) {
	store, err := e.plain(ctx)
	return store, "", err
}

func (e *etcd) tidy(context.Context) error { return e.site.healthy() }

// etcdStore reads in one Txn, and writes in another if nothing read has changed.
type etcdStore struct{ kv clientv3.KV }

func (s etcdStore) Commit(ctx context.Context, txn workload.Txn) (aborts int, err error) {
	gets := make([]clientv3.Op, len(txn.Reads))
	for i, key := range txn.Reads {
		gets[i] = clientv3.OpGet(string(key))
	}
	for ; ; aborts++ {
		if done, err := s.attempt(ctx, txn, gets); done || err != nil {
			return aborts, err
		}
	}
}

func (s etcdStore) attempt(ctx context.Context, txn workload.Txn, gets []clientv3.Op) (committed bool, err error) {
	read, err := s.kv.Txn(ctx).Then(gets...).Commit()
	if err != nil {
		return false, err
	}
	values, revisions := make([][]byte, len(gets)), make([]int64, len(gets))
	for i, r := range read.Responses {
		for _, kv := range r.GetResponseRange().Kvs {
			values[i], revisions[i] = kv.Value, kv.ModRevision
		}
	}
	writes, err := txn.Decide(values)
	if err != nil || len(writes) == 0 { // the reads alone were linearizable
		return true, err
	}
	unchanged, puts := make([]clientv3.Cmp, len(gets)), make([]clientv3.Op, len(writes))
	for i, key := range txn.Reads {
		unchanged[i] = clientv3.Compare(clientv3.ModRevision(string(key)), "=", revisions[i])
	}
	for i, w := range writes {
		puts[i] = clientv3.OpPut(string(w.Key), string(w.Value))
	}
	written, err := s.kv.Txn(ctx).If(unchanged...).Then(puts...).Commit()
	return err == nil && written.Succeeded, err
}
