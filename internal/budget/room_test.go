package budget

import (
	"context"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// queue returns a channel that gets the lease, once the caller is in the queue.
func queue(ctx context.Context, r *Room, bytes int) chan *Lease {
	got := make(chan *Lease, 1)
	go func() {
		l, _ := r.Take(ctx, bytes)
		got <- l
	}()
	synctest.Wait()
	return got
}

func TestLargeLeasesLeaveRoomForSmallOnes(t *testing.T) {
	r := NewRoom(4 * mib)
	for _, size := range []int{16 * mib, mib, 256 * kib, 20 * kib} {
		if r.TryTake(size) == nil {
			t.Fatalf("no room for %d bytes, beside larger leases only", size)
		}
		for r.TryTake(size) != nil { //nolint:revive // the condition is the work
		}
	}
	if used, _ := r.Use(); used > 20*mib {
		t.Errorf("%d bytes are lent", used)
	}
}

func TestTheLongestWaitGoesFirstWhateverItsSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewRoom(100)
		first := r.TryTake(1000)
		r.TryTake(50)
		impatient, giveUp := context.WithCancel(t.Context())
		gone, large, small := queue(impatient, r, 500), queue(t.Context(), r, 2000), queue(t.Context(), r, 40)
		giveUp()
		if <-gone != nil {
			t.Fatal("a caller that gave up got a lease")
		}
		first.Release()
		first.Release()
		second := <-large
		if used, waiting := r.Use(); used != 2050 || waiting != 1 {
			t.Fatalf("%d bytes are lent and %d wait", used, waiting)
		}
		second.Release()
		<-small
	})
}

func TestAGuardDropsOnlyWhoIsInTheWay(t *testing.T) {
	for name, c := range map[string]struct {
		moves, wanted, done bool
		after, before       time.Duration // zero if it is not dropped
	}{
		"stalled and alone": {},
		"stalled":           {wanted: true, after: 500 * time.Millisecond, before: time.Second},
		"trickling":         {wanted: true, moves: true, after: 29 * time.Second, before: 31 * time.Second},
		"arrived":           {wanted: true, done: true},
	} {
		synctest.Test(t, func(t *testing.T) {
			r, began, dropped := NewRoom(100), time.Now(), make(chan time.Duration, 1)
			l := r.TryTake(1000)
			defer l.Release()
			l.Guard(func() { dropped <- time.Since(began) })
			if c.wanted {
				queue(t.Context(), r, 1000)
			}
			if c.done {
				l.Unguard()
			}
			for range 200 {
				time.Sleep(300 * time.Millisecond)
				if c.moves {
					l.Moved()
				}
			}
			var at time.Duration
			if len(dropped) > 0 {
				at = <-dropped
			}
			if at < c.after || at > c.before {
				t.Errorf("%s: dropped after %v", name, at)
			}
		})
	}
}

func TestACrowdStaysWithinTheShareAndAllAreServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const share, largest = 1000, 3000
		r := NewRoom(share)
		var wg sync.WaitGroup
		for seed := range uint64(40) {
			wg.Go(func() {
				random := rand.New(rand.NewPCG(seed, 0))
				for range 50 {
					l, _ := r.Take(t.Context(), largest>>random.IntN(10))
					time.Sleep(time.Duration(random.IntN(100)))
					if err := l.Grow(t.Context(), largest>>random.IntN(10)); err != nil {
						t.Error(err)
					}
					if used, _ := r.Use(); used > share+2*largest {
						t.Errorf("%d bytes are lent", used)
					}
					time.Sleep(time.Duration(random.IntN(100)))
					l.Release()
				}
			})
		}
		wg.Wait()
		if used, waiting := r.Use(); used+waiting > 0 {
			t.Errorf("in the end %d bytes are lent and %d wait", used, waiting)
		}
	})
}

func TestATenantsLeasesTogetherLeaveAsMuchAsTheyTake(t *testing.T) {
	r := NewRoom(100)
	for range 2 { // what it gives back, it can take again
		var held []*Lease
		for l := r.For("many").TryTake(10); l != nil; l = r.For("many").TryTake(10) {
			held = append(held, l)
		}
		other := r.For("one").TryTake(25)
		if len(held) != 5+1 || other == nil { // one is outside
			t.Fatalf("it got %d leases, and another tenant %v", len(held), other)
		}
		for _, l := range append(held, other) {
			l.Release()
		}
	}
}

func TestATenantHasOnePlaceInTheLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewRoom(1)
		first := r.For("many").TryTake(10)
		second, other := queue(t.Context(), r.For("many"), 10), queue(t.Context(), r.For("one"), 10)
		first.Release()
		synctest.Wait()
		if len(other) == 0 {
			t.Fatal("a tenant was served twice in a row")
		}
		(<-other).Release()
		<-second
	})
}
