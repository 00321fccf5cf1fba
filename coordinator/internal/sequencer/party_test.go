package sequencer

import (
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/rights"
	"github.com/sgtdb/sgt/internal/wire"
)

func (r *rig) tenant(name string, id uint64, prefixes ...string) *Session {
	r.lastID++
	granted := &rights.Rights{Tenant: name}
	for _, prefix := range prefixes {
		granted.Write = append(granted.Write, []byte(prefix))
	}
	return r.Connect(&wire.Hello{Client: id, Generation: r.lastID}, granted, nothing, nothing)
}

func TestMoreConnectionsGetATenantNoMoreOfTheLog(t *testing.T) {
	r := newRig(t)
	one := r.tenant("one", 1)
	var many []*Session
	for id := range uint64(16) {
		many = append(many, r.tenant("many", id))
		for txn := range uint64(20) {
			r.ask(many[id], put(txn+1, 100<<10))
		}
	}
	for txn := range uint64(200) {
		r.ask(one, put(txn+1, 100<<10))
	}
	r.appendOne(time.Millisecond) // what found the log idle
	had, all := map[uint64]int{}, 0
	for all < 20<<20 {
		for client, bytes := range r.appendOne(time.Millisecond) {
			had[client], all = had[client]+bytes, all+bytes
		}
	}
	if share := 100 * had[one.client] / all; share < 45 || share > 55 {
		t.Errorf("the tenant with one connection had %d%%", share)
	}
	for _, c := range many {
		if share := 1000 * had[c.client] / all; share < 20 || share > 45 {
			t.Errorf("one of the 16 connections had %d of 1000", share)
		}
	}
}

func TestMoreConnectionsGetATenantNoMoreRoom(t *testing.T) {
	r := newRig(t)
	r.limits.QueueBytes = 8 << 20
	r.elect()
	for id := range uint64(64) {
		c := r.tenant("many", id)
		for txn := uint64(1); r.hasRoom(c, put(txn, 100<<10)); txn++ {
			r.ask(c, put(txn, 100<<10))
		}
	}
	if r.room.bytes > 5<<20 {
		t.Errorf("it has %d bytes", r.room.bytes)
	}
}

func TestATenantsSnapshotsCountTogetherAlsoUnderANewLeader(t *testing.T) {
	r := newRigAt(t, wire.LevelSharedPins)
	for id := range uint64(maxPartyPins) {
		r.do(r.tenant("many", id), snapshotOf(1), ok)
	}
	r.elect()
	refused := r.ask(r.tenant("many", maxPartyPins), snapshotOf(1))
	r.do(r.tenant("one", 1), snapshotOf(1), ok)
	if r.pass(pinPatience); refused().GetCode() != wire.Code_CODE_UNAVAILABLE {
		t.Fatalf("got %v", refused())
	}
}

func TestATenantLeavesSessionsToOthers(t *testing.T) {
	r := newRig(t)
	sessions := uint64(0)
	for r.tenant("many", sessions) != nil {
		sessions++
	}
	if sessions != MaxSessions/2 || r.tenant("one", 1) == nil {
		t.Errorf("it got %d", sessions)
	}
}

func TestATenantsTurnHoldsNoCommitBeyondItsRights(t *testing.T) {
	for name, widen := range map[string]func(*rig, *Session){
		"by the client": func(r *rig, c *Session) {
			first := firstRead(1, "a")
			first.Turn = &wire.Turn{Spans: []*wire.Span{{Start: []byte("a")}}}
			r.do(c, first, ok)
		},
		"by the leader": func(r *rig, c *Session) {
			first := firstRead(1, "z")
			for i := range wire.MaxClaimedKeys {
				first.Keys = append(first.Keys, fmt.Append(nil, "a", i))
			}
			first.Turn = &wire.Turn{Grows: true}
			r.do(c, first, ok)
		},
	} {
		r := newRig(t)
		widen(r, r.tenant("shop", 1, "a", "z"))
		other := r.client(2)
		between, low, high := r.ask(other, blind(1, "m")), r.ask(other, blind(2, "az")), r.ask(other, blind(3, "z"))
		if r.settle(); between() == nil || low() != nil || high() != nil {
			t.Errorf("widened %s, it let through %v, %v and %v", name, between(), low(), high())
		}
	}
}

func TestAViewsLastAttemptReadsOnlyWhatItsTenantMay(t *testing.T) {
	for prefix, want := range map[string]wire.Code{"shop/": ok, "vault/": wire.Code_CODE_CONFLICT} {
		r := newRig(t)
		vault := r.client(1)
		r.read(vault, 1, "vault/x")
		r.do(vault, blind(2, "vault/x"), ok)
		r.do(r.tenant("viewer", 2, prefix), &wire.Request{Op: wire.Op_OP_READ, Txn: 1, Begin: true, Freeze: true}, ok)
		r.do(vault, commit(1, "vault/y"), want)
	}
}

func TestAResentCommitIsDeniedOnlyIfItHasNotCommitted(t *testing.T) {
	r := newRigAt(t, wire.LevelTicketPositions)
	position := r.do(r.tenant("shop", 1, "x"), blind(1, "x"), ok).Seq
	c := r.tenant("shop", 1)
	for txn := range uint64(2) {
		again := resent(blind(txn+1, "x"))
		again.Id = txn + 1
		r.Deny(c, again, errors.New("no"))
	}
	if r.settle(); len(c.outbox) != 2 || c.outbox[0].Seq != position || c.outbox[1].Code != wire.Code_CODE_DENIED {
		t.Fatalf("got %v", c.outbox)
	}
}

func TestAnAbsurdAgeDoesNotLetATransactionLiveForEver(t *testing.T) {
	r := newRig(t)
	first := firstRead(1, "x")
	first.AgeMs = math.MaxUint64 - 1<<40
	r.ask(r.client(1), first)
	if r.pass(2 * r.limits.MaxTxnAge); r.txns.len != 0 {
		t.Fatal("it is still open")
	}
}
