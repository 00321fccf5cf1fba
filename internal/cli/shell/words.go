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
	if text != "" && !strings.ContainsAny(text[:1], `"'(`) && !strings.ContainsFunc(text, special) && bareLength(text) == len(text) {
		return text
	}
	quoted := strings.ReplaceAll(strconv.Quote(text), "\ufffd", `\ufffd`)
	if refuseWindowsPath(quoted[1:len(quoted)-1]) != nil {
		return byteEscapes.Replace(quoted)
	}
	return quoted
}

// split returns the words of each statement in a line. A # in place of a
// statement begins a comment.
func split(line string) (all [][]string, err error) {
	for begun := false; ; {
		line = strings.TrimLeftFunc(line, unicode.IsSpace)
		if line == "" || line[0] == '#' && !begun {
			return all, nil
		}
		if n := separatorLength(line); n > 0 {
			line, begun = line[n:], false
			continue
		}
		var word string
		if word, line, err = cutWord(line); err != nil {
			return nil, err
		}
		if !startsBlank(line) && separatorLength(line) == 0 {
			return nil, errors.New("a space must follow a closing quote")
		}
		if !begun {
			all, begun = append(all, nil), true
		}
		all[len(all)-1] = append(all[len(all)-1], word)
	}
}

// startsBlank reports whether text is empty or begins with a space.
func startsBlank(text string) bool {
	r, _ := utf8.DecodeRuneInString(text)
	return text == "" || unicode.IsSpace(r)
}

// separatorLength counts the semicolons at the start of text, if they end a
// statement: if a space, the end or the name of a statement follows. Others are
// data, as in a=1;b=2.
func separatorLength(text string) int {
	rest := strings.TrimLeft(text, ";")
	after := strings.TrimLeftFunc(rest, unicode.IsLetter)
	if len(rest) == len(text) || !startsBlank(after) && after[0] != ';' {
		return 0
	}
	if name := rest[:len(rest)-len(after)]; name != "" && find(name) == nil {
		return 0
	}
	return len(text) - len(rest)
}

// bareLength returns where a word without quotes ends.
func bareLength(text string) int {
	for i, r := range text {
		if unicode.IsSpace(r) || r == ';' && (i == 0 || text[i-1] != ';') && separatorLength(text[i:]) > 0 {
			return i
		}
	}
	return len(text)
}

// quotedLength returns where the closing double quote is, or the length of text.
func quotedLength(text string) (n int) {
	for ; n < len(text) && text[n] != '"'; n++ {
		if text[n] == '\\' {
			n++
		}
	}
	return min(n, len(text))
}

// cutWord treats a quote as special only at the start, so compact JSON needs none.
func cutWord(line string) (word, rest string, err error) {
	closed := false
	switch line[0] {
	case '\'':
		word, rest, closed = strings.Cut(line[1:], "'")
	case '"':
		end := 1 + quotedLength(line[1:])
		word, err = unescape(line[1:end])
		rest, closed = strings.CutPrefix(line[end:], `"`)
	default:
		end := bareLength(line)
		word, err = unescape(line[:end])
		return word, line[end:], err
	}
	if err == nil && !closed {
		err = fmt.Errorf("the closing %c is missing", line[0])
	}
	return word, rest, err
}

func unescape(text string) (string, error) {
	if err := refuseWindowsPath(text); err != nil {
		return "", err
	}
	var b []byte
	for text != "" {
		if text[0] != '\\' {
			b, text = append(b, text[0]), text[1:]
			continue
		}
		r, multibyte, tail, err := strconv.UnquoteChar(text, '"')
		switch {
		case err != nil:
			return "", fmt.Errorf(`unknown escape at '%.4s': write \\ for a backslash or \x00 to \xff for a byte, or put the word in 'single quotes'`, text)
		case multibyte:
			b = utf8.AppendRune(b, r)
		default:
			b = append(b, byte(r))
		}
		text = tail
	}
	return string(b), nil
}
