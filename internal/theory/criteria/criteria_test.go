package criteria

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/theory/schedule"
)

func parse(t *testing.T, text string) schedule.History {
	t.Helper()
	h, err := schedule.ParseHistory(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return h
}

func classify(t *testing.T, h schedule.History) Report {
	t.Helper()
	report, err := Classify(h)
	if err == nil {
		err = report.Incomplete()
	}
	if err != nil {
		t.Fatalf("%s: %v", h, err)
	}
	return report
}

// summary has a letter for each criterion: - fails, h holds, p is also
// permissive, n is also non-interfering, and ? is undecided.
func summary(report Report) (letters string) {
	for _, f := range report.Findings {
		if answers := []Answer{f.Answer, f.Permissive, f.NonInterfering, No}; slices.Contains(answers, Undecided) {
			letters += "?"
		} else {
			letters += string("-hpn"[slices.Index(answers, No)])
		}
	}
	return letters
}

const figures = "r1(x,0) w3(x,1) c3 r2(x,1) r2(y,0) w1(y,2) "

func TestReadings(t *testing.T) {
	for _, c := range []struct{ name, history, want string }{
		{"figure 1", figures + "c1(A)", "hpphhh"},
		{"figure 2", figures + "c1", "n--nnn"},
		{"a local sub-history ends at the last read", figures + "c1 c2(A)", "n--nnn"},
		{"a rollback is not a refusal", "r1(x,0) a1", "nnnnnn"},
		{"a refused write is needless", "w1(x,1,A)", "hhhhhh"},
		{"an older value would do", "r1(x,0) w2(x,1) w2(y,1) c2 r1(y,A)", "hhnhhn"},
		{"older items would do", "r1(x,0) w2(x,1) w2(y,1) c2 s1(y,z,A)", "hhnhhn"},
		{"a scan over an own write", "r1(x,0) w2(x,1) w2(y,1) c2 w1(z,7) s1(y,zz,A)", "hhnhhn"},
		{"a write begins a transaction", "r3(y,0) w1(x,1) w2(y,2) c2 c1 r3(x,1) c3", "nnnnnn"},
		{"own writes", "w1(x,1) w2(x,2) c2 r1(x,1) c1", "nnnnnn"},
		{"an own write missed", "w1(x,1) r1(x,0) c1", "------"},
		{"an intermediate value", "w1(x,1) w1(x,2) c1 r2(x,1) c2", "------"},
		{"a dirty read that aborts", "w1(x,1) r2(x,1) a2 c1", "------"},
		{"a value that comes back", "r1(x,0) w2(x,1) c2 d3(x) c3 r1(x,0) c1", "nn-nn-"},
		{"a phantom", "s1(a,m,[]) w2(b,1) c2 s1(a,m,[b=1]) c1", "------"},
	} {
		if got := summary(classify(t, parse(t, c.history))); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestOnlyTheGuiltyAreNamed(t *testing.T) {
	h := parse(t, "r5(z,0) r6(z,0) a6 "+figures+"r4(x,1) r4(y,0) a4 c1(A)")
	if got := classify(t, h).Findings[Opaque].Aborts[0].ForcedBy; !slices.Equal(got, []int{2, 4}) {
		t.Errorf("got %v", got)
	}
}

// repeat formats text for each number from 10 on.
func repeat(n int, text string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, text, 10+i)
	}
	return b.String()
}

func TestLimits(t *testing.T) {
	for text, want := range map[string]string{
		repeat(60, "r%[1]d(x) w%[1]d(x) c%[1]d "):                                         "nnnnnn",
		repeat(50, "w%[1]d(z) c%[1]d ") + "r1(x,0) r2(x,0) w1(x) w2(x) c1 c2":             "------",
		repeat(MaxSearchTxns-2, "w%[1]d(z) c%[1]d ") + "r1(x,0) w2(x,2) c2 r1(x,0) c1":    "nn-nn-",
		repeat(MaxSearchTxns-1, "w%[1]d(z) c%[1]d ") + "r1(x,0) w2(x,2) c2 r1(x,0) c1":    "??-??-",
		"r1(x,0) w2(x,2) w2(y,2) " + repeat(40, "w2(k%d) ") + "c2 r1(z,0) s1(a,zz,A) c99": "hhnhhn",
	} {
		report, err := Classify(parse(t, text))
		if got := summary(report); err != nil || got != want || (report.Incomplete() != nil) != strings.Contains(want, "?") {
			t.Errorf("%.60s: got %s, %v, %v; want %s", text, got, err, report.Incomplete(), want)
		}
	}
	spent := checker{criterion: Opaque, steps: maxSteps - 100}
	if got := spent.search(digest(parse(t, repeat(8, "w%d(z) ")+repeat(8, "c%d ")+"r1(z,10) r2(z,11)"))); got.Answer != Undecided {
		t.Errorf("past the limit on steps, got %+v", got)
	}
	if _, err := Classify(parse(t, repeat(MaxTxns+1, "c%d "))); err == nil {
		t.Error("too many transactions were classified")
	}
}
