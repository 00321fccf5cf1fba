// Package fetch reads from storage nodes, for a client or for the leader. The reads
// of all goroutines share one stream to each node, and leave in batches.
//
// There is one rule of health. A node is sound unless its stream is down, it has
// lately failed a read, or it has owed an answer for a while. Reads go to sound nodes,
// and to the others only for slots that have none.
package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// Why a read fails. The client exports the first two.
var (
	ErrUnavailable = errors.New("unavailable")
	ErrDenied      = errors.New("denied")
	ErrCollected   = errors.New("collected") // storage no longer has the versions of the position
)

// Config is how the users of a Router differ.
type Config struct {
	Connect func(context.Context, *wire.Member) (*link.Client, error)
	Spread  uint64 // routers with different ones prefer different replicas
	// Hasty reads give up when a sibling has failed too. Others go on until their context ends.
	Hasty bool
}

// Router sends reads to the storage nodes that hold their slots.
type Router struct {
	cfg     Config
	ctx     context.Context
	began   time.Time
	streams sync.WaitGroup

	replicas map[string]*replica // by id; only Update uses it
	bySlot   atomic.Pointer[[wire.SlotCount][]holder]
}

// holder is a node with the slots that it has in one shard map.
type holder struct {
	*replica
	slots *wire.Slots
}

// NewRouter returns a router whose streams and reads end with ctx.
func NewRouter(ctx context.Context, cfg Config) *Router {
	r := &Router{cfg: cfg, ctx: ctx, began: time.Now()}
	r.bySlot.Store(new([wire.SlotCount][]holder))
	return r
}

// now is never 0.
func (r *Router) now() time.Duration { return time.Since(r.began) + 1 }

// Wait returns when the streams have ended. No read may be under way.
func (r *Router) Wait() { r.streams.Wait() }

// Update takes in a shard map. It is for one goroutine.
func (r *Router) Update(m *wire.ShardMap) {
	before := r.replicas
	r.replicas = map[string]*replica{}
	var bySlot [wire.SlotCount][]holder
	for i := range m.Nodes {
		n := m.Nodes[(uint64(i)+r.cfg.Spread%wire.SlotCount)%uint64(len(m.Nodes))]
		node := before[n.Member.Id]
		if node == nil || node.member.Addr != n.Member.Addr {
			node = newReplica(r, n.Member.CloneVT())
		}
		r.replicas[node.member.Id] = node
		slots := wire.SlotsOf(n.Ready)
		for slot := range slots.All() {
			bySlot[slot] = append(bySlot[slot], holder{node, &slots})
		}
	}
	r.bySlot.Store(&bySlot)
	for id, node := range before {
		if r.replicas[id] != node {
			node.retire()
		}
	}
}

// View is a position to read at.
type View struct {
	At   uint64
	Need uint64 // nothing asked for was written between Need and At
}

// round is the fetches that one read sends together, at most one to a node.
type round struct {
	now     time.Duration
	fetches []*fetch
}

// to returns the round's fetch for a node, old or new.
func (rd *round) to(node *replica) *fetch {
	if i := slices.IndexFunc(rd.fetches, func(f *fetch) bool { return f.from == node }); i >= 0 {
		return rd.fetches[i]
	}
	rd.fetches = append(rd.fetches, &fetch{from: node})
	return rd.fetches[len(rd.fetches)-1]
}

// choose returns the best of holders by the rule of health, and among those by worth.
func (rd *round) choose(holders []holder, worth func(holder) int) holder {
	best := slices.MinFunc(holders, func(a, b holder) int {
		return cmp.Or(cmp.Compare(a.rank(rd.now), b.rank(rd.now)), worth(b)-worth(a))
	})
	if best.rank(rd.now) != sound {
		for _, h := range holders {
			h.needed.Ring()
		}
	}
	return best
}

// finish sends a round, and gives take the fetches that were answered.
func (rd *round) finish(ctx context.Context, v View, take func(*fetch)) error {
	for _, f := range rd.fetches {
		f.request.At, f.request.Need = v.At, v.Need
		f.from.submit(f, rd.now)
	}
	for _, f := range rd.fetches {
		switch {
		case !f.done.Wait(ctx) || f.result == nil:
		case f.result.Miss == wire.Miss_MISS_NONE:
			take(f)
		case f.result.Miss == wire.Miss_MISS_COLLECTED:
			return ErrCollected
		case f.result.Miss == wire.Miss_MISS_DENIED:
			return fmt.Errorf("%w: %s", ErrDenied, f.result.Denial)
		default:
			f.from.shun(f.result.Miss)
		}
	}
	return nil
}

// pause follows so many rounds in a row that brought nothing of slot. It returns
// an error if the read must give up. A sibling is tried at once.
func (r *Router) pause(ctx context.Context, fruitless int, slot wire.Slot) error {
	if fruitless > 1 && r.cfg.Hasty {
		return ErrUnavailable
	}
	holders := r.bySlot.Load()[slot]
	if fruitless > 1 {
		for _, node := range holders {
			if refusal, ok := errors.AsType[*link.RefusedError](node.complaint()); ok && refusal.Revoked && node.down.Load() {
				return fmt.Errorf("%w: %w", ErrDenied, refusal)
			}
		}
		wake.Sleep(ctx, min(time.Millisecond<<min(fruitless, 10), 100*time.Millisecond))
	}
	cause := cmp.Or(context.Cause(r.ctx), ctx.Err())
	if cause == nil {
		return nil
	}
	troubles := []string{"it has none"}
	for i, node := range holders {
		if node.rank(r.now()) == sound {
			return fmt.Errorf("%w: the call ended while it was reading slot %d from storage: %w", ErrUnavailable, slot, cause)
		}
		troubles = append(troubles[:i], fmt.Sprintf("%s: %v", node.member.Name, node.complaint()))
	}
	return fmt.Errorf("%w: no replica of slot %d answers (%s): %w", ErrUnavailable, slot, strings.Join(troubles, "; "), cause)
}
