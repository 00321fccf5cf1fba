package replica

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
	"github.com/sgtdb/sgt/storage/internal/store"
)

// A node that should hold a slot that it lacks copies it from a sibling:
//
//  1. It purges whatever it has left of the slot.
//  2. It starts to accept the slot's writes from the feed, at position since.
//  3. It fetches the versions that were current at since or at a pin, and files
//     them under the newer ones from the feed, which each flush notes in the
//     bucket overtaken. It takes over the sibling's holes too, and mends them later.
//  4. It claims the slot in a flush, and reports that to the leader.
//
// Nothing is claimed before step 4, so after any failure it starts again.

const (
	copyRetry = 500 * time.Millisecond
	// catchUp is how long a copy waits for its source to reach the position asked for.
	catchUp = 5 * time.Second
)

// reconcile keeps the slots on this node in line with the shard map.
func (r *Replica) reconcile(ctx context.Context) error {
	for r.Store.ReconcileSoon.Wait(ctx) {
		if r.Store.File.Damage().Cause != nil || r.Local(r.Store.Purge(ctx)) != nil || ctx.Err() != nil {
			continue // a repair rings again
		}
		if slots := r.Store.AdoptAbandoned(); !slots.Empty() {
			r.Log.Warn("starting lost slots again, empty", "slots", slots.Len())
		}
		sources := r.holders(r.Store.Lacking())
		if len(sources) == 0 || r.Store.Short() {
			continue
		}
		if r.Local(r.Store.ForgetOvertaken(ctx)) != nil || ctx.Err() != nil { // a crash may have left some
			continue
		}
		source := sources[0]
		r.Log.Info("copying slots", "slots", source.slots.Len(), "from", source.Name)
		if err := r.copyFrom(ctx, source); err != nil && ctx.Err() == nil {
			r.Log.Warn("the copy will start again", "from", source.Name, "cause", link.Plain(err))
			wake.Sleep(ctx, copyRetry)
		}
		_ = r.Local(r.Store.ForgetOvertaken(ctx))
		r.Store.ReconcileSoon.Ring()
	}
	return nil
}

// holder is a sibling, with those of some slots for which it is ready.
type holder struct {
	*wire.Member
	slots wire.Slots
}

// holders returns the siblings that have any of these slots. Their order is random,
// so that one that is down does not hold up the others.
func (r *Replica) holders(slots wire.Slots, m *wire.ShardMap) (holders []holder) {
	for _, n := range m.GetNodes() {
		if shared := slots.And(wire.SlotsOf(n.Ready)); !shared.Empty() && n.Member.Name != r.Name {
			holders = append(holders, holder{n.Member, shared})
		}
	}
	rand.Shuffle(len(holders), func(i, j int) { holders[i], holders[j] = holders[j], holders[i] })
	return holders
}

func (r *Replica) copyFrom(ctx context.Context, source holder) error {
	conn, err := r.Endpoint.Connect(ctx, source.Addr, source.Id)
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := conn.Watch(ctx)
	defer cancel()
	request, err := r.Store.BeginCopy(source.slots, cancel)
	if err != nil {
		return err
	}
	defer r.Store.EndCopy(false)
	write := func(f func() error) error {
		defer conn.Busy()()
		return r.Local(f())
	}
	if err := write(r.Store.Flush); err != nil { // records the slots as present
		return err
	}
	stream, err := rpc.NewStorageClient(conn).Copy(ctx, request)
	var b store.Backfill
	for err == nil {
		var page *wire.CopyPage
		if page, err = stream.Recv(); err == nil && b.Add(page) >= r.Shares.Backfill { // they gather to spare syncs
			err = write(func() error { return r.Store.Backfill(&b, false) })
		}
		if r.Store.Short() {
			err = errors.New("this node's disk is full")
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	if err := r.Local(r.Store.Backfill(&b, true)); err != nil {
		return err
	}
	r.Store.EndCopy(true)
	return r.Local(r.Store.Flush())
}

// Copy sends a sibling the versions that it asks for.
func (r *Replica) Copy(request *wire.CopyRequest, stream rpc.Storage_CopyServer) error {
	out := link.NewSender(stream.Send, nil)
	defer out.Close()
	wait, stop := context.WithTimeout(stream.Context(), catchUp)
	defer stop()
	if !r.Store.AwaitPosition(wait, request.Since) {
		return fmt.Errorf("%s has not reached position %d", r.Name, request.Since)
	}
	if err := r.Local(r.Store.Flush()); err != nil {
		return r.refusal(err)
	}
	for c := r.Store.NewCopier(request); !c.Done(); {
		page, err := r.nextPage(stream.Context(), c)
		if err != nil {
			return r.refusal(err)
		}
		if err := out.Send(page); err != nil {
			return err
		}
	}
	return nil
}

// nextPage takes its turn among the node's reads. Siblings are few, so the page need not be counted while it is sent.
func (r *Replica) nextPage(ctx context.Context, c *store.Copier) (*wire.CopyPage, error) {
	lease, err := r.Answers.Take(ctx, r.Store.AnswerBytes())
	if err != nil {
		return nil, err
	}
	defer lease.Release()
	return r.Store.CopyPage(c)
}

// refusal leaves out the advice in an error of damage, which is not for the sibling.
func (r *Replica) refusal(err error) error {
	if r.Store.File.IsDamage(err) {
		return fmt.Errorf("%s is repairing its file", r.Name)
	}
	return fmt.Errorf("%s cannot send a copy: %w", r.Name, err)
}
