package shell

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// quote returns data as one word of printable text, which split reads back.
func quote(data []byte) string {
	text := string(data)
	special := func(r rune) bool { return r == ' ' || r == '\\' || r == utf8.RuneError || !strconv.IsPrint(r) }
	// A parenthesis begins the shell's own remarks, such as (absent).
	if text == "" || strings.ContainsAny(text[:1], `"'(`) || strings.ContainsFunc(text, special) {
		return strings.ReplaceAll(strconv.Quote(text), "\ufffd", `\ufffd`)
	}
	return text
}

// split returns the words of a line, and none for a comment.
func split(line string) (words []string, err error) {
	for {
		line = strings.TrimLeftFunc(line, unicode.IsSpace)
		if line == "" || line[0] == '#' && len(words) == 0 {
			return words, nil
		}
		var word string
		if word, line, err = cutWord(line); err != nil {
			return nil, err
		}
		if next, _ := utf8.DecodeRuneInString(line); line != "" && !unicode.IsSpace(next) {
			return nil, errors.New("a space must follow a closing quote")
		}
		words = append(words, word)
	}
}

// cutWord treats a quote as special only at the start, so compact JSON needs none.
func cutWord(line string) (word, rest string, err error) {
	closed := false
	switch line[0] {
	case '\'':
		word, rest, closed = strings.Cut(line[1:], "'")
	case '"':
		word, rest, err = unescape(line[1:], func(r rune) bool { return r == '"' })
		rest, closed = strings.CutPrefix(rest, `"`)
	default:
		return unescape(line, unicode.IsSpace)
	}
	if err == nil && !closed {
		err = fmt.Errorf("the closing %c is missing", line[0])
	}
	return word, rest, err
}

// unescape decodes text up to the first rune that ends it.
func unescape(text string, ends func(rune) bool) (word, rest string, err error) {
	var b []byte
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if ends(r) {
			break
		}
		if r != '\\' {
			b, text = append(b, text[:size]...), text[size:]
			continue
		}
		r, multibyte, tail, err := strconv.UnquoteChar(text, '"')
		switch {
		case err != nil:
			return "", "", fmt.Errorf(`unknown escape at '%.4s': write \\ for a backslash, or \x00 to \xff for a byte`, text)
		case multibyte:
			b = utf8.AppendRune(b, r)
		default:
			b = append(b, byte(r))
		}
		text = tail
	}
	return string(b), text, nil
}
