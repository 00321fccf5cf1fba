package engine_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/theory/oracle"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// twists are things done to the engine alone, none of which may change a verdict.
type twists struct {
	resume  bool // end live transactions and enter their histories again
	partial bool // scan in both directions, stop early, and call Scanned late
	padding int  // the most unrelated commits between two operations
	paced   bool // allow a few steps at a time, and keep even short lists shorter
	queries bool // also check Stale, LastWrite and LastWriteIn
}

// tally counts what the schedules reached, so that a test can tell if they are too tame.
type tally struct {
	ops, commits, aborts int
	staleCommits         int
	longCycles           int // of four edges or more
	edges                [engine.ReadWrite + 1]int
	resumes, pauses      int
	cutScans             [2]int // forward, reverse
	longestWindow        int
}

// lockstep runs schedules on one engine, each beside a new oracle, and fails at
// the first difference. The engine is empty again after each schedule.
type lockstep struct {
	twists
	tally
	t      *testing.T
	rng    *rand.Rand
	engine *engine.Engine

	schedule  schedule.Schedule
	at        int
	oracle    *oracle.Memory
	txns      []*pair // by number
	lastWrite map[string]uint64
}

// pair is a transaction in the engine and in the oracle.
type pair struct {
	id     engine.ID
	live   *engine.Txn // nil until its first check
	ref    *oracle.Txn
	ended  bool
	start  uint64
	known  []string // got or written, so answered without a check
	writes [][]byte
	reads  []reading
	late   []reading // scans that the engine has not heard of yet
}

// reading is a key or, if that is empty, a span.
type reading struct {
	key      string
	span     engine.Span
	position uint64
}

func (l *lockstep) failf(format string, args ...any) {
	l.t.Helper()
	l.t.Fatalf("%s\nafter: %s\nrest:  %s", fmt.Sprintf(format, args...), l.schedule[:l.at], l.schedule[l.at:])
}

func (l *lockstep) run(s schedule.Schedule) {
	l.schedule, l.at, l.oracle, l.txns, l.lastWrite = s, 0, new(oracle.Memory), l.txns[:0], map[string]uint64{}
	for _, op := range s {
		l.at++
		if p := l.pair(op.Txn); !p.ended {
			l.ops++
			l.apply(p, op)
			l.disturb()
		}
	}
	for _, p := range l.txns {
		l.rollback(p)
	}
	l.finish(nil, func() { l.engine.Collect(l.engine.Position()) })
	if stats := l.engine.Stats(); stats != (engine.Stats{}) || l.engine.Keys() != 0 {
		l.failf("the engine did not drain: %+v", stats)
	}
}

func (l *lockstep) pair(n int) *pair {
	for next := len(l.txns) + 1; next <= n; next++ {
		l.txns = append(l.txns, &pair{id: engine.ID{N: uint64(next)}, ref: l.oracle.Begin(next)})
	}
	return l.txns[n-1]
}

// name keeps the order of the schedule's keys, but makes a, b into a, a\x00:
// neighbours with no key between them, where the bounds of spans can go wrong.
func (l *lockstep) name(key string) string {
	if !l.partial || key == "" {
		return key
	}
	i := key[0] - 'a'
	return string('a'+i/2) + strings.Repeat("\x00", int(i%2))
}

func (l *lockstep) apply(p *pair, op schedule.Op) {
	switch key := l.name(op.Key); op.Kind {
	case schedule.Read:
		l.read(p, key)
	case schedule.Scan:
		l.scan(p, engine.Span{Start: key, End: l.name(op.End)})
	case schedule.Write, schedule.Delete:
		p.ref.Write(key, op.Value)
		p.known, p.writes = append(p.known, key), append(p.writes, []byte(key))
	case schedule.Commit:
		l.commit(p)
	case schedule.Rollback:
		l.rollback(p)
	}
}

// ready returns p's transaction in the engine, fit for a check.
func (l *lockstep) ready(p *pair) *engine.Txn {
	if p.live == nil {
		p.live, p.start = l.engine.Begin(p.id), l.engine.Position()
	}
	l.catchUp(p)
	return p.live
}

// finish repeats a call for p until the engine has had steps enough for it.
func (l *lockstep) finish(p *pair, call func()) {
	for enough := false; !enough; {
		if l.paced {
			l.engine.Allow(1 + l.rng.IntN(20))
		}
		call()
		_, enough = l.engine.Allowed()
		if !enough && p != nil {
			l.pauses++
			l.pad(l.rng.IntN(8) / 7)
			l.engine.Allow(l.rng.IntN(200))
			l.engine.Collect(l.engine.Position())
		}
	}
}

func (l *lockstep) read(p *pair, key string) {
	var cycle engine.Cycle
	if !slices.Contains(p.known, key) {
		l.finish(p, func() { cycle = l.engine.Read(l.ready(p), []byte(key)) })
		p.known, p.reads = append(p.known, key), append(p.reads, reading{key: key, position: l.engine.Position()})
	}
	_, _, ok := p.ref.Read(key)
	l.agree(p, cycle, ok)
}

