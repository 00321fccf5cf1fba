package sequencer

import (
	"bytes"
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/wire"
)

// Seeded clients retry until they commit, against a sequencer whose clock stands
// still. So no turn ends by its time limit, and a deadlock would stay one.
func TestRetriesAreSerializableAndFinish(t *testing.T) {
	var total coverage
	for seed := range uint64(300) {
		w := &world{rig: newRig(t), random: rand.New(rand.NewPCG(seed, 0)), seed: seed, attempts: map[uint64]*attempt{}, seen: &total}
		w.cache.limit = 3 * indexBytes // so that reads miss
		w.RaiseLevel(wire.LevelModified)
		w.settle()
		w.run()
		w.checkSerializable()
	}
	if slices.Min([]int{total.cycles, total.lookedBack, total.frozen, total.oldest, total.held, total.queued, total.values, total.fetched, total.pages}) < 50 {
		t.Errorf("the seeds cover too little: %+v", total)
	}
}

type coverage struct{ cycles, lookedBack, frozen, oldest, held, queued, values, fetched, pages int }

const worldKeys = "abcdef"

type world struct {
	*rig
	random *rand.Rand
	seed   uint64
	seen   *coverage

	actors   []*actor
	attempts map[uint64]*attempt // by id
	step     int
	misses   []*Miss // under way
}

// actor runs one transaction after another. A read of one letter is a get, and
// of two a scan from the first up to the second.
type actor struct {
	session       *Session
	left          int
	reads, writes []string
	retries       int
	age           uint64
	lostKey       []byte

	now     *attempt
	next    int // of reads
	request *wire.Request
	reply   func() *wire.Reply
	history []*wire.ReadSet
}

type attempt struct {
	id           uint64
	began, ended int               // steps; ended is 0 unless it committed
	read         map[string]uint64 // the position at which it read each key
	writes       []string
	seq          uint64
	oldest       bool // no older turn has been asked for during it
}

func (w *world) run() {
	for client := range uint64(6) {
		w.actors = append(w.actors, &actor{session: w.client(client + 1), left: 4})
	}
	for idle := 0; slices.ContainsFunc(w.actors, func(a *actor) bool { return a.left > 0 }); w.step++ {
		switch roll := w.random.IntN(10); {
		case roll == 0:
			w.vouch()
		case roll == 1 && len(w.log.queue) > 0:
			w.replicate()
			w.Appended()
		case roll == 2:
			w.opened = w.now.Add(-fenceGrace)
			w.Tick(w.now)
		case roll == 3:
			w.stepFetch()
		case w.act(w.actors[w.random.IntN(len(w.actors))]):
			idle = 0
		}
		if idle++; idle > 2000 || w.step > 100_000 {
			w.Fatalf("seed %d: no progress, with %v", w.seed, w.Queues())
		}
		w.work()
		w.seen.held += int(min(w.Queues().HeldCommits, 1))
		w.seen.queued += int(min(w.Queues().WaitingTurns, 1))
	}
	if w.settle(); !w.Queues().EqualVT(new(wire.Queues)) || w.heldBytes != 0 || w.outboxes.due != 0 || w.room != (room{}) || w.engine.Stats().Live != 0 {
		w.Fatalf("seed %d: left %v and %+v", w.seed, w.Queues(), w.engine.Stats())
	}
}

// stepFetch begins the fetches, or ends one: late, or with some of its values.
func (w *world) stepFetch() {
	w.misses = append(w.misses, w.TakeMisses()...)
	if len(w.misses) == 0 {
		return
	}
	i := w.random.IntN(len(w.misses))
	m, found := w.misses[i], wire.Page{}
	if w.random.IntN(4) == 0 || position(m.Need) > w.log.durable {
		w.Overdue(m)
		return
	}
	at := m.Need + w.random.Uint64N(m.At-m.Need+1) // storage may lag behind At
	for _, key := range m.Keys {
		if w.random.IntN(4) > 0 {
			found.Items = append(found.Items, w.logged(key, at))
			w.seen.fetched++
		}
	}
	if m.Query != nil {
		found = w.loggedPage(m.Query.Span, at)
		found.Keep(m.Query.Limit)
	}
	w.misses = slices.Delete(w.misses, i, i+1)
	w.Fetched(m, found)
}

func (w *world) loggedPage(span *wire.Span, position uint64) wire.Page {
	page := wire.Page{Span: span}
	for _, key := range worldKeys {
		page.Items = append(page.Items, w.logged([]byte{byte(key)}, position))
	}
	page.Trim()
	return page
}

