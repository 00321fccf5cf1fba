package notation

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strconv"
)

// end is what peek returns past the input.
const end = -1

var delimiter = [256]bool{' ': true, '\t': true, '\n': true, '\r': true, '\f': true, ',': true, ';': true, '"': true,
	'(': true, ')': true, '[': true, ']': true, '{': true, '}': true}

func (p *parser) peek() int {
	if p.at < len(p.buffer) {
		return int(p.buffer[p.at])
	}
	return p.fill(0)
}

func (p *parser) peekSecond() int { return p.fill(1) }

// fill returns the byte that is ahead by so many, and reads on if it must.
func (p *parser) fill(ahead int) int {
	for p.at+ahead >= len(p.buffer) {
		if p.ended {
			return end
		}
		kept := copy(p.buffer, p.buffer[p.at:])
		n, err := p.in.Read(p.buffer[kept:cap(p.buffer)])
		p.buffer, p.at, p.ended = p.buffer[:kept+n], 0, err != nil
		if !errors.Is(err, io.EOF) {
			p.err = err
		}
	}
	return int(p.buffer[p.at+ahead])
}

func (p *parser) space() {
	for comment := false; ; p.at++ {
		switch c := p.peek(); {
		case c == '\n':
			p.line, comment = p.line+1, false
		case c == end:
			return
		case comment || c == ' ' || c == '\t' || c == '\r' || c == '\f':
		case p.json || c != ',' && c != ';':
			return
		default:
			comment = c == ';'
		}
	}
}

// separate passes a mark of JSON's punctuation, if it is next.
func (p *parser) separate(mark int) bool {
	if p.space(); p.peek() != mark {
		return false
	}
	p.at++
	return true
}

// take moves the next byte into the text.
func (p *parser) take() {
	if p.buffer[p.at] == '\n' {
		p.line++
	}
	p.text = append(p.text, p.buffer[p.at])
	p.at++
}

func (p *parser) quoted(v *Value) error {
	from, escaped := len(p.text), false
	p.take()
	for c := p.peek(); c != '"'; c = p.peek() {
		if c == '\\' && p.peekSecond() != end {
			escaped = true
			p.take()
		} else if c == end || c == '\n' && p.json {
			p.line = v.Line
			return p.fail("a string is not closed")
		}
		if p.take(); len(p.text) > maxText {
			p.line = v.Line
			return p.fail("a record has more than %d MiB of text; is a string not closed?", maxText>>20)
		}
	}
	p.take()
	v.Text = p.text[from+1 : len(p.text)-1]
	if escaped {
		var text string
		// EDN has JSON's escapes, but the regular expressions in it have more.
		if err := json.Unmarshal(p.text[from:], &text); err == nil {
			v.Text = []byte(text)
		} else if p.json {
			return p.fail("%v", err)
		}
	}
	return nil
}

func (p *parser) atom(v *Value) error {
	from := len(p.text)
	if p.peek() == '\\' && p.peekSecond() != end { // a character, which may be a bracket
		p.take()
		p.take()
	}
	for c := p.peek(); c != end && !delimiter[c]; c = p.peek() {
		if p.take(); len(p.text) > maxText {
			return p.fail("a record has more than %d MiB of text", maxText>>20)
		}
	}
	text := p.text[from:]
	if len(text) == 0 && p.peek() == end {
		return p.fail("the file ends where a value should be")
	} else if len(text) == 0 {
		return p.fail("expected a value, found %q", rune(p.peek()))
	}
	if n, ok := p.integer(text); ok {
		v.Kind, v.Int, p.text = Integer, n, p.text[:from]
		return nil
	}
	v.Kind, v.Text = Atom, text
	switch {
	case p.json && string(text) == "null", !p.json && string(text) == "nil":
		v.Kind = Nil
	case p.json && !json.Valid(text):
		return p.fail("%v is not a JSON value", v.String())
	case text[0] == ':':
		v.Kind, v.Text = Keyword, text[1:]
	}
	return nil
}

func (p *parser) integer(text []byte) (int64, bool) {
	if c := text[0]; c != '-' && c != '+' && (c < '0' || c > '9') {
		return 0, false
	}
	if !p.json {
		text = bytes.TrimSuffix(text, []byte("N"))
	}
	n, err := strconv.ParseInt(string(bytes.TrimSuffix(text, []byte(".0"))), 10, 64)
	return n, err == nil
}
