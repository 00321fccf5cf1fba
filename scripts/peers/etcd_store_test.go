package main

import (
	"context"
	"errors"
	"net/url"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/workload"
	"github.com/sgtdb/sgt/internal/workload/kv"
)

func startEtcd(t *testing.T) clientv3.KV {
	config, anyPort := embed.NewConfig(), []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}
	config.Dir, config.LogLevel = t.TempDir(), "fatal"
	config.ListenClientUrls, config.ListenPeerUrls, config.AdvertisePeerUrls = anyPort, anyPort, anyPort
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	server, err := embed.StartEtcd(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	select {
	case <-server.Server.ReadyNotify():
	case err := <-server.Err():
		t.Fatal(err)
	}
	return v3client.New(server.Server)
}

// A missed conflict would be unfair to sgt, and a needless one to etcd.
func TestEtcdAbortsExactlyWhenWhatItReadChanges(t *testing.T) {
	etcd, put := startEtcd(t), func(key string) clientv3.Op { return clientv3.OpPut(key, "v") }
	for name, c := range map[string]struct {
		limit     int
		reverse   bool
		meanwhile clientv3.Op
		aborts    int
	}{
		"an insert":                      {0, false, put("k5"), 1},
		"an update":                      {0, false, put("k4"), 1},
		"a delete":                       {0, false, clientv3.OpDelete("k4"), 1},
		"an absent key appears":          {0, false, put("absent"), 1},
		"another key":                    {0, false, put("z"), 0},
		"an insert within the limit":     {1, false, put("k1"), 1},
		"an insert past the limit":       {1, false, put("k3"), 0},
		"backwards, within the limit":    {1, true, put("k5"), 1},
		"backwards, past the limit":      {1, true, put("k3"), 0},
		"past the end, within the limit": {3, false, put("k5"), 1},
	} {
		_, cleared := etcd.Delete(t.Context(), "", clientv3.WithPrefix())
		if _, err := etcd.Txn(t.Context()).Then(put("k2"), put("k4")).Commit(); err != nil || cleared != nil {
			t.Fatal(err, cleared)
		}
		first := true
		aborts, err := etcdStore{etcd}.Commit(t.Context(), workload.Txn{Steps: func(ctx context.Context, r kv.Reader) ([]kv.Pair, error) {
			_, err := r.Get(ctx, []byte("absent"))
			if first && err == nil {
				first = false
				_, err = etcd.Do(ctx, c.meanwhile)
			}
			_, scanErr := r.Scan(ctx, client.Range{Start: []byte("k"), End: []byte("l"), Limit: c.limit, Reverse: c.reverse})
			return []kv.Pair{{Key: []byte("out"), Value: []byte("v")}}, errors.Join(err, scanErr)
		}})
		if err != nil || aborts != c.aborts {
			t.Errorf("%s: %d aborts, %v", name, aborts, err)
		}
	}
}
