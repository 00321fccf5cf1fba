package explain

import (
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/drawing"
	"github.com/sgtdb/sgt/internal/theory/replay"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

func replayed(t *testing.T, text string) (Run, error) {
	t.Helper()
	s, err := schedule.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return Replay(t.Context(), replay.Memory(), s)
}

func TestEveryRunIsExplained(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for range 100 {
		s := schedule.Random(rng)
		run, err := Replay(t.Context(), replay.Memory(), s)
		if err != nil {
			t.Fatal(err)
		}
		text, g := run.Text(), run.Graph()
		aborts := strings.Count(run.results.String(), replay.Aborted)
		if !strings.Contains(text, "Serial order: ") || strings.Count(text, " aborts at ") != aborts {
			t.Fatalf("%s:\n%s", s, text)
		}
		red := slices.ContainsFunc(g.Edges, func(e drawing.Edge) bool { return e.OnCycle })
		if err := drawing.DOT(io.Discard, g); err != nil || red != (aborts > 0) {
			t.Fatalf("%s: got %+v, %v", s, g, err)
		}
	}
}

func TestImpliedRealTimeIsNotDrawn(t *testing.T) {
	run, err := replayed(t, "w1(x) c1 r2(x) c2 r3(y) c3")
	want := []drawing.Edge{{From: 0, To: 1, Label: "wr x"}, {From: 1, To: 2, Label: "rt", Dashed: true}}
	if got := run.Graph().Edges; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestTimelineWrapsAndAligns(t *testing.T) {
	run, err := replayed(t, "r1(鍵\u0301) c2 "+strings.Repeat("r3(x) ", 10))
	want := "T1  r(鍵\u0301)=0\nT2           commit\nT3                   " + strings.Repeat("r(x)=0  ", 8) + "r(x)=0\n...\nT3  r(x)=0\n"
	if got := run.timeline(); err != nil || got != want {
		t.Errorf("got\n%s%v", got, err)
	}
}

func TestALongScheduleIsRefused(t *testing.T) {
	if _, err := replayed(t, strings.Repeat("r1(x)", schedule.MaxEvents+1)); err == nil || !strings.Contains(err.Error(), "--outcomes") {
		t.Errorf("got %v", err)
	}
}
