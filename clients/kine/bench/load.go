package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"
)

const (
	pods = "/registry/pods/"
	// lastPod tells the watcher that the writers have finished.
	lastPod = pods + "last"
)

// load returns the latency of each write. Its time ends when the watcher has them all.
func load(ctx context.Context, etcd *clientv3.Client) (latencies []time.Duration, elapsed time.Duration, _ error) {
	watch := etcd.Watch(ctx, pods, clientv3.WithPrefix(), clientv3.WithPrevKV(), clientv3.WithCreatedNotify())
	<-watch
	var (
		watcher, all errgroup.Group
		events       int
	)
	watcher.Go(func() error {
		for answer := range watch {
			events += len(answer.Events)
			if n := len(answer.Events); n > 0 && string(answer.Events[n-1].Kv.Key) == lastPod {
				return nil
			}
		}
		return errors.New("the watch has ended")
	})
	began, each := time.Now(), make([][]time.Duration, *writers)
	for i := range each {
		all.Go(func() (err error) {
			each[i], err = write(ctx, etcd, i, began.Add(*duration))
			return err
		})
	}
	if err := all.Wait(); err != nil {
		return nil, 0, err
	}
	if _, err := etcd.Put(ctx, lastPod, ""); err != nil {
		return nil, 0, err
	}
	if err := watcher.Wait(); err != nil {
		return nil, 0, err
	}
	latencies = slices.Concat(each...)
	if events-1 != len(latencies) || len(latencies) == 0 {
		return nil, 0, fmt.Errorf("%d writes and %d events", len(latencies), events-1)
	}
	return latencies, time.Since(began), nil
}

func write(ctx context.Context, etcd *clientv3.Client, writer int, end time.Time) (latencies []time.Duration, _ error) {
	value := make([]byte, *objectBytes)
	for object := 0; time.Now().Before(end); object++ {
		name := fmt.Sprintf("%sspace-%d/pod-%d", pods, writer, object)
		var revision int64
		for range 1 + *updates {
			_, _ = rand.Read(value)
			txn := etcd.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(name), "=", revision)).Then(clientv3.OpPut(name, string(value)))
			if revision > 0 {
				txn = txn.Else(clientv3.OpGet(name))
			}
			sent := time.Now()
			answer, err := txn.Commit()
			if err != nil {
				return nil, err
			}
			if !answer.Succeeded {
				return nil, fmt.Errorf("%s was not at revision %d", name, revision)
			}
			revision, latencies = answer.Header.Revision, append(latencies, time.Since(sent))
		}
	}
	return latencies, nil
}
