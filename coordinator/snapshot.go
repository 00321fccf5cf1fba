package coordinator

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/fault"
	"github.com/sgtdb/sgt/internal/wire"
)

// A Raft snapshot is the magic, the format byte, and then wire.StateParts, each
// after its length in four bytes. Raft's snapshot store adds the checksum.
const (
	snapshotMagic  = "sgt state\n"
	snapshotFormat = 1
)

// Snapshot implements raft.FSM.
func (s *state) Snapshot() (raft.FSMSnapshot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.replicated
	r.outcomes.byClient = nil
	for _, known := range s.outcomes.byClient {
		r.outcomes.put(known.CloneVT())
	}
	return stateSnapshot{&r, s.faults}, s.broken
}

// Restore implements raft.FSM.
func (s *state) Restore(from io.ReadCloser) error {
	r, err := readState(from)
	if err != nil {
		return fmt.Errorf("cannot read the Raft snapshot: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replicated = *r
	return nil
}

type stateSnapshot struct {
	*replicated
	faults *fault.Injector
}

func (stateSnapshot) Release() {}

func (s stateSnapshot) Persist(sink raft.SnapshotSink) error {
	if err := errors.Join(s.faults.Disk(), s.writeTo(sink)); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	s.faults.Crash(fault.MidSnapshot)
	return sink.Close()
}

// partWriter cuts the state into parts of bounded size.
type partWriter struct {
	w     io.Writer
	part  wire.StatePart
	bytes int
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
		frame := make([]byte, 4+size)
		binary.BigEndian.PutUint32(frame, uint32(size))
		if _, p.err = p.part.MarshalToSizedBufferVT(frame[4:]); p.err == nil {
			_, p.err = p.w.Write(frame)
		}
	}
	p.part.Reset()
	p.bytes = 0
}

func (r *replicated) writeTo(w io.Writer) error {
	p := &partWriter{w: w}
	_, p.err = w.Write(append([]byte(snapshotMagic), snapshotFormat))
	b := &r.backlog
	p.part.Head = &wire.StateHead{
		Epoch: r.epoch, EpochTerm: r.epochTerm, Number: r.number, Position: r.position, Horizon: r.horizon,
		Map: r.shards, Pins: &wire.Pins{Pins: r.pins},
		Floor: b.floor, Trim: &wire.Trim{Through: b.through, Keep: b.keep.Bytes()}, Bases: b.bases[:],
		Forgotten: r.outcomes.forgotten, SweptMs: r.outcomes.sweptMs,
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
	p.part.Last = true
	p.flush()
	return p.err
}

func readState(from io.Reader) (*replicated, error) {
	in := bufio.NewReader(from)
	head := make([]byte, len(snapshotMagic)+1)
	if _, err := io.ReadFull(in, head); err != nil || !bytes.HasPrefix(head, []byte(snapshotMagic)) {
		return nil, errors.New("it is not a snapshot of sgt's state")
	}
	if format := head[len(snapshotMagic)]; format != snapshotFormat {
		return nil, fmt.Errorf("it has format %d and this sgt reads format %d; upgrade sgt", format, snapshotFormat)
	}
	r := new(replicated)
	for {
		part, err := readPart(in)
		if err == nil {
			err = r.load(part)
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

func (r *replicated) load(part *wire.StatePart) error {
	b := &r.backlog
	if h := part.Head; h != nil {
		r.epoch, r.epochTerm, r.number, r.position, r.horizon = h.Epoch, h.EpochTerm, h.Number, h.Position, h.Horizon
		r.shards, r.pins = h.Map, h.Pins.GetPins()
		b.floor, b.through, b.keep = h.Floor, h.Trim.GetThrough(), wire.SlotsOf(h.Trim.GetKeep())
		copy(b.bases[:], h.Bases)
		r.outcomes.forgotten, r.outcomes.sweptMs = h.Forgotten, h.SweptMs
	}
	if r.shards == nil {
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
	return nil
}
