package notation

import (
	"fmt"
	"io"
	"strings"
)

const (
	maxDepth = 500
	// A record has at most so many values, and bytes of text in them.
	maxValues, maxText = 1 << 23, 64 << 20
)

// Records calls each for every map in r, which holds maps, or sequences of maps.
// The text is JSON from the first map on whose first key is a string.
func Records(r io.Reader, each func(*Value) error) error {
	p := &parser{in: r, buffer: make([]byte, 0, 64<<10), line: 1}
	record := func() error {
		p.text, p.items, p.values = p.text[:0], p.items[:0], 0
		v, err := p.value()
		if err == nil && v.Kind != Map {
			err = fmt.Errorf("line %d: expected a JSON object or an EDN map, found %v", v.Line, &v)
		}
		if err != nil {
			return err
		}
		return each(&v)
	}
	for {
		p.separate(',') // as in lines that were cut from an array
		err := p.skip()
		switch c := p.peek(); {
		case err != nil:
		case c == end:
			return p.err
		case c == '[' || c == '(':
			err = p.sequence(record)
		default:
			err = record()
		}
		if err != nil {
			return err
		}
	}
}

type parser struct {
	in     io.Reader
	buffer []byte
	at     int
	line   int
	ended  bool
	err    error // that ended the input, unless that was its end

	json, decided bool
	depth, maps   int // how many values are open, and how many of them maps

	// The current record's values point into text and items.
	text    []byte
	items   []Value
	pending []Value // the items so far of the open collections
	values  int
}

func (p *parser) fail(format string, args ...any) error {
	if p.err != nil {
		return p.err
	}
	return fmt.Errorf("line %d: %w", p.line, fmt.Errorf(format, args...))
}

// skip passes what is no value: space, comments and EDN's discarded forms.
func (p *parser) skip() error {
	for {
		if p.space(); p.json || p.peek() != '#' || p.peekSecond() != '_' {
			return nil
		}
		p.at += 2
		if _, err := p.value(); err != nil {
			return err
		}
	}
}

func (p *parser) value() (v Value, err error) {
	p.depth++ // an error ends the parse, so only success need undo this
	p.values++
	if p.depth > maxDepth || p.values > maxValues {
		return v, p.fail("a record nests more than %d deep, or has more than %d values", maxDepth, maxValues)
	}
	if err := p.skip(); err != nil {
		return v, err
	}
	v.Line = p.line
	switch c := p.peek(); {
	case c == end:
		err = p.fail("the file ends where a value should be")
	case c == '{':
		v.Kind = Map
		err = p.collection(&v, true)
	case c == '[' || c == '(' && !p.json:
		v.Kind = Sequence
		err = p.collection(&v, false)
	case c == '"':
		v.Kind = String
		err = p.quoted(&v)
	case c == '#' && !p.json && p.peekSecond() != '#':
		v, err = p.dispatch()
	default:
		err = p.atom(&v)
	}
	p.depth--
	return v, err
}

// dispatch reads a set, or the value after a tag, which it drops.
func (p *parser) dispatch() (v Value, err error) {
	p.at++
	v.Line = p.line
	switch p.peek() {
	case '{':
		v.Kind = Set
		err = p.collection(&v, false)
		return v, err
	case '"': // a regular expression
		return p.value()
	}
	if err := p.atom(&v); err != nil || v.Kind == Atom && v.Text[0] == '\'' { // a var
		return v, err
	}
	return p.value()
}

func (p *parser) collection(v *Value, pairs bool) error {
	base := len(p.pending)
	item := func() error {
		item, err := p.value()
		p.pending = append(p.pending, item)
		return err
	}
	each := item
	if pairs {
		each = func() error { return p.field(item) }
		p.maps++
		defer func() { p.maps-- }()
	}
	err := p.sequence(each)
	from := len(p.items)
	p.items, p.pending = append(p.items, p.pending[base:]...), p.pending[:base]
	v.Items = p.items[from:]
	return err
}

func (p *parser) field(item func() error) error {
	if !p.decided {
		p.json, p.decided = p.peek() == '"', true
	}
	if p.json && p.peek() != '"' {
		return p.fail("expected a field name in double quotes, found %q", rune(p.peek()))
	}
	if p.maps == 1 && (p.peek() == '{' || p.peek() == '#') { // else it would swallow the rest of the file
		return p.fail("a record begins, but the one before it is not closed")
	}
	if err := item(); err != nil {
		return err
	}
	if p.json && !p.separate(':') {
		return p.fail("expected a colon after the field name %v", &p.pending[len(p.pending)-1])
	}
	return item()
}

// sequence reads from an opening bracket to its match, with item for each member.
func (p *parser) sequence(item func() error) error {
	opener, line := p.peek(), p.line
	closer := int(")]}"[strings.IndexByte("([{", byte(opener))])
	p.at++
	for first := true; ; first = false {
		comma := !first && p.separate(',')
		if err := p.skip(); err != nil {
			return err
		}
		switch c := p.peek(); {
		case c == closer:
			p.at++
			return nil
		case c == end && p.err != nil:
			return p.err
		case c == end:
			return fmt.Errorf("line %d: the %q here is not closed when the file ends", line, rune(opener))
		case p.json && !first && !comma:
			return p.fail("expected a comma, or %q to close the %q of line %d, found %q", rune(closer), rune(opener), line, rune(c))
		case c == ')' || c == ']' || c == '}':
			return p.fail("expected %q to close the %q of line %d, found %q", rune(closer), rune(opener), line, rune(c))
		}
		if err := item(); err != nil {
			return err
		}
	}
}
