package load

import (
	"context"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/trace"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	expiringPrefix = decimalPrefix + "expiring/"
	// The client writes among a few keys that move on, so that each gets some writes,
	// which race with its expiry, and is then left alone.
	expiringAtOnce, writesPerKey = 8, 3

	maxShortTTL = 1500 * time.Millisecond
	longTTL     = 24 * time.Hour // outlasts every run

	// What puts write. It shows which keys must go, and is above any sum of adds.
	lastingNumber, fleetingNumber = 1_000_000, 2_000_000
)

func (l *Load) expirer() step {
	writes := 0
	return func(ctx context.Context, random *rand.Rand) {
		writes++
		key := expiringPrefix + strconv.Itoa(writes/writesPerKey+random.IntN(expiringAtOnce))
		w := trace.Blind{Number: fleetingNumber, TTL: time.Millisecond + time.Duration(random.Int64N(int64(maxShortTTL)))}
		switch random.IntN(8) {
		case 0:
			w = trace.Blind{Number: lastingNumber}
		case 1:
			w = trace.Blind{Number: lastingNumber, TTL: longTTL}
		case 2, 3:
			w = trace.Blind{Number: 1, Add: true}
		}
		l.once(ctx, l.dbs[0], func(_ context.Context, a *attempt) error { return a.writeBlind(key, w) })
		dawdle(ctx, random, l.cfg.Pace)
	}
}

// readExpiring records what is left once the keys with a short life are gone, or should be.
func (l *Load) readExpiring(ctx context.Context) error {
	const pause = 100 * time.Millisecond
	for deadline := l.Now() + maxShortTTL + trace.ExpiryGrace + pause; ; wake.Sleep(ctx, pause) {
		left, fleeting := &trace.Remains{Began: l.Now()}, false
		err := l.dbs[0].View(ctx, func(tx *client.Tx) error {
			left.Numbers, fleeting = map[string]int64{}, false
			for kv, err := range tx.Scan(ctx, client.Prefix([]byte(expiringPrefix))) {
				key := string(kv.Key)
				if err == nil {
					left.Numbers[key], err = parseDecimal(key, kv.Value)
				}
				if err != nil {
					return err
				}
				fleeting = fleeting || left.Numbers[key] >= fleetingNumber
			}
			return nil
		})
		if err != nil {
			return err
		}
		if left.Ended = l.Now(); !fleeting || left.Began > deadline {
			l.record.Left = left
			return nil
		}
	}
}
