package state

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// A Raft snapshot is the magic, the format byte, and then wire.StateParts, each
// after its length in four bytes. Raft's snapshot store adds the checksum.
const snapshotMagic = "sgt state\n"

// Snapshot is the whole state at one moment. It may be written beside Apply.
type Snapshot struct{ whole View }

// Save writes s for Restore.
func (s *Snapshot) Save(w io.Writer) error { return s.whole.writeTo(w) }

// Snapshot fails once an entry could not be read.
func (m *Machine) Snapshot() (*Snapshot, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.now
	r.outcomes.byClient, r.deadlines = nil, m.now.deadlines.copy()
	for _, known := range m.now.outcomes.byClient {
		r.outcomes.put(known.CloneVT())
	}
	return &Snapshot{r}, m.broken
}

// Restore replaces the state with a saved one.
func (m *Machine) Restore(from io.Reader) error {
	r, err := readState(from, m.changesBytes)
	if err != nil {
		return fmt.Errorf("cannot read the Raft snapshot: %w", err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.now, m.clockRead = *r, time.Now()
	return nil
}

// partWriter cuts the state into parts of bounded size.
type partWriter struct {
	w     io.Writer
	part  wire.StatePart
	bytes int
	frame []byte // scratch
	err   error
}

func (p *partWriter) grew(bytes int) {
	if p.bytes += bytes; p.bytes >= wire.BatchBytes {
		p.flush()
	}
}

func (p *partWriter) flush() {
	if p.err == nil {
		size := p.part.SizeVT()
		p.frame = slices.Grow(p.frame[:0], 4+size)[:4+size]
		binary.BigEndian.PutUint32(p.frame, uint32(size))
		if _, p.err = p.part.MarshalToSizedBufferVT(p.frame[4:]); p.err == nil {
			_, p.err = p.w.Write(p.frame)
		}
	}
	p.part.Reset()
	p.bytes = 0
}

func (r *View) writeTo(w io.Writer) error {
	p := &partWriter{w: w}
	format := byte(max(r.Level, wire.FirstLevel))
	_, p.err = w.Write(append([]byte(snapshotMagic), format))
	b := &r.Backlog
	p.part.Head = &wire.StateHead{
		Epoch: r.Epoch, EpochTerm: r.epochTerm, Number: r.number, Position: r.Position, Horizon: r.Horizon,
		Map: r.Shards, Pins: &wire.Pins{Pins: r.Pins},
		Floor: b.Floor, Trim: &wire.Trim{Through: b.Through, Keep: b.Keep.Bytes()}, Bases: b.Bases[:],
		Forgotten: r.outcomes.forgotten, SweptMs: r.outcomes.sweptMs,
		Level: r.Level, ClockMs: r.ClockMs, ChangesReach: r.Position - r.Changes.Floor,
		SkippedFrom: r.skipped.from, SkippedTo: r.skipped.to,
	}
	p.flush()
	for _, keys := range b.history {
		p.part.History = keys.entry
		p.flush()
	}
	for _, c := range b.parked {
		p.part.Parked = append(p.part.Parked, c)
		p.grew(c.SizeVT())
	}
	for _, c := range b.commits {
		p.part.Backlog = append(p.part.Backlog, c.Commit)
		p.grew(c.SizeVT())
	}
	for _, client := range slices.Sorted(maps.Keys(r.outcomes.byClient)) {
		known := r.outcomes.byClient[client]
		p.part.Outcomes = append(p.part.Outcomes, known)
		p.grew(known.SizeVT())
	}
	for changes := range r.Changes.chunksAfter(0) {
		p.part.Changes = changes // a part each, since they are most of the state and slow to copy
		p.flush()
	}
	for d := range r.deadlines.In(nil) {
		p.part.Deadlines = wire.AppendMillis(p.part.Deadlines, d.Key, d.Ms)
		p.grew(len(d.Key) + binary.MaxVarintLen64)
	}
	p.part.Last = true
	p.flush()
	return p.err
}

func readState(from io.Reader, changesBytes int64) (*View, error) {
	in := bufio.NewReader(from)
	head := make([]byte, len(snapshotMagic)+1)
	if _, err := io.ReadFull(in, head); err != nil || !bytes.HasPrefix(head, []byte(snapshotMagic)) {
		return nil, errors.New("it is not a snapshot of sgt's state")
	}
	if format := head[len(snapshotMagic)]; format == 0 || format > newestFormat {
		return nil, fmt.Errorf("it has format %d and this sgt reads up to format %d; upgrade sgt", format, newestFormat)
	}
	r := new(View)
	for {
		part, err := readPart(in)
		if err == nil {
			err = r.load(part, changesBytes)
		}
		if err != nil {
			return nil, fmt.Errorf("it is damaged or cut off: %w", err)
		}
		if part.Last {
			return r, nil
		}
	}
}

func readPart(in io.Reader) (*wire.StatePart, error) {
	var size uint32
	if err := binary.Read(in, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	if size > wire.MaxMessageBytes {
		return nil, fmt.Errorf("a part of %d bytes", size)
	}
	frame := make([]byte, size)
	if _, err := io.ReadFull(in, frame); err != nil {
		return nil, err
	}
	part := new(wire.StatePart)
	return part, part.UnmarshalVTUnsafe(frame)
}

func (r *View) load(part *wire.StatePart, changesBytes int64) error {
	b := &r.Backlog
	if h := part.Head; h != nil {
		r.Epoch, r.epochTerm, r.number, r.Position, r.Horizon = h.Epoch, h.EpochTerm, h.Number, h.Position, h.Horizon
		r.Shards, r.Pins, r.skipped = h.Map, h.Pins.GetPins(), skipped{h.SkippedFrom, h.SkippedTo}
		b.Floor, b.Through, b.Keep = h.Floor, h.Trim.GetThrough(), wire.SlotsOf(h.Trim.GetKeep())
		copy(b.Bases[:], h.Bases)
		r.outcomes.forgotten, r.outcomes.sweptMs = h.Forgotten, h.SweptMs
		r.Level, r.ClockMs, r.Changes = h.Level, h.ClockMs, Changes{Floor: h.Position - h.ChangesReach, Position: h.Position}
	}
	if r.Shards == nil {
		return errors.New("the head is missing")
	}
	if len(part.History) > 0 {
		var keys wire.Entry
		if err := keys.UnmarshalVTUnsafe(part.History); err != nil || len(keys.Commits) == 0 {
			return errors.New("the history is malformed")
		}
		b.remember(keysOnly{keys.Commits[len(keys.Commits)-1].Seq, part.History})
	}
	b.parked = append(b.parked, part.Parked...)
	for _, c := range part.Backlog {
		b.add(c)
	}
	for _, known := range part.Outcomes {
		r.outcomes.put(known)
	}
	for position, writes := range wire.Changes(part.Changes) {
		r.Changes.add(position, writes, changesBytes)
	}
	for key, ms := range wire.KeysAndMillis(part.Deadlines) {
		r.deadlines.set(key, ms)
	}
	r.Expiring = r.deadlines.summary()
	return nil
}
