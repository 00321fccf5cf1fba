// Package printable keeps users' bytes from acting on a terminal or hiding in a picture.
package printable

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Text writes what a terminal would act on, or hide, as Go's escapes.
func Text(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r != utf8.RuneError && strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

// Data is Text for keys and values: no two look the same.
func Data(data []byte) string { return Text(strings.ReplaceAll(string(data), `\`, `\\`)) }

// Lines is Text that keeps the line breaks.
func Lines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Text(line)
	}
	return strings.Join(lines, "\n")
}
