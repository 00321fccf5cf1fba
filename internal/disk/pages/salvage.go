package pages

import (
	"bytes"
	"iter"
	"slices"
)

// Want describes a bucket to Salvage.
type Want struct {
	Name string
	// Starts reports whether the bucket, which has this sequence, may begin with key.
	Starts func(sequence uint64, key []byte) bool
}

// Salvage finds the entries of a file whose structure is damaged. It must never take
// an old copy of a page for the present one, since the entries there look as good.
type Salvage struct {
	s       *Snapshot
	buckets map[string]*Bucket

	free    claims // nil if that is not known
	claimed claims

	loose    []pointer
	resolved map[origin]uint64 // 0 for a pointer that leads nowhere
}

// origin is an element of a branch, or with index -1 the entry of a bucket.
type origin struct {
	bucket string
	page   uint64
	index  int
}

// pointer is a page number, with a test of the first key that it should lead to.
type pointer struct {
	origin
	target uint64
	starts func(key []byte) bool
	// from is the branch, if it is not the entry of a bucket.
	from *page
}

// Salvage works out which pages belong to the buckets. Of two that claim a page, the earlier gets it.
func (s *Snapshot) Salvage(wanted []Want) *Salvage {
	v := &Salvage{s: s, buckets: map[string]*Bucket{}, claimed: newClaims(s.pages()), resolved: map[origin]uint64{}}
	attempt(v.readFreelist)
	top, ok := v.guess(s.meta.root())
	if !ok || top.branch {
		return v
	}
	v.claimPage(top)
	for _, w := range wanted {
		entry, inline := top.guessBucket(w.Name)
		if entry == nil {
			continue
		}
		b := &Bucket{Name: w.Name, Sequence: native.Uint64(entry[8:]), s: s, root: native.Uint64(entry)}
		if v.buckets[w.Name] = b; inline {
			b.inline = entry[bucketBytes:]
		} else {
			v.follow(pointer{origin{w.Name, 0, -1}, b.root, func(key []byte) bool { return w.Starts(b.Sequence, key) }, nil})
		}
	}
	for len(v.loose) > 0 {
		p := v.loose[0]
		v.loose = v.loose[1:]
		if id := v.resolve(p); id != 0 {
			page, _ := v.guess(id)
			v.resolved[p.origin] = id
			v.claimTree(p.bucket, page)
		}
	}
	return v
}

// readFreelist does without the count: no page has the number 0, and the rest of the page is zeros.
func (v *Salvage) readFreelist() {
	at, pageBytes := v.s.meta.freelist(), uint64(v.s.pageBytes)
	b, free := v.s.from(at), newClaims(v.s.pages())
	if native.Uint64(b) != at && kindOf(b) != freelistPage {
		return
	}
	b = b[:min((overflowOf(b)+1)*pageBytes, uint64(len(b)))]
	v.claimed.add(at)
	for i := uint64(headBytes); i < uint64(len(b)); i += 8 {
		id := native.Uint64(b[i:])
		if id == 0 && (i-headBytes)/8 >= uint64(countOf(b)) {
			break
		}
		if v.claimed.add(at + i/pageBytes); id < v.s.pages() {
			free.add(id)
		}
	}
	v.free = free
}

func (v *Salvage) guess(id uint64) (p page, ok bool) {
	ok = attempt(func() {
		v.s.load(id)
		p = guessPage(id, v.s.from(id))
		p.confine(v.s.pageBytes)
	})
	return p, ok
}

// leadsTo reports whether page id starts as p says.
func (v *Salvage) leadsTo(p pointer, id uint64) bool {
	page, ok := v.guess(id)
	if !ok || page.count == 0 {
		return false
	}
	key, _ := page.cut(page.extent(0))
	return key != nil && attempt(func() { ok = p.starts(key) }) && ok
}

// follow claims what p leads to, if there is no doubt about that.
func (v *Salvage) follow(p pointer) {
	if v.claimed.has(p.target) || v.free.has(p.target) || !v.leadsTo(p, p.target) {
		v.loose, v.resolved[p.origin] = append(v.loose, p), 0
		return
	}
	page, _ := v.guess(p.target)
	v.claimTree(p.bucket, page)
}

func (v *Salvage) claimPage(p page) {
	v.claimed.add(p.id)
	if overflowOf(p.bytes) == 0 {
		return
	}
	attempt(func() {
		whole := parsePage(p.id, v.s.run(p.id))
		whole.vet(v.s.pageBytes, nil, native.Uint32(whole.element(0)))
		for i := range overflowOf(whole.bytes) {
			v.claimed.add(p.id + 1 + i)
		}
	})
}

