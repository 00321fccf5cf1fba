package wire

import (
	"encoding/binary"
	"iter"
)

// Item is what a read finds of a key.
type Item struct {
	Record
	Modified uint64 // the commit that wrote it; 0 if it is absent, or an older node did not say
	Omitted  bool   // it is present, but Value was left out
}

// Run is items as they travel: records, and Modified for each. An omitted value is
// a deleted record with a position. Releases before 0.3 send the records alone.
type Run struct {
	Records  []byte
	Modified []uint64
}

// RunOf returns a run of items, which omits their values if keysOnly is set.
func RunOf(items []Item, keysOnly bool) Run {
	size := 0
	for _, item := range items {
		size += len(item.Key) + 2*(binary.MaxVarintLen16-1)
		if !keysOnly {
			size += len(item.Value)
		}
	}
	r := Run{make([]byte, 0, size), make([]uint64, 0, len(items))}
	for _, item := range items {
		item.Omitted = item.Omitted || keysOnly
		r.Append(item)
	}
	return r
}

// Append adds item to r.
func (r *Run) Append(item Item) {
	if item.Deleted {
		item.Modified = 0
	}
	item.Deleted = item.Deleted || item.Omitted
	r.Records, r.Modified = AppendRecord(r.Records, item.Record), append(r.Modified, item.Modified)
}

// Cut takes the first item off r. It points into r's records.
func (r *Run) Cut() (item Item, ok bool) {
	var err error
	if item.Record, r.Records, err = CutRecord(r.Records); err != nil {
		return Item{}, false
	}
	if len(r.Modified) > 0 {
		item.Modified, r.Modified = r.Modified[0], r.Modified[1:]
	}
	if item.Deleted && item.Modified != 0 {
		item.Deleted, item.Omitted = false, true
	}
	return item, true
}

// All yields the items of r.
func (r Run) All() iter.Seq[Item] {
	return func(yield func(Item) bool) {
		for rest := r; ; {
			if item, ok := rest.Cut(); !ok || !yield(item) {
				return
			}
		}
	}
}

// Items returns what the leader has sent of the values.
func (r *Reply) Items() Run { return Run{r.Fresh, r.Modified} }

// Items returns what a storage node has found.
func (r *Result) Items() Run { return Run{r.Records, r.Seqs} }
