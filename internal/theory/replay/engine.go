package replay

import (
	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/theory/precedence"
)

// Memory returns a store that is the engine with its values in memory.
func Memory() Store { return &memory{rule: graphTesting{engine.New(0)}} }

type graphTesting struct{ engine *engine.Engine }

func (r graphTesting) begin(n int) guard {
	return &engineGuard{engine: r.engine, id: engine.ID{N: uint64(n)}}
}

type engineGuard struct {
	engine *engine.Engine
	id     engine.ID
	live   *engine.Txn // nil until the first check
}

func (g *engineGuard) started() *engine.Txn {
	if g.live == nil {
		g.live = g.engine.Begin(g.id)
	}
	return g.live
}

func (g *engineGuard) read(key string) error {
	if cycle := g.engine.Read(g.started(), []byte(key)); cycle != nil {
		return engineConflict(cycle)
	}
	return nil
}

func (g *engineGuard) scan(start, end string) error {
	for from := start; from < end; {
		safe, cycle := g.engine.Scan(g.started(), engine.Span{Start: from, End: end}, false)
		if cycle != nil {
			return engineConflict(cycle)
		}
		g.engine.Scanned(g.live, safe, g.engine.Position())
		from = safe.End
	}
	return nil
}

func (g *engineGuard) commit(writes []string) error {
	keys := make([][]byte, len(writes))
	for i, key := range writes {
		keys[i] = []byte(key)
	}
	seq, cycle := g.engine.Commit(g.started(), keys...)
	if cycle != nil {
		return engineConflict(cycle)
	}
	g.engine.Collect(seq)
	return nil
}

func (g *engineGuard) rollback() {
	if g.live != nil {
		g.engine.Abort(g.live)
	}
}

var edgeKinds = map[engine.Kind]client.EdgeKind{
	engine.RealTime:   client.RealTime,
	engine.WriteWrite: client.WriteWrite,
	engine.WriteRead:  client.WriteRead,
	engine.ReadWrite:  client.ReadWrite,
}

func engineConflict(cycle engine.Cycle) *Conflict {
	edges := make(precedence.Cycle, len(cycle))
	for i, e := range cycle {
		edges[i] = precedence.Edge{From: int(e.From.N), To: int(e.To.N), Kind: edgeKinds[e.Kind], Key: e.Key}
	}
	return &Conflict{edges}
}