func (w *world) act(a *actor) bool {
	switch {
	case a.left == 0, a.reply != nil && a.reply() == nil:
		return false
	case a.reply != nil:
		w.hear(a, a.reply())
	default:
		w.send(a)
	}
	return true
}

func (w *world) draw(a *actor) {
	a.reads, a.writes = nil, nil
	order := w.random.Perm(len(worldKeys))
	for _, i := range order[:1+w.random.IntN(4)] {
		read := worldKeys[i : i+1]
		if w.random.IntN(4) == 0 {
			read += string(rune(read[0] + 1))
		}
		a.reads = append(a.reads, read)
	}
	for _, i := range slices.Sorted(slices.Values(w.random.Perm(len(worldKeys))[:w.random.IntN(3)])) {
		a.writes = append(a.writes, worldKeys[i:i+1])
	}
}

func (w *world) send(a *actor) {
	if a.now == nil {
		if a.retries == 0 {
			w.draw(a)
		}
		a.now, a.next = &attempt{id: uint64(len(w.attempts) + 1), began: w.step, read: map[string]uint64{}, writes: a.writes}, 0
		w.attempts[a.now.id] = a.now
	}
	r := commit(a.now.id, a.writes...)
	view := len(a.writes) == 0
	switch {
	case view && a.next == 0 && a.retries >= 1+w.random.IntN(2): // sooner than a client would, to cover it
		r = &wire.Request{Op: wire.Op_OP_READ, Txn: a.now.id, Freeze: true}
	case a.next == len(a.reads):
	case len(a.reads[a.next]) == 1:
		r = firstRead(a.now.id, a.reads[a.next])
	default:
		span := []byte(a.reads[a.next])
		r = &wire.Request{Op: wire.Op_OP_SCAN, Txn: a.now.id, Span: &wire.Span{Start: span[:1], End: span[1:]}}
		r.PageKeys, r.OnlyPage = uint32(w.random.IntN(3)), w.random.IntN(2) == 0
	}
	r.Begin, r.LookBack, r.History, a.history = a.next == 0, view && a.retries == 1, a.history, nil
	r.WantValues = w.random.IntN(2) == 0
	if r.Begin && !view && a.retries > 0 {
		r.Turn = &wire.Turn{Age: a.age, Reads: [][]byte{a.lostKey}, Grows: a.retries > 1}
		for _, key := range a.writes {
			r.Turn.Writes = append(r.Turn.Writes, []byte(key))
		}
		a.now.oldest = true
		w.rankTurns()
	}
	a.request, a.reply = r, w.ask(a.session, r)
}

// rankTurns leaves the mark of the oldest on at most one attempt.
func (w *world) rankTurns() {
	takers := slices.DeleteFunc(slices.Clone(w.actors), func(a *actor) bool { return a.now == nil || a.retries == 0 || len(a.writes) == 0 })
	slices.SortStableFunc(takers, func(a, b *actor) int { return cmp.Compare(a.age, b.age) })
	for _, a := range takers[1:] {
		a.now.oldest = false
	}
}

func (w *world) hear(a *actor, reply *wire.Reply) {
	t, r := a.now, a.request
	a.reply = nil
	switch {
	case reply.Code == wire.Code_CODE_CONFLICT:
		if t.oldest && a.retries > 1 {
			w.Fatalf("seed %d: the oldest transaction lost, by %v", w.seed, reply.Cycle)
		}
		w.checkCycle(t, r, reply.Cycle)
		a.now, a.retries, a.lostKey = nil, a.retries+1, reply.Cycle[0].Key
	case reply.Code != ok:
		w.Fatalf("seed %d: %v", w.seed, reply)
	case reply.Frozen:
		for _, key := range worldKeys {
			t.read[string(key)] = reply.Stable
		}
		w.seen.frozen++
		w.ask(a.session, &wire.Request{Op: wire.Op_OP_ROLLBACK, Txn: t.id})
		fallthrough
	case r.Op == wire.Op_OP_COMMIT:
		if t.oldest && a.retries > 1 {
			w.seen.oldest++
		}
		t.ended, a.now, a.retries, a.left = w.step, nil, 0, a.left-1
	default:
		if r.Begin && a.retries == 0 {
			a.age = reply.Stable
		}
		if r.LookBack && number(reply.Seq) < w.engine.Position() {
			w.seen.lookedBack++
		}
		if r.Op == wire.Op_OP_SCAN {
			a.history = []*wire.ReadSet{{Epoch: w.epoch, Seq: reply.Seq, Stable: reply.Stable, Span: reply.Span}}
		}
		t.read[a.reads[a.next][:1]] = reply.Stable
		w.checkValues(reply)
		a.next++
	}
}

