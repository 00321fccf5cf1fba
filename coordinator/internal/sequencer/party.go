package sequencer

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer/fair"
	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/rights"
	"github.com/sgtdb/sgt/internal/wire"
)

// party is who has one share of the leader: a tenant with all its sessions, or the
// session of any other client.
type party struct {
	id       uint64
	tenant   string // empty for any other client
	sessions int

	queued, paused fair.Flow[*txn] // the groups of a tenant's sessions

	// The sums of its sessions'.
	waitingBytes, waitingSessions int
	heldBytes                     int
	unsent                        int
	fetchingBytes, fetchingPages  int
	txns, snapshots               int
}

func (p *party) String() string {
	if p.tenant == "" {
		return "this client"
	}
	return fmt.Sprintf("tenant %q", p.tenant)
}

// clientOf returns the id under which the leader and the log know a client. That of a
// tenant's is a hash, so whatever id it picks, it cannot reach the session, the tickets
// or the snapshots of another's.
func clientOf(tenant *rights.Rights, picked uint64) uint64 {
	if tenant == nil {
		return picked
	}
	sum := sha256.Sum256(append(binary.BigEndian.AppendUint64(nil, picked), tenant.Tenant...))
	return binary.BigEndian.Uint64(sum[:])
}

// join gives c its party. It reports false if that has its share of the sessions.
func (s *Sequencer) join(c *Session, tenant *rights.Rights) bool {
	if tenant == nil {
		c.party, c.readable = &party{id: c.client, sessions: 1}, []*wire.Span{{}}
		return true
	}
	p := s.tenants[tenant.Tenant]
	if p == nil {
		p = &party{id: ^clientOf(tenant, 0), tenant: tenant.Tenant}
		s.tenants[p.tenant] = p
	} else if p.sessions >= MaxSessions-len(s.sessions) {
		return false
	}
	p.sessions++
	c.party, c.readable = p, tenant.Readable()
	c.unlabelled = c.engineLabel("")
	c.queued.Group, c.paused.Group = &p.queued, &p.paused
	return true
}

func (s *Sequencer) leave(c *Session) {
	p := c.party
	p.sessions, p.snapshots = p.sessions-1, p.snapshots-c.snapshots.Len()
	if p.sessions == 0 {
		delete(s.tenants, p.tenant)
	}
}

// HasRoomToDeny reports whether Deny may be called for c.
func (s *Sequencer) HasRoomToDeny(c *Session) bool { return !s.Full(c) && s.hasRoom(c, nil) }

// Deny answers a request that is beyond c's rights, and ends its transaction.
func (s *Sequencer) Deny(c *Session, r *wire.Request, cause error) {
	denial := refusal(wire.Code_CODE_DENIED, "%v", cause)
	s.forget(c, r.Txn)
	switch {
	case r.Id == 0: // it wants no reply
	case r.Op == wire.Op_OP_COMMIT && r.Resent:
		// The first copy may have committed, under an earlier certificate.
		c.unanswered++
		s.take(waiting{session: c, denial: denial, request: &wire.Request{Id: r.Id, Op: r.Op, Resent: true, Ticket: r.Ticket, Since: r.Since}})
	default:
		c.unanswered++
		c.answer(r.Id, denial)
	}
	s.pieces(s.resumeWaiting)
}

// The engine carries a transaction's tenant in front of its label, up to a byte that no text has.
const tenantEnd = "\xff"

func (c *Session) engineLabel(label string) string {
	if c.party.tenant == "" {
		return label
	}
	return c.party.tenant + tenantEnd + label
}

// engineID names a transaction as its client does.
func (c *Session) engineID(txn uint64) engine.ID {
	return engine.ID{Client: c.picked, N: txn, Label: c.unlabelled}
}

func tenantAndLabel(id engine.ID) (tenant, label string) {
	if tenant, label, found := strings.Cut(id.Label, tenantEnd); found {
		return tenant, label
	}
	return "", id.Label
}
