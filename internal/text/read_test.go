package text

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
	"unicode/utf8"
)

func inUTF16(order binary.AppendByteOrder, text string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func lines(r io.Reader, maxBytes int) (texts []string, err error) {
	for line, err := range Lines(r, maxBytes) {
		if err != nil {
			return texts, err
		}
		if texts = append(texts, line.Text); line.Number != len(texts) {
			return texts, errors.New("a line has the wrong number")
		}
	}
	return texts, nil
}

func TestEveryFormReadsAlike(t *testing.T) {
	want := []string{"café 𝄞", "", strings.Repeat("€", 5000), "last"}
	for _, ending := range []string{"\n", "\r\n", "\r"} {
		for _, final := range []string{"", ending} {
			text := strings.Join(want, ending) + final
			for name, saved := range map[string]string{
				"UTF-8":        text,
				"marked UTF-8": "\ufeff" + text,
				"joined files": "\ufeff" + strings.Replace(text, "last", "\ufefflast", 1),
				"UTF-16 LE":    inUTF16(binary.LittleEndian, "\ufeff"+text),
				"UTF-16 BE":    inUTF16(binary.BigEndian, "\ufeff"+text),
			} {
				for _, r := range []io.Reader{strings.NewReader(saved), iotest.OneByteReader(strings.NewReader(saved))} {
					if got, err := lines(r, 15000); err != nil || !slices.Equal(got, want) {
						t.Errorf("%s with %q, ending in %q: got %.20q, %v", name, ending, final, got, err)
					}
				}
			}
		}
	}
}

func TestEmptyFiles(t *testing.T) {
	for _, saved := range []string{"", "\ufeff", "\xff\xfe", "\xfe\xff"} {
		if got, err := lines(strings.NewReader(saved), 10); got != nil || err != nil {
			t.Errorf("%q: got %q, %v", saved, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		saved, want string
		linesBefore int
	}{
		{"one\r\ncaf\xe9\r\n", "line 2: the byte 0xE9 is not UTF-8: save the file as UTF-8", 1},
		{"cut \xe2\x82", "line 1: the byte 0xE2", 0},
		{inUTF16(binary.LittleEndian, "one\n"), "UTF-16 without a byte-order mark", 0},
		{inUTF16(binary.BigEndian, "one\n"), "UTF-16 without a byte-order mark", 0},
		{inUTF16(binary.LittleEndian, "\ufeffone\ntwo") + "x", "line 2: damaged UTF-16", 1},
		{"\xfe\xff\xd8\x00\x00a", "line 1: damaged UTF-16", 0},
		{"\xff\xfe\x00\x00a\x00\x00\x00", "UTF-32", 0},
		{"\x00\x00\xfe\xff\x00\x00\x00a", "UTF-32", 0},
		{"ten bytes!\neleven long\n", "line 2: longer than the limit of 10 bytes", 1},
	} {
		got, err := lines(strings.NewReader(c.saved), 10)
		if err == nil || !strings.Contains(err.Error(), c.want) || len(got) != c.linesBefore {
			t.Errorf("%q: got %q, %v; want %d lines and %q", c.saved, got, err, c.linesBefore, c.want)
		}
	}
}

func TestReadErrorsAreKept(t *testing.T) {
	broken := errors.New("broken")
	for _, before := range []string{"", "\xff", "half a line"} {
		got, err := lines(io.MultiReader(strings.NewReader(before), iotest.ErrReader(broken)), 100)
		if got != nil || !errors.Is(err, broken) {
			t.Errorf("after %q: got %q, %v", before, got, err)
		}
	}
}

// waiting is a pipe on which nothing more has been typed.
type waiting struct{ t *testing.T }

func (w waiting) Read([]byte) (int, error) {
	w.t.Error("it waited for input beyond the first line")
	return 0, io.EOF
}

func TestALineComesWithoutWaitingForMore(t *testing.T) {
	for _, typed := range []string{"a\n", "a\r", inUTF16(binary.LittleEndian, "\ufeffa\r\n")} {
		for line, err := range Lines(io.MultiReader(strings.NewReader(typed), waiting{t}), 10) {
			if line.Text != "a" || err != nil {
				t.Errorf("%q: got %q, %v", typed, line.Text, err)
			}
			break
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, seed := range []string{"a\r\nb\rc\n", "\ufeffé", "\xff\xfea\x00\r\x00", "\xfe\xff\xd8\x34\xdd\x1e", "\xff\xfe\x00\x00", "\xe9"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, saved []byte) {
		text, err := io.ReadAll(NewReader(bytes.NewReader(saved)))
		if !utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00") {
			t.Fatalf("got %q", text)
		}
		trickled, trickledErr := io.ReadAll(NewReader(iotest.OneByteReader(bytes.NewReader(saved))))
		if !bytes.Equal(text, trickled) || (err == nil) != (trickledErr == nil) {
			t.Fatalf("at once: %q, %v; a byte at a time: %q, %v", text, err, trickled, trickledErr)
		}
		if again, err := io.ReadAll(NewReader(bytes.NewReader(text))); err != nil || !bytes.Equal(again, text) {
			t.Fatalf("%q reads again as %q, %v", text, again, err)
		}
	})
}
