package datafile

import (
	"bytes"
	"errors"

	"github.com/sgtdb/sgt/internal/disk"
)

// Damage is what a File knows to be wrong with it.
type Damage struct {
	Cause  error // of damage that Repair has yet to see to, and that may be anywhere
	Broken bool  // so that takes a rebuild
	Holes  Holes
}

// Damage returns what is known now.
func (f *File) Damage() (d Damage) {
	if found := f.suspect.Load(); found != nil { // first, since a repair clears it last
		d.Cause = found
	}
	if damage := f.broken.Load(); damage != nil {
		d.Cause, d.Broken = damage.Cause, true
	}
	d.Holes = f.now.Load().totals.Holes
	return d
}

// Repair turns the damage that has been met into holes. It cuts damaged records out
// in place, and rebuilds the file only if its structure is broken. A rebuild gives up,
// and changes nothing, once proceed returns an error.
func (f *File) Repair(proceed func() error) error {
	found := f.suspect.Load()
	if found != nil && f.broken.Load() == nil {
		err := f.Update(func(t *Txn) {
			if !t.excise(found.place) && found.state == t.state { // no record explains it
				panic(errors.New(found.cause))
			}
		})
		if err != nil && !f.IsDamage(err) {
			return err
		}
	}
	if f.broken.Load() != nil {
		if err := disk.Guard(f.Path+disk.NextSuffix, func() error { return f.rebuild(proceed) }); err != nil {
			return err
		}
	}
	f.suspect.CompareAndSwap(found, nil)
	return nil
}

// excise cuts out the damaged records at and next to p, and reports whether the chain was broken there.
func (t *Txn) excise(p place) (found bool) {
	e := map[string]*editor{keysBucket: t.edits.keys, historyBucket: t.edits.history, overtakenBucket: t.edits.overtaken}[p.chain]
	raw := e.chain.newCursor()
	raw.Seek(p.key)
	g := gap{before: e.chain.start()}
	for key, sealed := raw.Prev(); key != nil; key, sealed = raw.Prev() {
		if r, ok := t.intact(key, sealed); ok {
			g.before = r
			break
		}
	}
	for {
		key, sealed := raw.Next()
		after, ok := t.intact(key, sealed)
		if key != nil && !ok {
			g.add(key, sealed)
			t.cut(e, key, sealed)
			continue
		}
		if len(g.junk) > 0 || g.before.link != linkTo(key) {
			t.noteLosses(p.chain, &g, key)
			g.before.link, found = linkTo(key), true
			e.store(g.before)
		}
		if key == nil || bytes.Compare(key, p.key) > 0 {
			return found
		}
		g = gap{before: after}
	}
}

// cut leaves the chunks of a record that cannot be trusted to name its own.
func (t *Txn) cut(e *editor, key, sealed []byte) {
	if r, ok := tryUnseal(key, sealed); ok {
		t.drop(decodeVersion(r.body))
	}
	e.delete(key)
	e.removed++
}

// intact checks a record and its value.
func (v *View) intact(key, sealed []byte) (record, bool) {
	r, ok := tryUnseal(key, sealed)
	if ok {
		_, ok = v.tryAppendValue(nil, decodeVersion(r.body))
	}
	return r, ok
}

// Scrub is a place in a pass over the file. The zero Scrub is the start.
type Scrub struct {
	chain int
	from  []byte
}

// Done reports whether the pass has ended.
func (s *Scrub) Done() bool { return s.chain == 2 }

// Scrub checks about this many bytes of records, their values and their pages, and
// returns how many it has. It moves s on, unless it meets damage.
func (f *File) Scrub(s *Scrub, limit int) (read int, err error) {
	err = f.view(true, func(v *View) {
		var value []byte
		c := [...]*chain{&v.keys, &v.history}[s.chain].cursor(toTheEnd)
		r := c.seek(s.from)
		for ; r.key != nil && read < limit; r = c.next() {
			value = v.AppendValue(value[:0], c.chain.version(r))
			read += len(r.key) + recordHead + len(value)
		}
		if s.from = bytes.Clone(r.key); r.key == nil {
			s.chain++
		}
	})
	return read, err
}