func (v *Salvage) claimTree(bucket string, p page) {
	v.claimPage(p)
	for i := 0; p.branch && i < p.count; i++ {
		first, _ := p.cut(p.extent(i))
		v.follow(pointer{origin{bucket, p.id, i}, p.child(i), func(key []byte) bool { return bytes.Equal(key, first) }, &p})
	}
}

// orphans yields the pages that are neither free nor claimed.
func (v *Salvage) orphans(yield func(uint64) bool) {
	for id := range v.s.pages() {
		if !v.claimed.has(id) && !v.free.has(id) && !yield(id) {
			return
		}
	}
}

// resolve returns the page that a loose pointer should lead to, or 0.
func (v *Salvage) resolve(p pointer) uint64 {
	if v.free == nil {
		return 0
	}
	if v.free.has(p.target) && !v.claimed.has(p.target) && v.leadsTo(p, p.target) {
		if len(v.rivals(p)) == 0 { // so it is the list that is wrong
			return p.target
		}
		return 0 // one of them is an old copy of the other
	}
	if len(v.loose) == 0 {
		for _, id := range v.rivals(p) {
			if v.explainsAll(id) { // so the number is wrong
				return id
			}
		}
	}
	target, ok := v.guess(p.target)
	if !ok || v.free.has(p.target) || v.claimed.has(p.target) || p.from != nil && !p.from.resembles(p.index, &target) {
		return 0
	}
	return p.target // a key is wrong
}

// rivals returns the orphans that start as p says.
func (v *Salvage) rivals(p pointer) []uint64 {
	return slices.DeleteFunc(slices.Collect(v.orphans), func(id uint64) bool { return !v.leadsTo(p, id) })
}

// explainsAll reports whether the tree from id down is all the orphans.
func (v *Salvage) explainsAll(id uint64) bool {
	trial := &Salvage{s: v.s, free: v.free, claimed: slices.Clone(v.claimed), resolved: map[origin]uint64{}}
	page, _ := v.guess(id)
	trial.claimTree("", page)
	for range trial.orphans {
		return false
	}
	return len(trial.loose) == 0
}

// Sequence returns that of a bucket, which may be damaged.
func (v *Salvage) Sequence(bucket string) uint64 {
	if b := v.buckets[bucket]; b != nil {
		return b.Sequence
	}
	return 0
}

// Has reports whether the bucket's entry was found.
func (v *Salvage) Has(bucket string) bool { return v.buckets[bucket] != nil }

// Entries yields copies of a bucket's entries in the order of their pages, the damaged
// ones too. intact helps to find their bounds. A nil key stands for any number that are lost.
func (v *Salvage) Entries(bucket string, intact func(key, value []byte) bool) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		w := salvageWalk{v, bucket, newClaims(v.s.pages()), intact, yield}
		switch b := v.buckets[bucket]; {
		case b == nil:
			yield(nil, nil)
		case b.inline != nil:
			var p page
			if attempt(func() { p = guessPage(0, b.inline) }) && !p.branch {
				w.page(p)
			} else {
				yield(nil, nil)
			}
		default:
			w.pointer(origin{bucket, 0, -1}, b.root)
		}
	}
}

type salvageWalk struct {
	*Salvage
	bucket  string
	entered claims
	intact  func(key, value []byte) bool
	yield   func(key, value []byte) bool
}

func (w salvageWalk) pointer(from origin, id uint64) bool {
	if instead, ok := w.resolved[from]; ok {
		id = instead
	}
	p, ok := w.guess(id)
	if !ok {
		return w.yield(nil, nil)
	}
	return w.page(p)
}

func (w salvageWalk) page(p page) (more bool) {
	if p.id != 0 { // damage from now on cannot make a loop
		if !w.claimed.has(p.id) || w.entered.has(p.id) {
			return w.yield(nil, nil)
		}
		w.entered.add(p.id)
	}
	more = true
	for i := 0; more && i < p.count; i++ {
		if p.branch {
			more = w.pointer(origin{w.bucket, p.id, i}, p.child(i))
			continue
		}
		var key, value []byte
		attempt(func() {
			k, v := p.guessEntry(i, w.s.pageBytes, w.intact)
			key, value = bytes.Clone(k), bytes.Clone(v)
		})
		more = w.yield(key, value)
	}
	return more
}
