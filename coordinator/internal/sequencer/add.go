package sequencer

import (
	"bytes"
	"strings"

	"github.com/sgtdb/sgt/internal/wire"
)

// resolveAdds turns the adds of r, a commit that is decided next, into writes of
// their sums. It reports false if it has answered r instead.
func (s *Sequencer) resolveAdds(t *txn, r *wire.Request) bool {
	writes, known, err := s.sums(r)
	switch {
	case !known:
		// The client reads them as any transaction would, so that it is not for the
		// leader to wait for a slow storage node.
		t.following.end()
		t.following = s.cache.bases.follow(r.AddedKeys(), s.cache.limit)
		s.turns.Read(t.turn, nil, nil, s.now)
		t.session.answer(r.Id, &wire.Reply{Code: wire.Code_CODE_NEED_VALUES})
	case err != nil:
		s.refuseAdds(t, r, err)
	default:
		r.Writes = writes
	}
	return known && err == nil
}

// refuseAdds tells t that an add cannot be made. That tells of a value, so t commits
// as a reader of the keys, and may have a conflict instead.
func (s *Sequencer) refuseAdds(t *txn, r *wire.Request, cause error) {
	s.start(t, r)
	s.engine.ReadAt(t.live, s.engine.Position(), r.AddedKeys()...)
	if _, cycle := s.engine.Commit(t.live); !s.verdict(t, r, cycle) {
		return
	}
	reply := refusal(wire.Code_CODE_NOT_NUMBER, "%s", strings.TrimPrefix(cause.Error(), wire.ErrNotNumber.Error()+": "))
	reply.Id = r.Id
	b := s.log.open() // a deposed leader must not answer, and an entry proves the lead
	b.answers = append(b.answers, answer{t.session, reply})
	s.finish(t, r)
}

// sums returns r's writes with a sum for each add, if the latest values are known.
func (s *Sequencer) sums(r *wire.Request) (writes []byte, known bool, err error) {
	writes = make([]byte, 0, len(r.Writes)+wire.MaxNumberBytes)
	bases := r.Bases
	for w, mode := range wire.Writes(r.Writes, r.Modes) {
		if mode == wire.Adding {
			var offered wire.Record
			offered, bases, _ = wire.CutRecord(bases)
			base, ok := s.latest(w.Key, offered, r.BasesAt)
			if !ok {
				return nil, false, nil
			}
			delta, err := w.Number()
			if err == nil {
				w.Value, err = base.Plus(delta)
			}
			if err != nil {
				return nil, true, err
			}
		}
		writes = wire.AppendRecord(writes, w)
	}
	return writes, true, nil
}

// latest returns the last decided value of key: one that the leader has, or else the
// one that the client has read, if it still holds. A large one comes back cut.
func (s *Sequencer) latest(key []byte, offered wire.Record, at *wire.ReadSet) (_ wire.Record, ok bool) {
	if r, k := s.cache.get(key); k != unknown {
		return r.Record, true
	}
	if r, written := s.cache.bases.get(key); written {
		return r, true
	}
	return offered, bytes.Equal(offered.Key, key) && at.GetEpoch() == s.epoch && s.lastWrite(key) <= number(at.GetSeq())
}
