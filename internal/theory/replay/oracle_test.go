package replay

import (
	"context"

	"github.com/sgtdb/sgt/internal/theory/oracle"
)

// newOracle returns a store that is the paper's algorithm. Its aborts carry no cycle.
func newOracle() Store { return &oracleStore{} }

type oracleStore struct{ memory oracle.Memory }

func (s *oracleStore) Begin(n int) Txn { return oracleTxn{s.memory.Begin(n)} }

func (*oracleStore) Close(context.Context) error { return nil }

type oracleTxn struct{ txn *oracle.Txn }

func (t oracleTxn) Get(_ context.Context, key string) (string, bool, error) {
	value, found, ok := t.txn.Read(key)
	return value, found, conflictUnless(ok)
}

func (t oracleTxn) Scan(_ context.Context, start, end string) ([]Item, error) {
	values, ok := t.txn.Scan(oracle.Span{Start: start, End: end})
	return sorted(values), conflictUnless(ok)
}

func (t oracleTxn) Put(key, value string) error {
	t.txn.Write(key, value)
	return nil
}

func (t oracleTxn) Delete(key string) error {
	t.txn.Delete(key)
	return nil
}

func (t oracleTxn) Commit(context.Context) error { return conflictUnless(t.txn.TryCommit()) }

func (oracleTxn) Rollback() {}

func conflictUnless(ok bool) error {
	if ok {
		return nil
	}
	return &Conflict{}
}
