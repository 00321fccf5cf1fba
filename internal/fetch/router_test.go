package fetch

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// newTwins returns two nodes with all slots. The test stands in for their streams.
func newTwins(t *testing.T) (*Router, []holder) {
	r, all := NewRouter(t.Context(), Config{}), wire.AllSlots().Bytes()
	r.Update(&wire.ShardMap{Nodes: []*wire.StorageNode{{Member: &wire.Member{Id: "a"}, Ready: all}, {Member: &wire.Member{Id: "b"}, Ready: all}}})
	holders := r.bySlot.Load()[0]
	holders[0].started, holders[1].started = true, true
	return r, holders
}

func TestReadsJoinOnlyAMessageThatIsAboutToLeave(t *testing.T) {
	_, holders := newTwins(t)
	first, sibling := holders[0], holders[1]
	expect := func(state string, want holder) {
		t.Helper()
		rd := &round{now: 1}
		sibling.submit(new(fetch), rd.now)
		if got := rd.choose(holders, rd.convenience); got != want {
			t.Errorf("while the sibling is %s, a read goes to %s", state, got.member.Id)
		}
	}
	expect("connecting", first)
	sibling.next()
	expect("stuck in a send", first)
	sibling.next()
	sibling.next()
	expect("about to send", sibling)
}

func TestReadsAvoidANodeWhileItOwesAnAnswer(t *testing.T) {
	_, holders := newTwins(t)
	f, later := new(fetch), &round{now: 2 * slowAfter}
	holders[0].submit(f, 1)
	if later.choose(holders, later.convenience) != holders[1] {
		t.Error("a read goes to the node that has not answered")
	}
	holders[0].deliver(&wire.Results{Results: []*wire.Result{{Id: f.request.Id}}})
	if later.choose(holders, later.convenience) != holders[0] {
		t.Error("it is avoided though it has answered")
	}
}

func TestADeadlineBlamesOnlyReplicasThatHaveFailed(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	for _, down := range []bool{false, true} {
		r, holders := newTwins(t)
		holders[0].down.Store(true)
		holders[1].down.Store(down)
		holders[1].owing.Store(1 << 62) // however slowly this runs
		_, getErr := r.Get(ctx, View{}, [][]byte{{1}}, 0)
		_, scanErr := r.Scan(ctx, View{}, wire.Query{Span: new(wire.Span), Limit: 1})
		for _, err := range []error{getErr, scanErr} {
			if !errors.Is(err, ErrUnavailable) || !errors.Is(err, context.DeadlineExceeded) || strings.Contains(err.Error(), "no replica") != down {
				t.Errorf("down is %v: %v", down, err)
			}
		}
	}
}

// Each dial of a client that fails costs the leader a handshake, for the relay.
func TestADeadNodeIsSeldomDialedUntilAReadNeedsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var dials atomic.Int64
		r, holders := newTwins(t)
		r.cfg.Connect = func(context.Context, *wire.Member) (*link.Client, error) {
			dials.Add(1)
			return nil, errors.New("refused")
		}
		dead, sibling := holders[0], holders[1]
		dead.started = false
		dead.submit(new(fetch), 1)
		time.Sleep(time.Minute)
		idle := dials.Load()
		if idle > 30 {
			t.Errorf("%d dials in a minute without reads", idle)
		}
		sibling.shun(wire.Miss_MISS_BEHIND)
		rd := &round{now: r.now()}
		rd.choose(holders, rd.convenience)
		time.Sleep(redialEvery)
		if dials.Load() == idle {
			t.Error("it is not dialed though its sibling has failed a read")
		}
	})
}

func TestAGetKeepsNoLongValueThatAnOlderNodeHasSent(t *testing.T) {
	r, holders := newTwins(t)
	go func() {
		holders[0].bell.Wait(t.Context())
		records := wire.AppendRecord(nil, wire.Record{Value: []byte("long")})
		holders[0].deliver(&wire.Results{Results: []*wire.Result{{Id: holders[0].next().Fetches[0].Id, Records: records}}})
	}()
	items, err := r.Get(t.Context(), View{}, [][]byte{{1}}, 3)
	if err != nil || !items[0].Omitted || items[0].Value != nil {
		t.Errorf("got %+v, %v", items, err)
	}
}