// logged returns the value of key at a durable position.
func (w *world) logged(key []byte, position uint64) wire.Item {
	value := wire.Item{Record: wire.Record{Key: key, Deleted: true}}
	for c := range new(w.state.View().Backlog).Since(0) {
		for written := range wire.Records(c.Writes) {
			if c.Seq <= position && bytes.Equal(written.Key, key) {
				value = wire.Item{Record: written, Modified: c.Seq}
			}
		}
	}
	return value
}

// checkValues holds the values in a reply to those of the log.
func (w *world) checkValues(reply *wire.Reply) {
	if reply.Page != nil {
		w.seen.pages++
		if want := w.loggedPage(reply.Page, reply.Stable).Items; len(reply.Modified) != len(want) {
			w.Fatalf("seed %d: got %v, and the log has %+v", w.seed, reply, want)
		}
	}
	for got := range reply.Items().All() {
		w.seen.values++
		if want := w.logged(got.Key, reply.Stable); got.Deleted != want.Deleted || !bytes.Equal(got.Value, want.Value) || !got.Deleted && got.Modified != want.Modified {
			w.Fatalf("seed %d: got %+v, and the log has %+v", w.seed, got, want)
		}
	}
}

// number gives each update in the log its number. An attempt's id is its ticket.
func (w *world) number() {
	for c := range new(w.state.View().Backlog).Since(0) {
		w.attempts[c.Ticket].seq = c.Seq
	}
}

// precedes reports whether a must come before b because of key.
func precedes(a, b *attempt, key string) bool {
	wrote := func(t *attempt) bool { return t.seq != 0 && slices.Contains(t.writes, key) }
	aAt, aRead := a.read[key]
	bAt, bRead := b.read[key]
	return wrote(a) && wrote(b) && a.seq < b.seq || wrote(a) && bRead && a.seq <= bAt || aRead && wrote(b) && aAt < b.seq
}

// checkCycle holds each edge to what the transactions were told. The loser counts
// with the request that was refused.
func (w *world) checkCycle(loser *attempt, r *wire.Request, cycle []*wire.Edge) {
	w.seen.cycles++
	w.number()
	at := uint64(math.MaxUint64)
	if r.Op == wire.Op_OP_COMMIT {
		loser.seq = at
	} else if r.LookBack {
		at = slices.Min(slices.Collect(maps.Values(loser.read)))
	}
	for _, key := range slices.Concat(r.Keys, [][]byte{r.Span.GetStart()}) {
		loser.read[string(key)] = at
	}
	for i, e := range cycle {
		from, to := w.attempts[e.FromTxn], w.attempts[e.ToTxn]
		var holds bool
		switch {
		case engine.Kind(e.Kind) == engine.RealTime: // the leader's own order, which no client sees
			holds = to.ended == 0 || from.began < to.ended
		case len(from.read) == 0: // frozen, and its answer has not been heard
			holds = len(from.writes) == 0 && slices.Contains(to.writes, string(e.Key))
		default:
			holds = precedes(from, to, string(e.Key))
		}
		if !holds || cycle[0].FromTxn != loser.id || e.ToTxn != cycle[(i+1)%len(cycle)].FromTxn {
			w.Fatalf("seed %d: edge %d of %v is not true of %+v and %+v", w.seed, i, cycle, from, to)
		}
	}
	loser.seq = 0
}

// checkSerializable takes away one committed transaction after another that none
// of the rest must precede.
func (w *world) checkSerializable() {
	w.number()
	rest := slices.DeleteFunc(slices.Collect(maps.Values(w.attempts)), func(t *attempt) bool {
		if t.ended == 0 && t.seq != 0 {
			w.Fatalf("seed %d: attempt %d aborted, and is in the log", w.seed, t.id)
		}
		return t.ended == 0
	})
	for len(rest) > 0 {
		first := slices.IndexFunc(rest, func(b *attempt) bool {
			return !slices.ContainsFunc(rest, func(a *attempt) bool {
				return a != b && (a.ended < b.began || strings.ContainsFunc(worldKeys, func(key rune) bool { return precedes(a, b, string(key)) }))
			})
		})
		if first < 0 {
			w.Fatalf("seed %d: %d committed transactions have no serial order", w.seed, len(rest))
		}
		rest = slices.Delete(rest, first, first+1)
	}
}
