package sequencer

import "github.com/sgtdb/sgt/engine"

// A number is a place in this epoch's engine, which counts read-only commits too.
// Those are never logged, so the log and storage may never get as far as a number,
// and the next epoch may give it to another commit.
type number uint64

// A position is a place that the log has reached, or will with what is decided. It
// means the same to storage and in every epoch. An update's number is one.
type position uint64

func (p position) number() number { return number(p) }

// upTo returns n as a position, or limit if that is earlier.
func (n number) upTo(limit position) position { return min(position(n), limit) }

// asUpdate turns a bound on a last write into a position that storage will
// reach. The engine never collects an update that is not yet durable.
func (s *Sequencer) asUpdate(n number) position {
	if n <= s.engine.Floor() {
		return max(n.upTo(s.log.durable), s.barrier)
	}
	return max(n.upTo(s.log.decided), s.barrier)
}

// lastWrite returns a number after which key has not been written.
func (s *Sequencer) lastWrite(key []byte) number {
	return max(number(s.engine.LastWrite(key)), s.barrier.number())
}

// numbered is the engine, speaking in numbers.
type numbered struct{ *engine.Engine }

func (e numbered) Position() number { return number(e.Engine.Position()) }
func (e numbered) Floor() number    { return number(e.Engine.Floor()) }
func (e numbered) Collect(n number) { e.Engine.Collect(uint64(n)) }

func (e numbered) Resume(id engine.ID, start number) *engine.Txn {
	return e.Engine.Resume(id, uint64(start))
}

func (e numbered) ReadAt(t *engine.Txn, at number, keys ...[]byte) {
	e.Engine.ReadAt(t, uint64(at), keys...)
}

func (e numbered) Scanned(t *engine.Txn, span engine.Span, at number) {
	e.Engine.Scanned(t, span, uint64(at))
}

func (e numbered) LastWriteIn(span engine.Span) number { return number(e.Engine.LastWriteIn(span)) }
