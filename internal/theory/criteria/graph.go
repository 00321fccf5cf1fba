package criteria

import (
	"maps"
	"slices"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/theory/precedence"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// edges has at most one for each pair of transactions, kind and key.
type edges struct {
	list []precedence.Edge
	seen map[precedence.Edge]bool
}

func (es *edges) add(from, to *txn, kind client.EdgeKind, key string, stale bool) {
	if e := (precedence.Edge{From: from.id, To: to.id, Kind: kind, Key: key, Stale: stale}); from != to && !es.seen[e] {
		es.seen[e], es.list = true, append(es.list, e)
	}
}

// withRealTime puts real time last, so that a cycle prefers to name a key.
func (v view) withRealTime(es edges) precedence.Graph {
	for _, t := range v {
		for _, u := range v {
			if t.precedes(u) {
				es.list = append(es.list, precedence.Edge{From: t.id, To: u.id, Kind: client.RealTime})
			}
		}
	}
	return precedence.Graph{Txns: v.ids(), Edges: es.list}
}

func (v view) conflictGraph() precedence.Graph {
	es, writers := edges{seen: map[precedence.Edge]bool{}}, v.writers()
	for _, t := range v {
		for _, r := range t.reads {
			all := writers[r.key]
			next := len(all.before(r.at))
			if next > 0 {
				es.add(all[next-1], t, client.WriteRead, r.key, false)
			}
			if next < len(all) {
				es.add(t, all[next], client.ReadWrite, r.key, false)
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(writers)) {
		for i, t := range writers[key][1:] {
			es.add(writers[key][i], t, client.WriteWrite, key, false)
		}
	}
	return v.withRealTime(es)
}

// forcedGraph has some of the edges that every legal order of a valid v must
// follow, even one that ignores the conflict order. A cycle here is a short
// reason why there is none; the lack of one proves nothing.
func (v view) forcedGraph() precedence.Graph {
	es, writers := edges{seen: map[precedence.Edge]bool{}}, v.writers()
	for _, t := range v {
		for _, r := range t.reads {
			sources := writers[r.key].only(func(w *txn) bool { return w.writes[r.key] == r.value })
			initial := r.value == schedule.Initial
			if len(sources) > 1 || initial && len(sources) > 0 {
				continue // either could have been the one
			}
			if !initial {
				es.add(sources[0], t, client.WriteRead, r.key, false)
			}
			for _, w := range writers[r.key] {
				if initial || sources[0].precedes(w) {
					es.add(t, w, client.ReadWrite, r.key, w.last < r.at)
				}
			}
		}
	}
	return v.withRealTime(es)
}
