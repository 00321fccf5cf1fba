package sequencer

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// check refuses a request that must not reach the engine or the log, where one
// bad key would stop every storage node. It leaves a commit's keys in s.keys.
func (s *Sequencer) check(t *txn, r *wire.Request) *wire.Reply {
	if t.frozen {
		return invalid(errors.New("the transaction has committed"))
	}
	if t.live != nil && t.start < s.barrier.number() {
		return s.tooOld()
	}
	var err error
	switch r.Op {
	case wire.Op_OP_READ:
		if t.resumes { // it has been charged
			return nil
		}
		if err = t.charge(r.Keys, r.Span); err == nil {
			return s.checkFit(t, len(r.Keys))
		}
	case wire.Op_OP_SCAN:
		if err = wire.CheckSpan(r.Span); r.Span == nil || r.Span.Empty() {
			err = errors.New("empty range")
		}
		r.Keys = nil // unchecked, so they must not reach a turn or the cache
	case wire.Op_OP_COMMIT:
		if err = s.checkWrites(t, r.Writes); err == nil && len(s.keys) > 0 {
			return cmp.Or(s.checkModes(r), s.checkRoom(t.session, r), s.checkSpace(r.Writes))
		}
	default:
		err = fmt.Errorf("operation %d, which this leader does not know; upgrade it", r.Op)
	}
	return invalid(err)
}

// charge checks a read and adds it to t's size.
func (t *txn) charge(keys [][]byte, span *wire.Span) error {
	for _, key := range keys {
		if err := wire.CheckKey(key); err != nil {
			return err
		}
		t.bytes += len(key)
	}
	if err := wire.CheckSpan(span); err != nil {
		return err
	}
	t.bytes += span.Bytes()
	return wire.CheckTxn(t.bytes)
}

func (s *Sequencer) checkWrites(t *txn, writes []byte) error {
	clear(s.keys)
	s.keys = s.keys[:0]
	for size := t.bytes; len(writes) > 0; {
		w, rest, err := wire.CutRecord(writes)
		if err == nil {
			size += len(w.Key) + len(w.Value)
			err = errors.Join(wire.CheckRecord(w), wire.CheckTxn(size))
		}
		if err != nil {
			return err
		}
		if n := len(s.keys); n > 0 && bytes.Compare(s.keys[n-1], w.Key) >= 0 {
			return errors.New("writes that are not in key order")
		}
		s.keys, writes = append(s.keys, w.Key), rest
	}
	return nil
}

func (s *Sequencer) checkModes(r *wire.Request) *wire.Reply {
	if len(r.Modes) == 0 {
		return nil
	}
	return cmp.Or(invalid(wire.CheckModes(r.Writes, r.Modes)), s.CheckLevel(wire.LevelModes, "adds and expiry"), s.checkDeadlines(r))
}

// checkRoom refuses an update that the replicated state has no room for.
func (s *Sequencer) checkRoom(c *Session, r *wire.Request) *wire.Reply {
	if r.Ticket < c.settled || r.Ticket-c.settled > state.MaxTickets {
		return refusal(wire.Code_CODE_UNAVAILABLE, "ticket %d is not among the client's unsettled commits", r.Ticket)
	}
	if s.blocked.Empty() {
		return nil
	}
	for _, key := range s.keys {
		slot := wire.SlotOf(key)
		if !s.blocked.Has(slot) {
			continue
		}
		var holders []string
		for _, n := range s.shards.Nodes {
			if wire.SlotsOf(n.Ready).Has(slot) {
				holders = append(holders, n.Member.Name)
			}
		}
		if len(holders) == 0 {
			return refusal(wire.Code_CODE_UNAVAILABLE, "slot %d has no replica: %d storage nodes have joined, and each slot needs %d",
				slot, len(s.shards.Nodes), s.shards.Replicas)
		}
		return refusal(wire.Code_CODE_UNAVAILABLE, "the backlog of slot %d is full, because storage node %s is down or far behind; see \"sgt status\"",
			slot, strings.Join(holders, " or "))
	}
	return nil
}

// checkSpace refuses a value for a node whose disk is nearly full.
func (s *Sequencer) checkSpace(writes []byte) *wire.Reply {
	if s.noSpace.Empty() {
		return nil
	}
	for w := range wire.Records(writes) {
		if !w.Deleted && s.noSpace.Has(wire.SlotOf(w.Key)) {
			return refusal(wire.Code_CODE_NO_SPACE, "the disk of storage node %s is nearly full, so only reads and deletes are served; delete keys, free some space, or add a node",
				strings.Join(s.fullNodes, " and "))
		}
	}
	return nil
}

func invalid(err error) *wire.Reply {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, wire.ErrTooLarge):
		return refusal(wire.Code_CODE_TOO_LARGE, "the leader refused it: %v", err)
	}
	return refusal(wire.Code_CODE_INVALID, "the leader refused it: %v", err)
}
