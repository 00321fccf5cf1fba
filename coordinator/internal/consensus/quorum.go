package consensus

import (
	"cmp"
	"context"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	// askAllAfter is how long a confirmation waits for the voters that answered
	// last time before it asks the others too.
	askAllAfter = 10 * time.Millisecond
	askTimeout  = time.Second
)

// Quorum confirms leadership without touching a disk. A new leader needs a
// majority in a higher term, so if a majority reports none, there was no new
// leader when the question was asked. Raft's VerifyLeader will not do: it
// counts non-voters, and answers that were sent before the call.
type Quorum struct {
	addresses *addresses
	raft      *raft.Raft
	self      raft.ServerID
	term      uint64

	voters  []*voter // the quickest first
	round   atomic.Uint64
	vouches chan vouch
	timer   *time.Timer
	wg      sync.WaitGroup
}

type voter struct {
	raft.Server
	bell    wake.Bell
	stop    context.CancelFunc
	vouched uint64 // the last round that it answered
}

type vouch struct {
	voter       *voter
	round, term uint64
}

// NewQuorum returns a Quorum for one goroutine, which must close it.
func (l *Lead) NewQuorum() *Quorum {
	return &Quorum{addresses: &l.node.addresses, raft: l.raft, self: l.node.id, term: l.Term, vouches: make(chan vouch, maxCoordinators), timer: time.NewTimer(askAllAfter)}
}

// Close ends its connections.
func (q *Quorum) Close() {
	for _, v := range q.voters {
		v.stop()
	}
	q.wg.Wait()
}

// Confirm returns nil if this node was still the leader when it was called.
func (q *Quorum) Confirm(ctx context.Context) error {
	round, need := q.round.Add(1), q.update(ctx)
	q.ring(q.voters[:need])
	for q.vouchedFor(round) < need {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-q.timer.C:
			need = q.update(ctx)
			q.ring(q.voters)
		case a := <-q.vouches:
			if a.term > q.term {
				return ErrDeposed
			}
			a.voter.vouched = a.round
		}
	}
	slices.SortStableFunc(q.voters, func(a, b *voter) int { return cmp.Compare(b.vouched, a.vouched) })
	q.timer.Stop()
	if q.raft.CurrentTerm() != q.term {
		return ErrDeposed
	}
	return nil
}

func (q *Quorum) ring(voters []*voter) {
	for _, v := range voters {
		v.bell.Ring()
	}
	q.timer.Reset(askAllAfter)
}

func (q *Quorum) vouchedFor(round uint64) (n int) {
	for _, v := range q.voters {
		if v.vouched == round {
			n++
		}
	}
	return n
}

// update follows the configuration, and returns how many others must vouch.
func (q *Quorum) update(ctx context.Context) int {
	servers := serversOf(q.raft)
	q.voters = slices.DeleteFunc(q.voters, func(v *voter) bool {
		gone := !slices.Contains(servers, v.Server)
		if gone {
			v.stop()
		}
		return gone
	})
	own := 0
	for _, server := range servers {
		switch {
		case server.Suffrage != raft.Voter:
		case server.ID == q.self:
			own = 1
		case !slices.ContainsFunc(q.voters, func(v *voter) bool { return v.Server == server }):
			ctx, stop := context.WithCancel(ctx)
			v := &voter{Server: server, bell: wake.NewBell(), stop: stop}
			q.voters = append(q.voters, v)
			q.wg.Go(func() {
				for q.ask(ctx, v); wake.Sleep(ctx, 5*askAllAfter); {
					q.ask(ctx, v)
				}
			})
		}
	}
	return (len(q.voters)+own)/2 + 1 - own
}

// ask puts the question to v each time its bell rings, until the connection fails.
func (q *Quorum) ask(ctx context.Context, v *voter) {
	conn, err := q.addresses.dial(ctx, link.Term, v.Server)
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	var buf [8]byte
	for v.bell.Wait(ctx) {
		round := q.round.Load()
		if conn.SetDeadline(time.Now().Add(askTimeout)) != nil {
			return
		}
		if _, err := conn.Write(buf[:1]); err != nil {
			return
		}
		if _, err := io.ReadFull(conn, buf[:]); err != nil {
			return
		}
		select {
		case q.vouches <- vouch{v, round, binary.BigEndian.Uint64(buf[:])}:
		case <-ctx.Done():
		}
	}
}

// tellTerm answers each byte from a leader with this node's current term.
func tellTerm(ctx context.Context, l net.Listener, r *raft.Raft) {
	var wg sync.WaitGroup
	defer wg.Wait()
	defer context.AfterFunc(ctx, func() { l.Close() })()
	for {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		wg.Go(func() {
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			var buf [8]byte
			for {
				if _, err := io.ReadFull(conn, buf[:1]); err != nil {
					return
				}
				binary.BigEndian.PutUint64(buf[:], r.CurrentTerm())
				if _, err := conn.Write(buf[:]); err != nil {
					return
				}
			}
		})
	}
}
