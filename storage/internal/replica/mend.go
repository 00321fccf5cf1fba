package replica

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
	"github.com/sgtdb/sgt/storage/internal/datafile"
	"github.com/sgtdb/sgt/storage/internal/store"
)

// Damage goes in two steps. A repair needs no other node: it turns the damage into
// holes, after which the node serves and stores all the rest. Mending fills the holes
// from siblings. It only ever adds versions, and a sibling answers for all but its own
// holes, so two damaged nodes mend each other.

const (
	repairRetry = 500 * time.Millisecond
	mendEvery   = 250 * time.Millisecond
	// askTimeout bounds how long a sibling can hold up this node's flushes.
	askTimeout = 2 * time.Second
)

func (r *Replica) repairLoop(ctx context.Context) error {
	file, complaint := r.Store.File, ""
	for r.Store.RepairSoon.Ring(); r.Store.RepairSoon.Wait(ctx); {
		damage := file.Damage()
		if damage.Cause == nil {
			continue
		}
		if complaint == "" {
			r.Log.Error("the file is damaged", "file", file.Path, "cause", damage.Cause)
		}
		r.Store.ReportSoon.Ring()
		rebuilt := false
		err := r.Store.Repair(func() error {
			err := errors.Join(ctx.Err(), r.RoomToRebuild(rebuilt))
			rebuilt = true
			return err
		})
		switch {
		case err == nil && rebuilt:
			r.Log.Warn("rebuilt the file", "file", file.Path, "holes", len(file.Damage().Holes))
			r.scrubSoon.Ring() // for large values that have lost a piece
			complaint = ""
		case err == nil:
			complaint = ""
		case ctx.Err() != nil:
		case !file.IsDamage(r.Store.Writable()): // it was not only the new file that failed
			return err
		default:
			if complaint != err.Error() {
				complaint = err.Error()
				r.Log.Warn("cannot rebuild the file yet", "file", file.Path, "cause", err)
			}
			wake.Sleep(ctx, repairRetry)
			r.Store.RepairSoon.Ring()
		}
	}
	return nil
}

func (r *Replica) mendLoop(ctx context.Context) error {
	file := r.Store.File
	_, err := os.Stat(file.Path + datafile.AsideSuffix)
	// Release 0.2 set a damaged file aside too, and copied all slots again.
	for unfinished := err == nil; wake.Sleep(ctx, mendEvery); {
		damage := file.Damage()
		unfinished = unfinished || damage.Cause != nil || len(damage.Holes) > 0
		switch {
		case damage.Cause != nil:
		case len(damage.Holes) > 0:
			r.mend(ctx)
		case unfinished && r.Store.Whole():
			if err := disk.Remove(file.Path + datafile.AsideSuffix); err != nil {
				return err
			}
			r.Log.Info("the file is whole again", "file", file.Path)
			unfinished = false
		}
	}
	return nil
}

// mend asks each sibling for all that it can give.
func (r *Replica) mend(ctx context.Context) {
	for _, h := range r.Store.File.Damage().Holes {
		if pins, err := r.Store.PinsIn(h); err == nil && len(pins) == 0 {
			r.heed(r.Store.Mend(h, wire.SlotsOf(h.Slots), nil))
		}
	}
	m, held := r.Store.Map()
	for _, source := range r.holders(r.Store.File.Damage().Holes.Slots().And(held), m) {
		if err := r.mendFrom(ctx, source); err != nil {
			r.Log.Debug("cannot mend yet", "from", source.Name, "cause", link.Plain(err))
		}
	}
}

// heed stops the node if its own disk has failed.
func (r *Replica) heed(err error) {
	if err != nil {
		_ = r.Local(r.Store.Writable())
	}
}

// nextHole returns a hole in these slots that can be mended now, and has not been tried, or nil.
func (r *Replica) nextHole(slots wire.Slots, tried []*wire.Hole) *wire.Hole {
	for _, h := range r.Store.File.Damage().Holes {
		_, early := r.Store.PinsIn(h)
		if (h.Below == 0 || early == nil) && !wire.SlotsOf(h.Slots).And(slots).Empty() && !slices.ContainsFunc(tried, h.EqualVT) {
			return h
		}
	}
	return nil
}

func (r *Replica) mendFrom(ctx context.Context, source holder) (err error) {
	h := r.nextHole(source.slots, nil)
	if h == nil {
		return nil
	}
	conn, err := r.Endpoint.Connect(ctx, source.Addr, source.Id)
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ask, err := asker(ctx, cancel, conn)
	if err != nil {
		return err
	}
	for tried := []*wire.Hole{}; h != nil && ctx.Err() == nil; h = r.nextHole(source.slots, tried) {
		failed := r.Store.Mend(h, wire.SlotsOf(h.Slots).And(source.slots), ask)
		r.heed(failed)
		tried, err = append(tried, h), errors.Join(err, failed)
	}
	return err
}

// asker opens a stream of reads. It calls cancel once that is of no more use.
func asker(ctx context.Context, cancel context.CancelFunc, conn *link.Client) (store.Sibling, error) {
	timeout := time.AfterFunc(askTimeout, cancel)
	defer timeout.Stop()
	stream, err := rpc.NewStorageClient(conn).Read(ctx)
	if err != nil {
		return nil, err
	}
	return func(f *wire.Fetch) (*wire.Result, error) {
		defer time.AfterFunc(askTimeout, cancel).Stop()
		_ = stream.Send(&wire.Fetches{Fetches: []*wire.Fetch{f}}) // Recv has the cause
		for {
			batch, err := stream.Recv()
			if err != nil {
				cancel()
				return nil, err
			}
			if len(batch.Results) > 0 {
				return batch.Results[0], nil
			}
		}
	}, nil
}
