package workload

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/sgtdb/sgt/internal/workload/kv"
	"github.com/sgtdb/sgt/internal/workload/tpcc"
)

const tpccName = "tpcc"

// Warehouses is how many tpcc usually has.
const Warehouses = 4

type tpccData struct{ db *tpcc.Database }

func newTPCC(size Size) (*Workload, error) {
	if size.ValueBytes != 0 {
		return nil, errors.New("tpcc has rows of fixed sizes")
	}
	items := cmp.Or(size.Keys, tpcc.Items)
	db, err := tpcc.New(size.Under+Prefix+tpccName+"/", cmp.Or(size.Warehouses, Warehouses), items)
	if err != nil {
		return nil, err
	}
	w := &Workload{name: tpccName, keys: items, data: tpccData{db}}
	for _, kind := range tpcc.Kinds {
		w.kinds = append(w.kinds, kind.Name)
	}
	return w, nil
}

func (d tpccData) batches() (int, func(int) Txn) {
	parts := d.db.Parts()
	return len(parts), func(i int) Txn {
		return Txn{Reads: [][]byte{parts[i].Marker}, Decide: func(marker [][]byte) ([]Pair, error) {
			if marker[0] != nil {
				return nil, nil
			}
			return parts[i].Rows(), nil
		}}
	}
}

func (tpccData) loaded(committer) error { return nil }

func (tpccData) ran(_, _ uint64) {}

func (d tpccData) audit(commit committer) (*Audit, error) {
	takings, err := d.db.Check(func(steps kv.Steps) error { return commit(Txn{ReadOnly: true, Steps: steps}) })
	if err != nil && !errors.Is(err, ErrCheckFailed) {
		return nil, fmt.Errorf("verifying the consistency conditions: %w", err)
	}
	return &Audit{Total: takings.OfWarehouses, Expected: takings.OfDistricts, Verified: err == nil}, err
}

func (d tpccData) source(client int, seed uint64) source {
	return terminal{d.db.Terminal(client, seed)}
}

type terminal struct{ *tpcc.Terminal }

func (t terminal) next() (Txn, int) {
	steps, kind := t.Next()
	return Txn{Label: tpcc.Kinds[kind].Name, ReadOnly: tpcc.Kinds[kind].ReadOnly, Steps: steps}, kind
}
