package sequencer

import (
	"cmp"
	"slices"
	"time"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

// Each pin can keep one more version of every key, so they are bounded. The
// snapshots that a client opens at one position share one.
const (
	maxPins      = 1024
	maxPartyPins = 256
	// The last reservedPins go only to parties that have fewer than fewPins.
	reservedPins = 256
	fewPins      = 2

	maxPartySnapshots = 1 << 16

	// pinPatience is how long a snapshot waits for others to close.
	pinPatience = time.Second
)

// snapshots are the clients' open snapshots. The pins are replicated, so that
// they outlive the leader. Which snapshots are open is soft: each hello says it.
type snapshots struct {
	pins     []*wire.Pin // as decided; replaced, never changed
	lastSeen map[uint64]time.Time
	opening  []*Session // that have snapshots to open, in turn
}

// requestSnapshot leaves r for the next entry, so that all that come meanwhile share a pin.
func (s *Sequencer) requestSnapshot(w waiting) {
	c, r := w.session, w.request
	if err := wire.CheckSpan(r.Span); err != nil {
		c.answer(r.Id, invalid(err))
		return
	}
	s.release(c, r.Txn) // if the reply to a first copy was lost
	if c.party.snapshots >= maxPartySnapshots {
		c.answer(r.Id, refusal(wire.Code_CODE_UNAVAILABLE, "%s has %d snapshots open, which is the limit; close some", c.party, maxPartySnapshots))
		return
	}
	c.addSnapshot(r.Txn)
	s.occupy(c, w.bytes)
	c.opening = append(c.opening, w)
	if len(c.opening) == 1 {
		s.snapshot.opening = append(s.snapshot.opening, c)
	}
	s.log.open()
}

// openSnapshots adds to the open batch as many as a piece and the free pins allow.
func (s *Sequencer) openSnapshots() {
	var b *batch
	for n := len(s.snapshot.opening); n > 0 && s.steps < pieceSteps; n-- {
		c := s.snapshot.opening[0]
		s.snapshot.opening[0], s.snapshot.opening = nil, s.snapshot.opening[1:]
		for len(c.opening) > 0 && s.steps < pieceSteps {
			ids := s.pinnable(c)
			if len(ids) == 0 {
				break
			}
			if b == nil {
				b = s.log.open()
			}
			s.pin(c, slices.Min(ids), slices.Max(ids), b)
			for range ids {
				s.openSnapshot(s.shift(&c.opening), b)
			}
		}
		if len(c.opening) > 0 {
			s.snapshot.opening = append(s.snapshot.opening, c)
		}
	}
	if b != nil && len(b.snapshots) > 0 {
		b.closed = true
	}
	if b != nil && len(s.snapshot.opening) > 0 {
		b.closed = true
		s.log.open() // for the rest
	}
}

// pinnable returns the first of c's waiting snapshots that one pin can serve now.
// It refuses those that have been closed, or have waited too long.
func (s *Sequencer) pinnable(c *Session) (ids []uint64) {
	s.steps += len(s.snapshot.pins)
	own, kept := s.pinsOf(c.client), s.pinsKeptBy(c.party)
	most := 1
	if s.level.logged >= wire.LevelSharedPins {
		most = pieceSteps / requestSteps / 2
	}
	limit := maxPins
	if kept >= fewPins {
		limit -= reservedPins
	}
	free := kept < maxPartyPins && len(s.snapshot.pins) < limit || s.sharable(own) != nil
	for len(c.opening) > len(ids) && len(ids) < most {
		w := c.opening[len(ids)]
		wanted := !c.closed && c.snapshots.Contains(w.request.Txn)
		switch {
		case wanted && free:
			ids = append(ids, w.request.Txn)
		case len(ids) > 0, wanted && s.now.Sub(w.arrived) < pinPatience:
			return ids
		case !wanted:
			c.answer(s.shift(&c.opening).request.Id, withdrawn())
		default:
			s.release(c, s.shift(&c.opening).request.Txn)
			c.answer(w.request.Id, refusal(wire.Code_CODE_UNAVAILABLE,
				"too many snapshots are open: %s keeps %d positions and all together %d, and the limits are %d and %d; close some, and see \"sgt status\"",
				c.party, kept, len(s.snapshot.pins), maxPartyPins, limit))
		}
	}
	return ids
}

func (s *Sequencer) pinsOf(client uint64) (own []*wire.Pin) {
	for _, p := range s.snapshot.pins {
		if p.Client == client {
			own = append(own, p)
		}
	}
	return own
}

func (s *Sequencer) pinsKeptBy(p *party) (kept int) {
	for _, pin := range s.snapshot.pins {
		if cmp.Or(pin.Party, pin.Client) == p.id {
			kept++
		}
	}
	return kept
}

// sharable returns the pin among own that is at the latest position, or nil.
func (s *Sequencer) sharable(own []*wire.Pin) *wire.Pin {
	if n := len(own); n > 0 && position(own[n-1].Position) == s.log.decided && s.level.logged >= wire.LevelSharedPins {
		return own[n-1]
	}
	return nil
}

// pin keeps the latest position for c's snapshots from first to last.
func (s *Sequencer) pin(c *Session, first, last uint64, b *batch) {
	pins := slices.Clone(s.snapshot.pins)
	if shared := s.sharable(s.pinsOf(c.client)); shared != nil {
		first, last = min(first, shared.Id), max(last, shared.Id, shared.LastId)
		pins = slices.DeleteFunc(pins, func(p *wire.Pin) bool { return p == shared })
	}
	p := &wire.Pin{Client: c.client, Id: first, Position: uint64(s.log.decided)}
	if c.party.id != c.client {
		p.Party = c.party.id
	}
	if last > first {
		p.LastId = last
	}
	s.setPins(append(pins, p), b)
}

// openSnapshot is a read of its whole range that commits at once.
func (s *Sequencer) openSnapshot(w waiting, b *batch) {
	s.steps += requestSteps
	s.commitRead(s.engine.Begin(w.session.engineID(w.request.Txn)), w.request.Span)
	if w.request.WantTtls {
		b.snapshots = append(b.snapshots, w)
		return
	}
	b.answers = append(b.answers, answer{w.session, &wire.Reply{Id: w.request.Id, Stable: uint64(s.log.decided), Need: uint64(s.log.decided)}})
}

func (c *Session) addSnapshot(id uint64) {
	if !c.snapshots.Contains(id) {
		c.snapshots.Insert(id)
		c.party.snapshots++
	}
}

func (s *Sequencer) pinned(c *Session, id uint64) bool { return c.snapshots.Contains(id) }

func (s *Sequencer) release(c *Session, id uint64) {
	delete(c.timetables, id)
	if c.snapshots.Contains(id) {
		c.snapshots.Delete(id)
		c.party.snapshots--
		s.unpin(func(p *wire.Pin) bool { return p.Id <= id && id <= max(p.Id, p.LastId) && c.leftPin(p) })
	}
}

func (s *Sequencer) releaseAll(c *Session) {
	clear(c.timetables)
	c.party.snapshots -= c.snapshots.Len()
	c.snapshots = btree.Set[uint64]{}
	s.unpin(c.leftPin)
}

// leftPin reports whether p is c's, and none of its snapshots is open.
func (c *Session) leftPin(p *wire.Pin) bool {
	if p.Client != c.client {
		return false
	}
	left := true
	c.snapshots.Ascend(p.Id, func(id uint64) bool {
		left = id > max(p.Id, p.LastId)
		return false
	})
	return left
}

func (s *Sequencer) unpin(gone func(*wire.Pin) bool) {
	s.steps += len(s.snapshot.pins)
	if slices.ContainsFunc(s.snapshot.pins, gone) {
		s.setPins(slices.DeleteFunc(slices.Clone(s.snapshot.pins), gone), s.log.open())
	}
}

func (s *Sequencer) setPins(pins []*wire.Pin, b *batch) {
	s.snapshot.pins, b.entry.Pins = pins, &wire.Pins{Pins: pins}
}

// expirePins closes the snapshots of clients that have been away too long.
func (s *Sequencer) expirePins() {
	seen := map[uint64]time.Time{}
	for _, p := range s.snapshot.pins {
		at, known := s.snapshot.lastSeen[p.Client]
		if !known || s.sessions[p.Client] != nil {
			at = s.now
		}
		seen[p.Client] = at
	}
	s.snapshot.lastSeen = seen
	s.unpin(func(p *wire.Pin) bool { return s.now.Sub(seen[p.Client]) > s.limits.SnapshotGrace })
}

// Snapshots counts the open ones, and names the clients that keep many. Of a client
// that is cut off it knows only the pins.
func (s *Sequencer) Snapshots() (open uint64, hoarders []*wire.Hoarder) {
	pins := map[uint64]int{}
	for _, p := range s.snapshot.pins {
		pins[p.Client]++
	}
	for _, p := range s.snapshot.pins {
		n, hoarder := pins[p.Client], &wire.Hoarder{Client: p.Client}
		if c := s.sessions[p.Client]; c != nil && n > 0 {
			n, hoarder.Addr, hoarder.Tenant = c.snapshots.Len(), c.Addr, c.party.tenant
		}
		if n >= wire.HoardedSnapshots {
			hoarders = append(hoarders, hoarder)
		}
		open += uint64(n)
		delete(pins, p.Client)
	}
	return open, hoarders
}
