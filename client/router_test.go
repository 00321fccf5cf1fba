package client

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestReadsJoinOnlyAMessageThatIsAboutToLeave(t *testing.T) {
	r, all := newRouter(&DB{ctx: t.Context()}), wire.AllSlots().Bytes()
	r.update(&wire.ShardMap{Nodes: []*wire.StorageNode{{Member: &wire.Member{Id: "a"}, Ready: all}, {Member: &wire.Member{Id: "b"}, Ready: all}}})
	first, sibling := r.bySlot.Load()[0][0], r.bySlot.Load()[0][1]
	sibling.started = true // the test stands in for its stream
	expect := func(state string, want *replica) {
		t.Helper()
		sibling.submit(new(fetch))
		if got := r.assign(new([]*fetch), 0).from; got != want {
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

func TestADeadlineBlamesOnlyReplicasThatHaveFailed(t *testing.T) {
	r := newRouter(&DB{ctx: t.Context()})
	r.update(&wire.ShardMap{Nodes: []*wire.StorageNode{{Member: &wire.Member{Id: "a"}, Ready: wire.AllSlots().Bytes()}}})
	node := r.bySlot.Load()[0][0]
	node.started = true // the test stands in for its stream
	ctx, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	for _, down := range []bool{false, true} {
		node.down.Store(down)
		for _, err := range []error{r.get(ctx, newReading([][]byte{{1}}), view{}), r.scan(ctx, new(page), view{}, 1)} {
			if !errors.Is(err, ErrUnavailable) || !errors.Is(err, context.DeadlineExceeded) || strings.Contains(err.Error(), "no replica") != down {
				t.Errorf("down is %v: %v", down, err)
			}
		}
	}
}
