package main

import (
	"context"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/workload"
)

// etcdStore reads at one revision, and then writes in a Txn if nothing that it
// read has changed. Only the first read has to ask a quorum.
type etcdStore struct{ kv clientv3.KV }

func (s etcdStore) Commit(ctx context.Context, txn workload.Txn) (aborts int, err error) {
	for ; ; aborts++ {
		a := &etcdAttempt{kv: s.kv, readOnly: txn.ReadOnly}
		writes, err := txn.Attempt(ctx, a)
		if err != nil || len(writes) == 0 { // the reads alone were linearizable
			return aborts, err
		}
		if done, err := a.commit(ctx, writes); done || err != nil {
			return aborts, err
		}
	}
}

type etcdAttempt struct {
	kv        clientv3.KV
	readOnly  bool
	revision  int64 // 0 before the first read
	unchanged []clientv3.Cmp
}

func (a *etcdAttempt) options() []clientv3.OpOption {
	if a.revision == 0 {
		return nil
	}
	return []clientv3.OpOption{clientv3.WithRev(a.revision), clientv3.WithSerializable()}
}

func (a *etcdAttempt) read(ctx context.Context, gets ...clientv3.Op) (*clientv3.TxnResponse, error) {
	answer, err := a.kv.Txn(ctx).Then(gets...).Commit()
	if err == nil && a.revision == 0 {
		a.revision = answer.Header.Revision
	}
	return answer, err
}

func (a *etcdAttempt) depend(key []byte, revision int64) {
	if !a.readOnly {
		a.unchanged = append(a.unchanged, clientv3.Compare(clientv3.ModRevision(string(key)), "=", revision))
	}
}

func (a *etcdAttempt) Get(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	gets, options := make([]clientv3.Op, len(keys)), a.options()
	for i, key := range keys {
		gets[i] = clientv3.OpGet(string(key), options...)
	}
	answer, err := a.read(ctx, gets...)
	if err != nil {
		return nil, err
	}
	values := make([][]byte, len(keys))
	for i, r := range answer.Responses {
		var found *mvccpb.KeyValue
		for _, found = range r.GetResponseRange().Kvs {
			values[i] = found.Value
		}
		a.depend(keys[i], found.GetModRevision())
	}
	return values, nil
}

// Scan depends on each key that it found, to notice a delete, and on the span
// that it covered, to notice an insert.
func (a *etcdAttempt) Scan(ctx context.Context, r client.Range) (pairs []workload.Pair, _ error) {
	start, end := string(r.Start), string(r.End)
	options := append(a.options(), clientv3.WithRange(end), clientv3.WithLimit(int64(r.Limit)))
	if r.Reverse {
		options = append(options, clientv3.WithSort(clientv3.SortByKey, clientv3.SortDescend))
	}
	answer, err := a.read(ctx, clientv3.OpGet(start, options...))
	if err != nil {
		return nil, err
	}
	for _, found := range answer.Responses[0].GetResponseRange().Kvs {
		pairs = append(pairs, workload.Pair{Key: found.Key, Value: found.Value})
		a.depend(found.Key, found.ModRevision)
	}
	if r.Limit > 0 && len(pairs) == r.Limit {
		if last := string(pairs[r.Limit-1].Key); r.Reverse {
			start = last
		} else {
			end = last + "\x00"
		}
	}
	a.unchanged = append(a.unchanged, clientv3.Compare(clientv3.ModRevision(start), "<", a.revision+1).WithRange(end))
	return pairs, nil
}

func (a *etcdAttempt) commit(ctx context.Context, writes []workload.Pair) (committed bool, _ error) {
	if a.readOnly {
		return false, errReadOnlyWrote
	}
	ops := make([]clientv3.Op, len(writes))
	for i, w := range writes {
		if w.Value == nil {
			ops[i] = clientv3.OpDelete(string(w.Key))
		} else {
			ops[i] = clientv3.OpPut(string(w.Key), string(w.Value))
		}
	}
	answer, err := a.kv.Txn(ctx).If(a.unchanged...).Then(ops...).Commit()
	return err == nil && answer.Succeeded, err
}