func (l *lockstep) commit(p *pair) {
	stale := l.queries && l.overwritten(p)
	if l.rng.IntN(2) == 0 {
		slices.SortFunc(p.writes, bytes.Compare)
	}
	var next, seq uint64
	var cycle engine.Cycle
	l.finish(p, func() {
		next = l.engine.Position() + 1
		seq, cycle = l.engine.Commit(l.ready(p), p.writes...)
	})
	if l.queries && p.live.Stale() != stale {
		l.failf("Stale is %v after the end", !stale)
	}
	if !l.agree(p, cycle, p.ref.TryCommit()) {
		return
	}
	if seq != next {
		l.failf("commit %d got the number %d", next, seq)
	}
	for _, key := range p.writes {
		l.lastWrite[string(key)] = seq
	}
	p.ended = true
	l.commits++
	if p.live.Stale() {
		l.staleCommits++
	}
}

func (l *lockstep) rollback(p *pair) {
	if p.ended = true; p.live != nil {
		l.engine.Abort(p.live)
	}
}

// agree compares the verdicts on an operation, and reports whether p goes on.
func (l *lockstep) agree(p *pair, cycle engine.Cycle, ok bool) bool {
	if ok != (cycle == nil) {
		l.failf("the oracle allows it: %v; the engine's cycle: %v", ok, cycle)
	}
	if !ok {
		l.verify(p, cycle)
		p.ended = true
		l.aborts++
	}
	return ok
}

var orders = map[engine.Kind]oracle.Order{
	engine.RealTime:   oracle.RealTime,
	engine.WriteWrite: oracle.WriteWrite,
	engine.WriteRead:  oracle.WriteRead,
	engine.ReadWrite:  oracle.ReadWrite,
}

// verify checks that cycle is a simple cycle from p, and true in every edge.
func (l *lockstep) verify(p *pair, cycle engine.Cycle) {
	if len(cycle) < 2 || cycle[0].From != p.id {
		l.failf("%v does not start at T%d", cycle, p.id.N)
	}
	for i, e := range cycle {
		again := slices.ContainsFunc(cycle[:i], func(before engine.Edge) bool { return before.From == e.From })
		if again || e.To != cycle[(i+1)%len(cycle)].From {
			l.failf("%v is not a simple cycle at edge %d", cycle, i)
		}
		if !p.ref.Holds(int(e.From.N), int(e.To.N), orders[e.Kind], e.Key) {
			l.failf("edge %d of %v is not in the history", i, cycle)
		}
		l.edges[e.Kind]++
	}
	if len(cycle) >= 4 {
		l.longCycles++
	}
}

// disturb does what may happen between two operations.
func (l *lockstep) disturb() {
	if l.padding > 0 && l.rng.IntN(4) == 0 {
		l.pad(l.rng.IntN(l.padding + 1))
	}
	if l.rng.IntN(3) == 0 {
		l.engine.Collect(l.engine.Position() + 1 - l.rng.Uint64N(min(4, l.engine.Position()+1)))
	}
	if !l.resume && !l.partial && !l.queries {
		return
	}
	for _, p := range l.txns {
		if p.ended || p.live == nil {
			continue
		}
		if l.rng.IntN(6) == 0 {
			l.catchUp(p)
		}
		if l.resume && l.rng.IntN(5) == 0 {
			l.reenter(p)
		}
		if l.queries && len(p.late) == 0 && p.live.Stale() != l.overwritten(p) {
			l.failf("Stale of T%d is %v", p.id.N, p.live.Stale())
		}
	}
	if l.queries {
		l.checkLastWrites()
	}
}

// pad adds commits that overlap nothing and conflict with nothing of the
// schedule's, so they only repeat what real time says already.
func (l *lockstep) pad(commits int) {
	for i := range commits {
		var writes [][]byte
		if i%16 == 0 && !l.partial {
			writes = append(writes, []byte{'~', byte(i)})
		}
		if _, cycle := l.engine.Commit(l.engine.Begin(engine.ID{Client: 1}), writes...); cycle != nil {
			l.failf("a blind write aborted: %v", cycle)
		}
	}
	l.longestWindow = max(l.longestWindow, l.engine.Stats().Commits)
}

// reenter does what a leader does with a client's history after losing its own.
func (l *lockstep) reenter(p *pair) {
	l.resumes++
	l.engine.Abort(p.live)
	l.engine.Collect(p.start)
	if p.live = l.engine.Resume(p.id, p.start); p.live == nil {
		l.failf("T%d cannot resume at %d, with the floor at %d", p.id.N, p.start, l.engine.Floor())
	}
	for _, r := range p.reads {
		if r.key != "" {
			l.engine.ReadAt(p.live, r.position, []byte(r.key))
		} else {
			l.engine.Scanned(p.live, r.span, r.position)
		}
	}
	p.late = nil
}

func (l *lockstep) overwritten(p *pair) bool {
	for key, seq := range l.lastWrite {
		for _, r := range p.reads {
			if seq > r.position && (r.key == key || r.key == "" && oracle.Span(r.span).Has(key)) {
				return true
			}
		}
	}
	return false
}

func (l *lockstep) checkLastWrites() {
	span := engine.Span{Start: "b", End: "d"}
	floor := l.engine.Floor()
	inSpan := floor
	for _, key := range slices.Sorted(maps.Keys(l.lastWrite)) {
		want := max(l.lastWrite[key], floor)
		if got := l.engine.LastWrite([]byte(key)); got != want {
			l.failf("LastWrite(%q) = %d, want %d", key, got, want)
		}
		if oracle.Span(span).Has(key) {
			inSpan = max(inSpan, want)
		}
	}
	if l.rng.IntN(4) != 0 { // mostly leave the ordered index behind, as scans do
		return
	}
	if got := l.engine.LastWriteIn(span); got != inSpan {
		l.failf("LastWriteIn(%q) = %d, want %d", span, got, inSpan)
	}
}
