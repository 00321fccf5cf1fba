package schedule

import (
	"strings"
	"testing"
)

var historySpellings = map[string]string{
	"R1[x, 0]; W_1(y), tryC1(C) r2[y=1] C2( a ) tryA3(A)": "r1(x,0) w1(y,1) c1 r2(y,1) c2(A) a3",
	"r1(x,a) w2(x,5,A) d3(x,A) s4(a,m,A) w5(x,a) r6(x,a)": "r1(x,A) w2(x,5,A) d3(x,A) s4(a,m,A) w5(x,a) r6(x,a)",
	"s1[a, m, [c=2, b = 1]] s1(a,m,[])":                   "s1(a,m,[b=1,c=2]) s1(a,m,[])",
	"w1(x) r1(x) r2(x) c1 r2(x) s2(a,z) d2(x) s2(a,z)":    "w1(x,1) r1(x,1) r2(x,0) c1 r2(x,1) s2(a,z,[x=1]) d2(x) s2(a,z,[])",
}

func TestParseHistory(t *testing.T) {
	for text, want := range historySpellings {
		if got, err := ParseHistory(text); err != nil || got.String() != want {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestHistoryMistakesAreLocated(t *testing.T) {
	for text, want := range map[string]string{
		"r1(x,A) c1":                           "column 9: T1 has already ended, with r1(x,A)",
		"r1(x,)":                               "column 6: expected the value that was read",
		"c1(B)":                                `column 4: expected ")"`,
		"w1(x,5,6)":                            "column 8: expected A",
		"s1(a,m,b)":                            "column 8: expected A, or the items",
		"s1(a,m,[z=1])":                        "column 9: s1(a,m) can find only keys from a up to m",
		"s1(a,m,[b=1":                          `column 12: expected "]"`,
		strings.Repeat("r1(x,0)", MaxEvents+1): "column 14001: the limit is 2000 operations",
	} {
		if h, err := ParseHistory(text); h != nil || err == nil || !strings.HasPrefix(err.Error(), "line 1, "+want) {
			t.Errorf("%.20q: got %v; want %s", text, err, want)
		}
	}
}

func TestResembles(t *testing.T) {
	for text, want := range map[string]bool{
		"c1": true, "R1[x]": true, "q1(x": true, "read(x)": true, "r1 c1": true, "r1(x) # see a.txt": true,
		"missing.txt": false, "r1.txt": false, "run 1 (copy).txt": false, "schedules": false, "": false,
	} {
		if Resembles(text) != want {
			t.Errorf("%q: want %t", text, want)
		}
	}
}

func FuzzParseHistory(f *testing.F) {
	for text := range historySpellings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		h, err := ParseHistory(text)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\x1b\n\r") {
				t.Fatalf("got the error %q", err)
			}
			return
		}
		if again, err := ParseHistory(h.String()); err != nil || again.String() != h.String() {
			t.Fatalf("%v parses again as %v, %v", h, again, err)
		}
	})
}
