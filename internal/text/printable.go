package text

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Printable writes what a terminal would act on, or hide, as Go's escapes.
func Printable(text string) string {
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

// PrintableData is Printable for keys and values: no two look the same.
func PrintableData(data []byte) string { return Printable(strings.ReplaceAll(string(data), `\`, `\\`)) }

// PrintableLines is Printable that keeps the line breaks.
func PrintableLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Printable(line)
	}
	return strings.Join(lines, "\n")
}
