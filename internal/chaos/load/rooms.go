package load

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/sgtdb/sgt/client"
)

// A guest takes a seat under a new key if a scan shows a free one, and otherwise
// frees one. Only the check of absent keys stops two from taking the last.
const (
	roomPrefix = "room/"
	seats      = 2
)

func (l *Load) book(db *client.DB) step {
	return func(ctx context.Context, random *rand.Rand) {
		l.once(ctx, db, func(ctx context.Context, a *attempt) error {
			taken, err := l.scanRoom(ctx, a)
			if err != nil {
				return err
			}
			dawdle(ctx, random, l.cfg.Pace/3)
			if len(taken) < seats {
				return a.put(roomPrefix + a.ID)
			}
			return a.remove(taken[random.IntN(len(taken))])
		})
		dawdle(ctx, random, l.cfg.Pace)
	}
}

func (l *Load) scanRoom(ctx context.Context, a *attempt) ([]string, error) {
	found, err := a.scan(ctx, a.tx, roomPrefix)
	if err == nil {
		l.expect(Capacity, len(found) <= seats, "%s saw %d guests in a room of %d seats", a.ID, len(found), seats)
	}
	return slices.Sorted(maps.Keys(found)), err
}

func (l *Load) readRooms(ctx context.Context, a *attempt) error {
	_, err := l.scanRoom(ctx, a)
	return err
}
