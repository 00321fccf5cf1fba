package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// errCollected says that storage no longer has the versions of a position.
var errCollected = errors.New("collected")

// router sends reads to the storage nodes that hold their slots.
type router struct {
	db       *DB
	replicas map[string]*replica // by id; only the session's goroutine uses it
	bySlot   atomic.Pointer[[wire.SlotCount][]*replica]
}

func newRouter(db *DB) *router {
	r := &router{db: db}
	r.bySlot.Store(new([wire.SlotCount][]*replica))
	return r
}

func (r *router) update(m *wire.ShardMap) {
	before := r.replicas
	r.replicas = map[string]*replica{}
	var bySlot [wire.SlotCount][]*replica
	for _, n := range m.Nodes {
		node := before[n.Member.Id]
		if node == nil || node.member.Addr != n.Member.Addr {
			node = &replica{member: n.Member.CloneVT(), db: r.db, bell: wake.NewBell(), pending: map[uint64]*fetch{}}
			node.ctx, node.retire = context.WithCancel(r.db.ctx)
		}
		r.replicas[node.member.Id] = node
		for slot := range wire.SlotsOf(n.Ready).All() {
			bySlot[slot] = append(bySlot[slot], node)
		}
	}
	for slot, holders := range bySlot {
		if len(holders) > 1 { // spread the first choices
			i := (uint64(slot) + r.db.id) % uint64(len(holders))
			holders[0], holders[i] = holders[i], holders[0]
		}
	}
	r.bySlot.Store(&bySlot)
	for id, node := range before {
		if r.replicas[id] != node {
			node.retire()
		}
	}
}

// assign returns the fetch, old or new, that should read slot, or nil if the
// slot has no replica. It prefers a node that is being asked anyway, by this
// read or another.
func (r *router) assign(fetches *[]*fetch, slot wire.Slot) *fetch {
	holders := r.bySlot.Load()[slot]
	for _, f := range *fetches {
		if slices.Contains(holders, f.from) && f.from.sound() {
			return f
		}
	}
	if len(holders) == 0 {
		return nil
	}
	best := slices.MinFunc(holders, func(a, b *replica) int { return cmp.Compare(a.rank(), b.rank()) })
	if i := slices.IndexFunc(holders, (*replica).aboutToSend); i >= 0 && !best.aboutToSend() {
		best = holders[i]
	}
	for _, f := range *fetches {
		if f.from == best {
			return f
		}
	}
	f := &fetch{from: best}
	*fetches = append(*fetches, f)
	return f
}

// view is a position to read at.
type view struct {
	at   uint64
	need uint64 // nothing asked for was written between need and at
}

// reading is the state of one read of several keys.
type reading struct {
	keys   [][]byte
	values []wire.Item
	have   []bool
	left   int
}

func newReading(keys [][]byte) *reading {
	return &reading{keys: keys, values: make([]wire.Item, len(keys)), have: make([]bool, len(keys)), left: len(keys)}
}

func (rd *reading) set(i int, value wire.Item) {
	if !rd.have[i] {
		rd.values[i], rd.have[i] = value, true
		rd.left--
	}
}

// take enters the values in f's result.
func (rd *reading) take(f *fetch) {
	indexes := f.indexes
	for value := range f.result.Items().All() {
		if len(indexes) > 0 {
			rd.set(indexes[0], value)
			indexes = indexes[1:]
		}
	}
}

// ask sends fetches for the values that rd lacks: at v or, if that is nil, the
// latest. It asks for a batch of keys at most.
func (r *router) ask(rd *reading, v *view) (fetches []*fetch) {
	const maxKeys = 4096
	for i, asked := 0, 0; i < len(rd.keys) && asked < maxKeys; i++ {
		if rd.have[i] {
			continue
		}
		if f := r.assign(&fetches, wire.SlotOf(rd.keys[i])); f != nil {
			if f.indexes == nil {
				room := min(rd.left, 8)
				f.request.Keys, f.indexes = make([][]byte, 0, room), make([]int, 0, room)
			}
			f.request.Keys, f.indexes = append(f.request.Keys, rd.keys[i]), append(f.indexes, i)
			asked++
		}
	}
	for _, f := range fetches {
		if f.request.Latest = v == nil; v != nil {
			f.request.At, f.request.Need = v.at, v.need
		}
		f.request.Seqs = true
		f.from.submit(f)
	}
	return fetches
}

// get fills in the rest of rd, trying one replica after another until ctx ends.
func (r *router) get(ctx context.Context, rd *reading, v view) error {
	for fruitless := 0; rd.left > 0; {
		before := rd.left
		for _, f := range r.ask(rd, &v) {
			ok, err := f.answered(ctx)
			if err != nil {
				return err
			}
			if ok {
				rd.take(f)
			}
		}
		if rd.left < before {
			fruitless = 0
		} else if fruitless++; !r.pause(ctx, fruitless) {
			return r.unavailable(ctx, wire.SlotOf(rd.keys[slices.Index(rd.have, false)]))
		}
	}
	return nil
}

// answered waits for f. After false, another replica may answer.
func (f *fetch) answered(ctx context.Context) (bool, error) {
	switch result := f.wait(ctx); {
	case result == nil:
		return false, nil
	case result.Miss == wire.Miss_MISS_NONE:
		return true, nil
	case result.Miss == wire.Miss_MISS_COLLECTED:
		return false, errCollected
	case result.Miss == wire.Miss_MISS_DENIED:
		return false, fmt.Errorf("%w: %s", ErrDenied, result.Denial)
	default:
		f.from.shun(result.Miss)
		return false, nil
	}
}

// pause reports false if the call must give up. A sibling is tried at once.
func (r *router) pause(ctx context.Context, fruitless int) bool {
	if fruitless > 1 {
		wake.Sleep(ctx, min(time.Millisecond<<min(fruitless, 10), 100*time.Millisecond))
	}
	return r.db.interruption(ctx) == nil
}

// unavailable blames the replicas of slot only if all of them have failed a read.
func (r *router) unavailable(ctx context.Context, slot wire.Slot) error {
	holders := r.bySlot.Load()[slot]
	if slices.ContainsFunc(holders, (*replica).sound) {
		return fmt.Errorf("%w: the call ended while it was reading slot %d from storage: %w", ErrUnavailable, slot, r.db.interruption(ctx))
	}
	troubles := []string{"it has none"}
	for i, node := range holders {
		troubles = append(troubles[:i], node.String())
	}
	return fmt.Errorf("%w: no replica of slot %d answers (%s): %w", ErrUnavailable, slot, strings.Join(troubles, "; "), r.db.interruption(ctx))
}
