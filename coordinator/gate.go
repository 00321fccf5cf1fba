package coordinator

import (
	"github.com/sgtdb/sgt/coordinator/internal/sequencer"
	"github.com/sgtdb/sgt/internal/tenants"
	"github.com/sgtdb/sgt/internal/wire"
)

// gate stands between a client's stream and all else in the leader. Of a tenant it
// lets in only what its rights allow, and lets out only what it may know.
type gate struct {
	leader  *leader
	session *sequencer.Session
	tenant  *tenants.Tenant // nil for any other client
}

// letIn gives serve the requests that are allowed, and denies the others in their
// places. Like serve, it reports false if the stream must end.
func (g gate) letIn(batch *wire.Requests, serve func(*wire.Requests) bool) bool {
	if g.tenant == nil {
		return serve(batch)
	}
	requests, first := batch.Requests, 0
	g.tenant.CountRequests(len(requests))
	for i, r := range requests {
		if r.Turn != nil {
			g.tenant.Rights.Confine(r.Turn)
		}
		denial := g.tenant.Rights.CheckRequest(r)
		if denial == nil {
			continue
		}
		g.tenant.CountDenial(denial)
		if !serve(&wire.Requests{Settled: batch.Settled, Requests: requests[first:i]}) || !g.deny(r, denial) {
			return false
		}
		first = i + 1
	}
	return serve(&wire.Requests{Settled: batch.Settled, Requests: requests[first:]})
}

func (g gate) deny(r *wire.Request, denial error) (open bool) {
	l, c := g.leader, g.session
	l.mu.Lock()
	defer l.mu.Unlock()
	for !c.Closed() && !l.sequencer.HasRoomToDeny(c) {
		l.room.Wait()
	}
	if !c.Closed() {
		l.sequencer.Deny(c, r, denial)
	}
	return !c.Closed()
}

// letOut takes nil too.
func (g gate) letOut(batch *wire.Replies) *wire.Replies {
	if g.tenant == nil {
		return batch
	}
	for _, reply := range batch.GetReplies() {
		if len(reply.Cycle) > 0 {
			g.tenant.CountAbort()
			reply.Cycle = g.tenant.Rights.Censor(reply.Cycle)
		}
	}
	return batch
}
