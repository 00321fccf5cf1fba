package turns

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// script drives a table by name. Claims are words: "r:x" and "w:x" for keys,
// "s:a-m" for a span, and "grows".
type script struct {
	*testing.T
	table *Table[string]
	now   time.Time
	turns map[string]*Turn[string]
	ready []string
}

const longest = 5 * time.Second

func newScript(t *testing.T) *script {
	return &script{T: t, table: New[string](longest, 128<<20, func(Event, time.Duration) {}), now: time.Unix(1e9, 0), turns: map[string]*Turn[string]{}}
}

func keys(names ...string) (list [][]byte) {
	for _, name := range names {
		list = append(list, []byte(name))
	}
	return list
}

// ask is for an attempt that last ran for 450 ms, so its time limit is a second.
func (s *script) ask(name string, age uint64, claims string) *script {
	turn := &wire.Turn{Age: age, RunMs: 450}
	for word := range strings.FieldsSeq(claims) {
		switch kind, key, _ := strings.Cut(word, ":"); kind {
		case "r":
			turn.Reads = append(turn.Reads, []byte(key))
		case "w":
			turn.Writes = append(turn.Writes, []byte(key))
		case "s":
			start, end, _ := strings.Cut(key, "-")
			turn.Spans = append(turn.Spans, &wire.Span{Start: []byte(start), End: []byte(end)})
		default:
			turn.Grows = true
		}
	}
	var granted bool
	if s.turns[name], granted = s.table.Ask(name, 1, turn, []*wire.Span{{}}, s.now); granted {
		s.ready = append(s.ready, name)
	}
	return s
}

func (s *script) commit(name string, writes ...string) *script {
	if s.table.Hold(name+"!", s.turns[name], keys(writes...), s.now, s.now) == nil {
		s.ready = append(s.ready, name+"!")
	}
	return s
}

func (s *script) read(name string, names ...string) *script {
	s.table.Read(s.turns[name], keys(names...), nil, s.now)
	return s
}

func (s *script) end(name string) *script {
	s.table.End(s.turns[name], s.now)
	return s
}

func (s *script) pass(d time.Duration) *script {
	s.now = s.now.Add(d)
	s.table.Tick(s.now)
	return s
}

// goes names all that may go on since the last call: turns, and commits with a "!".
func (s *script) goes(want string) {
	s.Helper()
	for name, ok := s.table.Next(s.now); ok; name, ok = s.table.Next(s.now) {
		s.ready = append(s.ready, name)
	}
	if got := strings.Join(s.ready, " "); got != want {
		s.Fatalf("%q went on, want %q", got, want)
	}
	s.ready = nil
}

func TestClashingTurnsGoByAge(t *testing.T) {
	s := newScript(t)
	s.ask("running", 9, "r:x w:x").goes("running")
	s.ask("young", 7, "r:x w:x").ask("old", 3, "r:x w:x").ask("middle", 5, "w:x").goes("")
	s.ask("apart", 8, "r:y w:z").ask("sharing", 8, "r:y w:z").goes("apart sharing")
	s.end("running").goes("old")
	s.end("old").goes("middle")
	s.end("middle").goes("young")
	if s.end("young").end("apart").end("sharing").goes(""); s.table.claims.bytes != 0 || len(s.table.claims.byKey) != 0 {
		t.Fatalf("left: %+v", s.table.claims)
	}
}

func TestAYoungTurnDoesNotPassAnOldOneThatWaits(t *testing.T) {
	s := newScript(t)
	s.ask("running", 5, "w:a").ask("old", 1, "s:a-m").ask("young", 9, "w:b").ask("outside", 9, "w:m").goes("running outside")
	s.end("running").goes("old")
	s.end("old").goes("young")
}

func TestAYoungTurnCannotGrowIntoAnOldOnesWay(t *testing.T) {
	s := newScript(t)
	s.ask("running", 5, "r:x").ask("old", 1, "w:x").ask("young", 9, "r:y grows").goes("running young")
	s.read("young", "x").end("running").goes("old")
	s.commit("old", "x").goes("old!")
}

func TestACommitIsHeldOnlyByWhatATurnReads(t *testing.T) {
	s := newScript(t)
	s.ask("turn", 5, "r:x s:k-m w:y").ask("old", 1, "r:q").ask("young", 9, "r:q").goes("turn old young")
	s.commit("key", "a", "x").commit("span", "l").commit("young", "x").goes("")
	s.commit("other", "m", "y").commit("old", "x").commit("turn", "x").goes("other! old! turn!")
	s.read("turn", "z").commit("unclaimed", "z").goes("unclaimed!")
	s.end("turn").goes("key! span! young!")
}

func TestAHeldCommitKeepsItsPlaceBeforeLaterTurns(t *testing.T) {
	s := newScript(t)
	s.ask("first", 5, "r:x").commit("blind", "x").ask("second", 1, "r:x").goes("first")
	s.end("first").goes("blind! second")
}

func TestATurnEndsWhenItsHolderFallsSilentOrItsTimeIsUp(t *testing.T) {
	s := newScript(t)
	s.ask("silent", 1, "r:x").ask("busy", 1, "r:y").commit("x", "x").commit("y", "y").goes("silent busy")
	s.pass(time.Second - 1).read("busy").goes("")
	s.pass(1).goes("x!")
	for range 7 {
		s.pass(time.Second / 2).read("busy").goes("")
	}
	s.pass(time.Second / 2).goes("y!")
}

func TestAChainOfTurnsHoldsACommitForABoundedTime(t *testing.T) {
	s := newScript(t)
	s.ask("0", 1, "r:x").commit("blind", "x").goes("0")
	const step = time.Second / 2
	for i := 1; i < int(2*longest/step); i++ {
		name := strconv.Itoa(i)
		s.pass(step).ask(name, 1, "grows").read(name, "x").goes(name)
	}
	s.pass(step).goes("blind!")
}

func TestClaimsPastTheLimitWidenToASpan(t *testing.T) {
	s := newScript(t)
	s.ask("wide", 1, "grows").goes("wide")
	for i := range wire.MaxClaimedKeys + 1 {
		s.read("wide", fmt.Sprintf("k%06d", 2*i))
	}
	if s.table.claims.bytes > 2*turnBytes {
		t.Errorf("the claims take %d bytes", s.table.claims.bytes)
	}
	s.commit("first", "k000000").commit("last", fmt.Sprintf("k%06d", 2*wire.MaxClaimedKeys)).commit("outside", "l").goes("outside!")
}
