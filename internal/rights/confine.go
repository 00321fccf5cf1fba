package rights

import (
	"bytes"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// Readable returns the keys that may be read, as spans in order that do not touch.
func (r Rights) Readable() (spans []*wire.Span) {
	for _, prefix := range slices.SortedFunc(slices.Values(slices.Concat(r.Read, r.Write)), bytes.Compare) {
		n := len(spans)
		switch {
		case n > 0 && spans[n-1].Contains(prefix):
		case n > 0 && bytes.Equal(spans[n-1].End, prefix):
			spans[n-1].End = after(prefix)
		default:
			spans = append(spans, &wire.Span{Start: prefix, End: after(prefix)})
		}
	}
	return spans
}

// Confine takes the keys beyond r out of a turn's claims. Claims only put requests in
// order, and stem from an attempt that is over, so they are no cause to deny the next.
// The spans are left to the table of turns, which may widen them.
func (r Rights) Confine(turn *wire.Turn) {
	turn.Reads = slices.DeleteFunc(turn.Reads, func(key []byte) bool { return !r.MayRead(key) })
	turn.Writes = slices.DeleteFunc(turn.Writes, func(key []byte) bool { return !r.MayWrite(key) })
}

// Censor returns a cycle of the same shape, without the keys that r may not read. The
// transactions of others lose their labels, and are numbered from 1 under client 0.
func (r Rights) Censor(cycle []*wire.Edge) []*wire.Edge {
	type name struct {
		tenant      string
		client, txn uint64
	}
	others := map[name]uint64{}
	show := func(n name, label string) (client, txn uint64, _ string) {
		if n.tenant == r.Tenant {
			return n.client, n.txn, label
		}
		if others[n] == 0 {
			others[n] = uint64(len(others) + 1)
		}
		if n.tenant != "" || n.client != 0 { // the leader's own, such as an expiry, keeps its label
			label = ""
		}
		return 0, others[n], label
	}
	shown := make([]*wire.Edge, len(cycle))
	for i, e := range cycle {
		edge := &wire.Edge{Kind: e.Kind}
		edge.FromClient, edge.FromTxn, edge.FromLabel = show(name{e.FromTenant, e.FromClient, e.FromTxn}, e.FromLabel)
		edge.ToClient, edge.ToTxn, edge.ToLabel = show(name{e.ToTenant, e.ToClient, e.ToTxn}, e.ToLabel)
		if r.MayRead(e.Key) {
			edge.Key = e.Key
		}
		shown[i] = edge
	}
	return shown
}
