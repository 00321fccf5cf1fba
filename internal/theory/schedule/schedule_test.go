package schedule

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestParseEachKind(t *testing.T) {
	got, err := Parse("r1(x) s20(a,m) w1(Café/1,-2.5) d0(x) c1 a999999999")
	want := Schedule{
		{Kind: Read, Txn: 1, Key: "x"},
		{Kind: Scan, Txn: 20, Key: "a", End: "m"},
		{Kind: Write, Txn: 1, Key: "Café/1", Value: "-2.5"},
		{Kind: Delete, Txn: 0, Key: "x"},
		{Kind: Commit, Txn: 1},
		{Kind: Rollback, Txn: 999999999},
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

var spellings = []string{
	"r1(x) w12(y,12) c1",
	"R1[x] W12[y,12] C1",
	"r_1(x) w_{12}(y, 12) c_1",
	"r₁(x) w₁₂(y) c₁",
	"r1(x), w12(y), c1,",
	"r1[x];w12[y=12];c1;",
	"r1(x)w12(y)c1()",
	"\t r01 ( x )\u00a0w12( y , 12 )  c1 ",
	"r1(x) w12(y) c1# c2 (",
}

func TestParseAsPeopleType(t *testing.T) {
	for _, text := range spellings {
		if got, err := Parse(text); err != nil || got.String() != spellings[0] {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

var mistakes = map[string]string{
	"r1(é) q1(x)":    `column 7: expected an operation (r, s, w, d, c or a), but found "q"`,
	"ų1(x)":          `column 1: expected an operation`,
	"read(x)":        `column 2: expected a transaction's number as in r1(x), but found "e"`,
	"r1 c1":          `column 4: expected "(" as in r1(x)`,
	"r1(x":           `column 5: expected ")" as in r1(x), but found the end of the line`,
	"r1[x)":          `column 5: expected "]"`,
	"r1(x,0)":        `column 5: expected ")"`,
	"r_{1(x)":        `column 5: expected "}"`,
	"d1()":           `column 4: expected a key as in d1(x)`,
	"w1(x,)":         `column 6: expected a value`,
	"w1(x 5)":        `column 6: expected ")" as in w1(x,5)`,
	"w1(x,A)":        `column 6: "A" cannot be a value`,
	"s1(a)":          `column 5: expected "," as in s1(a,m)`,
	"c1(A)":          `column 4: expected ")"`,
	"r1(x\x1b[2J)":   `column 5: expected ")" as in r1(x), but found "\x1b"`,
	"c1000000000":    `column 2: a transaction's number is at most 999999999`,
	"r1(" + longWord: `column 4: a key has 1025 bytes, and the limit is 1024`,
}

var longWord = strings.Repeat("k", maxWordBytes+1)

func TestMistakesAreLocated(t *testing.T) {
	for text, want := range mistakes {
		if s, err := Parse(text); s != nil || err == nil || !strings.HasPrefix(err.Error(), "line 1, "+want) {
			t.Errorf("%.20q: got %v, %v; want %s", text, s, err, want)
		}
	}
}

func TestLines(t *testing.T) {
	var numbers []int
	var last error
	for line, err := range Lines(strings.NewReader("\ufeff# title\r\n\r\nr1(x)\r\n ;\r\nc1 # end\r\nc1 x\r\nc2\r\n")) {
		if last = err; err == nil {
			numbers = append(numbers, line.Number)
		}
	}
	mistake, ok := errors.AsType[*SyntaxError](last)
	if !slices.Equal(numbers, []int{3, 5}) || !ok || mistake.Line != 6 || mistake.Column != 4 {
		t.Errorf("got the lines %v and then %v", numbers, last)
	}
}

func TestRandomIsSeededAndParses(t *testing.T) {
	rng, twin := rand.New(rand.NewPCG(1, 0)), rand.New(rand.NewPCG(1, 0))
	kinds := map[Kind]bool{}
	for range 500 {
		s := Random(rng)
		if parsed, err := Parse(Random(twin).String()); err != nil || !slices.Equal(parsed, s) {
			t.Fatalf("%v came again as %v, %v", s, parsed, err)
		}
		for _, op := range s {
			kinds[op.Kind] = true
		}
	}
	if len(kinds) != len(examples) {
		t.Errorf("only these kinds came up: %v", kinds)
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range spellings {
		f.Add(text)
	}
	for text := range mistakes {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := Parse(text)
		if shown := s.String(); strings.ContainsAny(shown, "\x1b\n\r") || !utf8.ValidString(shown) {
			t.Fatalf("%q is not fit to print", shown)
		}
		if err != nil {
			mistake, ok := errors.AsType[*SyntaxError](err)
			if !ok || mistake.Column < 1 || mistake.Column > utf8.RuneCountInString(text)+1 || strings.ContainsAny(mistake.Message, "\x1b\n\r") {
				t.Fatalf("got the error %q", err)
			}
			return
		}
		if again, err := Parse(s.String()); err != nil || !slices.Equal(again, s) {
			t.Fatalf("%v parses again as %v, %v", s, again, err)
		}
	})
}
