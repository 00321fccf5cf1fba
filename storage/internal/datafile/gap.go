package datafile

import (
	"bytes"
	"encoding/binary"

	"github.com/sgtdb/sgt/internal/wire"
)

// maxJunk is how many damaged entries in a row are looked at one by one.
const maxJunk = 16

// gap is what lies between two intact records of a chain.
type gap struct {
	before record
	junk   []entry
}

type entry struct{ key, sealed []byte }

func (g *gap) add(key, sealed []byte) {
	if len(g.junk) <= maxJunk {
		g.junk = append(g.junk, entry{key, sealed})
	}
}

// linksTo reports whether next came straight after e. One part of e may be damaged: if
// that is the link, the right one makes the checksum match again.
func (e entry) linksTo(next []byte) bool {
	r, ok := split(e.key, e.sealed)
	if !ok || r.link == linkTo(next) {
		return ok
	}
	r.link = linkTo(next)
	return binary.BigEndian.Uint32(r.seal()) == binary.BigEndian.Uint32(e.sealed)
}

// loss is records that a chain has lost. Both fields are zero if it is not known how many.
type loss struct {
	link uint32 // to the one that is lost
	key  []byte // of that, if it is known
}

// losses returns what is missing in g, which ends at the key after.
func (g *gap) losses(after []byte) (losses []loss) {
	link := g.before.link
	for i, e := range g.junk {
		next := after
		if i+1 < len(g.junk) {
			next = g.junk[i+1].key
		}
		if link == linkTo(after) || link == 0 || !e.linksTo(next) {
			break
		}
		if losses = append(losses, loss{link: link}); linkTo(e.key) == link {
			losses[i].key = e.key
		}
		link = linkTo(next)
	}
	if link != linkTo(after) || len(losses) > 0 && len(losses) < len(g.junk) {
		return []loss{{}}
	}
	return losses
}

// between returns the keys after a and before b, where nil is either end.
func between(a, b []byte) *wire.Span {
	span := &wire.Span{End: bytes.Clone(b)}
	if a != nil {
		span.Start = keyAfter(a)
	}
	return span
}

// noteLosses adds the holes for a gap of the chain with this name, which ends at the key after.
func (h *head) noteLosses(chain string, g *gap, after []byte) {
	for _, l := range g.losses(after) {
		switch before := g.before.key; {
		case chain == keysBucket && l.key != nil:
			h.loseKeys(spanOf(l.key), l.link, slotOf(l.key))
		case chain == keysBucket:
			h.loseKeys(between(before, after), l.link, wire.AllSlots().Bytes())
		case chain != historyBucket: // the copy that needed those notes has been stopped
		case l.key != nil:
			h.losePast(spanOf(keyOf(l.key)), slotOf(keyOf(l.key)))
		case before != nil && after != nil && generationOf(before) == generationOf(after):
			h.losePast(&wire.Span{Start: keyOf(before), End: keyAfter(keyOf(after))}, wire.AllSlots().Bytes())
		default:
			h.losePast(new(wire.Span), wire.AllSlots().Bytes())
		}
	}
}

func (h *head) loseKeys(span *wire.Span, link uint32, slots []byte) {
	h.lose(&wire.Hole{Span: span, Slots: slots, Link: link})
}

func (h *head) losePast(span *wire.Span, slots []byte) {
	h.lose(&wire.Hole{Span: span, Slots: slots, Below: max(h.reached(), 1)})
}

func (h *head) lose(hole *wire.Hole) {
	for _, hole := range (Holes{hole}).Only(wire.SlotsOf(h.checkpoint.Present)) {
		h.addHole(hole, h.reached())
	}
}
